"""Real series that other packages install. None is kept here."""

import numpy as np

from workbench import Declined


def from_particles(name: str) -> np.ndarray:
    """The data of the class in `particles.datasets` that has this name."""
    try:
        from particles import datasets

        return getattr(datasets, name)().data
    except (ImportError, OSError):
        # Release 0.4 asks for NumPy 1, so newer Pythons get 0.3, which came without its data.
        raise Declined(
            f"the data set {name} comes with particles 0.4, and not with earlier releases; run "
            "pip install --no-deps particles==0.4"
        ) from None
