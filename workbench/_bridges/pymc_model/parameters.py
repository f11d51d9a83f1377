"""A problem's parameters inside a PyMC model: data containers, or variables with priors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from workbench._approximation.at_mode import Approximation
from workbench._model import addresses
from workbench._model.problem import Problem
from workbench._numerics.nonlinear import Nonlinear
from workbench._support import checks

_DATA = ("y", "signal", "spikes", "trials", "window", "bins", "across", "symmetric")
_NEUTRAL = {"gain": 1, "trials": 1, "exposure": 1, "offset": 0, "mean": 0, "drift": 0}
_OF_PROBLEM = ("transition", "drift")


@dataclass(frozen=True, eq=False)
class Parameter:
    """`values` holds NaN where an entry has a prior, and then `random` is the whole of it."""

    name: str
    values: np.ndarray
    random: Any = None

    def __getitem__(self, index: Any) -> Parameter:
        return Parameter(self.name, self.values[index], None if self.known else self.random[index])

    @property
    def known(self) -> bool:
        return self.random is None

    def tensor(self) -> Any:
        if not self.known:
            return self.random
        # A constant that changes nothing drops out of the graph, which then compiles sooner.
        if self.values.ndim == 0 and self.values == _NEUTRAL.get(addresses.argument_of(self.name)):
            return pt.constant(self.values)
        return data(self.name, self.values)

    def rows(self, rows: slice) -> Parameter:
        """The parameter at the given times, if it varies in time."""
        return self[rows] if self.values.ndim > 1 and len(self.values) > 1 else self

    def matrix(self) -> Parameter:
        """A matrix as `times` takes it: its diagonal, or else (1 or N, P, K)."""
        if self.values.ndim < 2:
            return self
        if checks.diagonal_or_full(self.values)[1] is not None:
            return self[None] if self.values.ndim == 2 else self
        diagonal = np.arange(self.values.shape[-1])
        return self[..., diagonal, diagonal]


def data(name: str, values: Any) -> Any:
    """A container whose shape is fixed, which lets axes of length 1 broadcast."""
    # After nutpie, PyMC 5 records a scalar with shape (1,). It would then take the scalar to have
    # changed, and in a posterior predictive check draw the states from their prior.
    array = np.array(values, float, order="C", ndmin=1)
    container = pm.Data(name, array, shape=array.shape)
    return container if np.ndim(values) else container[0]


class Model(pm.Model):
    """A PyMC model, with what its log density needs beyond `logp`.

    Attributes:
        reported: name -> the states, and each unknown parameter.
        rough: the Gaussian approximation to the posterior, if there is one.
        starts: variable -> its value at the rough mode, for the variables behind the states.
        log_constants: the terms of log p(y | x) that the observed variables leave out.
        padded: the name of an observed variable that has gaps -> its size without them.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.reported: dict[str, Any] = {}
        self.rough: Approximation | None = None
        self.starts: dict[Any, Any] = {}
        self.log_constants: list[Any] = []
        self.padded: dict[str, int] = {}

    def set_data(self, name: str, values: Any, coords: Any = None) -> None:
        """`pm.set_data`, which here takes a number for a scalar that `data` holds."""
        if np.ndim(values) == 0 and self[name].type.shape == (1,):
            values = np.reshape(values, 1)
        super().set_data(name, values, coords)


def times(matrix: Any, rows: Any) -> Any:
    """Each row by a diagonal, or by its own one of (1 or n, P, K) matrices."""
    if matrix.ndim < 3:
        return matrix * rows
    if matrix.type.shape[0] == 1:
        return rows @ matrix[0].T
    return (matrix * rows[:, None, :]).sum(axis=2)


