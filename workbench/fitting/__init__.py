"""Learning parameters from the data alone. `workbench` exports `fit` and `cross_validate`."""

__all__: list[str] = []
