"""Latent time-series estimation by consensus ADMM, beside its rivals.

Names load on first use, so that the command line starts without NumPy or numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from workbench import measurements, priors, toolkit
    from workbench._model.estimate import Estimate
    from workbench._model.methods import method, solve
    from workbench._model.problem import Problem
    from workbench._numerics.nonlinear import Nonlinear
    from workbench._support.errors import ConvergenceWarning, Declined
    from workbench.admm._online import Online
    from workbench.fitting._cross_validation import cross_validate
    from workbench.fitting._fit import fit

__all__ = [
    "ConvergenceWarning",
    "Declined",
    "Estimate",
    "Nonlinear",
    "Online",
    "Problem",
    "cross_validate",
    "fit",
    "measurements",
    "method",
    "priors",
    "solve",
    "toolkit",
]

_HOMES = {
    "ConvergenceWarning": "_support.errors",
    "Declined": "_support.errors",
    "Estimate": "_model.estimate",
    "Nonlinear": "_numerics.nonlinear",
    "Online": "admm._online",
    "Problem": "_model.problem",
    "cross_validate": "fitting._cross_validation",
    "fit": "fitting._fit",
    "method": "_model.methods",
    "solve": "_model.methods",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"workbench.{name}")
    globals()[name] = getattr(import_module(f"workbench.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