class Parameters:
    """Makes the variables that have priors, and then gives any parameter by its address."""

    def __init__(self, problem: Problem, priors: Mapping[str, Any]) -> None:
        if not isinstance(priors, Mapping):
            raise TypeError(
                f"The priors are a {type(priors).__name__}; give a dictionary such as "
                '{"prior.variance": pm.HalfNormal.dist(1)}.'
            )
        self._problem = problem
        self.unknown: dict[str, Parameter] = {}
        self.variables: dict[str, Any] = {}
        for name, prior in priors.items():
            stem, entry = addresses.split(name)
            found = addresses.expand(problem, stem)
            for address in found:
                argument = addresses.argument_of(address)
                if argument in _DATA or (argument == address and address not in _OF_PROBLEM):
                    raise ValueError(f'{name} is no parameter; name one such as "prior.variance".')
                if isinstance(addresses.read(problem, address), Nonlinear):
                    raise ValueError(f"{address} is Nonlinear, so it has no numbers to learn.")
                label = name if len(found) == 1 else address + name[len(stem) :]
                if entry:
                    self._free_entry(label, address, entry, prior)
                else:
                    self._free(label, address, prior)

    def __getitem__(self, address: str) -> Parameter:
        if address in self.unknown:
            return self.unknown[address]
        value = addresses.read(self._problem, address)
        # A Nonlinear is applied apart, and leaves the identity in its place.
        return Parameter(address, np.asarray(1 if isinstance(value, Nonlinear) else value, float))

    def _free(self, label: str, address: str, prior: Any) -> None:
        present = self[address]
        if not present.known:
            raise ValueError(f"{address} is given two priors; give one.")
        variable = self.variables[label] = _variable(label, prior, present.values.shape)
        shape = _shape(variable)
        if present.values.ndim == 0 and shape:
            addresses.changed(self._problem, {address: np.full(shape, present.values)})
        elif shape not in ((), present.values.shape):
            raise ValueError(
                f"The prior of {label} has shape {shape}; give a scalar, or shape "
                f"{present.values.shape}."
            )
        is_matrix = len(shape) > 1 and shape[-1] > 1
        covariance = is_matrix and addresses.argument_of(address) == "variance"
        if covariance and not callable(prior) and variable.owner.op.ndim_supp < 2:
            raise ValueError(
                f"{label} is a covariance matrix, whose entries cannot be independent; name "
                f'single ones, as "{label}[0, 0]", or give a function that makes the matrix.'
            )
        values = np.full(shape, np.nan)
        self.unknown[address] = Parameter(address, values, pt.specify_shape(variable, shape))

    def _free_entry(self, label: str, address: str, index: tuple[int, ...], prior: Any) -> None:
        present = self[address]
        values = present.values.copy()
        places = addresses.places(label, address, index, values.shape)
        if np.isnan(values[index]):
            raise ValueError(f"{label} is given two priors; give one.")
        variable = self.variables[label] = _variable(label, prior, ())
        whole = present.random
        if _shape(variable):
            raise ValueError(f"The prior of {label} has shape {_shape(variable)}; give a scalar.")
        whole = data(f"{address}_known", values) if whole is None else whole
        for place in places:
            values[place] = np.nan
            whole = pt.set_subtensor(whole[place], variable)
        self.unknown[address] = Parameter(address, values, whole)


def _variable(name: str, prior: Any, shape: tuple[int, ...]) -> Any:
    """A scalar distribution is repeated over the parameter's entries."""
    if callable(prior) and not hasattr(prior, "log_prob"):  # as NumPyro's distributions have
        return pt.as_tensor(prior(name))
    if not hasattr(getattr(getattr(prior, "owner", None), "op", None), "ndim_supp"):
        raise TypeError(
            f"The prior of {name} is a {type(prior).__name__}; give a PyMC distribution such as "
            "pm.HalfNormal.dist(1), or a function of the name that makes the variable."
        )
    # Resizing copies it, so that one distribution can serve several parameters and models.
    copy = change_dist_size(prior, () if prior.ndim else shape, expand=True)
    return pm.modelcontext(None).register_rv(copy, name)


def _shape(variable: Any) -> tuple[int, ...]:
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    return tuple(map(int, variable.shape.eval(mode="FAST_COMPILE")))
