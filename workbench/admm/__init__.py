"""Consensus ADMM. Importing this package registers "admm" and "admm-online"."""

from workbench.admm import _method, _online  # noqa: F401

__all__: list[str] = []
