"""Consensus ADMM. Importing this package registers the method "admm"."""

from workbench.admm import _method  # noqa: F401

__all__: list[str] = []
