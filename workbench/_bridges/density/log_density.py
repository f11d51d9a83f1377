"""log p(y, theta) on an unconstrained flat vector, and the way back from its draws."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor

from workbench._bridges.chains import estimate_from_chains, summarised
from workbench._bridges.density.form import Data, Form, form_of
from workbench._bridges.pymc_model.build import build
from workbench._bridges.pymc_model.parameters import Model
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._support.errors import Declined

_PARAMETER_WIDTH = 0.3  # an error in a drift or a transition adds up over the whole series
_NEAR = 2.0  # nats for each entry of theta
_LARGEST_R_HAT = 1.01
_LEAST_ESS_A_CHAIN = 100


@dataclass(frozen=True, eq=False)
class LogDensity:
    """log p(y, theta), for a vector theta of `size` unconstrained numbers.

    theta holds the unknown parameters, and the states or their standardised steps, each shifted
    and scaled to lie near 0 with a spread near 1. `estimate` turns its draws back into those.
    """

    _form: Form
    _data: Data
    _problem: Problem | None = None

    @classmethod
    def of(cls, problem: Problem, unknown: Mapping[str, Any], centred: bool | None) -> Self:
        model = build(problem, unknown, centred)
        form = form_of(model)
        data = {each.name: each.get_value() for each in model.data_vars}
        with _interpreting():
            centres = form.centres(data)
        widths = [
            np.full(c.shape, _width(model, v)) for v, c in zip(model.free_RVs, centres, strict=True)
        ]
        data["centre"] = np.concatenate(centres, axis=None)
        data["width"] = np.concatenate(widths, axis=None)
        # Repeats of what was seen fill the gaps, so that no shape depends on their number.
        for name, size in model.padded.items():
            data[f"{name}_counted"] = np.where(np.arange(size) < len(data[f"{name}_seen"]), 1.0, 0)
            for key in (f"{name}_seen", f"{name}_data"):
                data[key] = np.resize(data[key], size)
        return cls(form, data, problem)

    @property
    def size(self) -> int:
        """The length of theta."""
        return self._data["centre"].shape[-1]

    def __call__(self, theta: Any) -> Any:
        """The log density, which is -inf where the model has none."""
        return self.value_and_gradient(theta)[0]

    def value_and_gradient(self, theta: Any) -> tuple[Any, Any]:
        """The log density, and its (size,) gradient."""
        try:
            point = self._checked(np.array(theta, float))
        except TypeError as error:
            raise TypeError(
                'theta is no array of numbers; to trace it, use backend="jax".'
            ) from error
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            value, gradient = self._form.value_and_gradient(point, self._data)
        return float(value), gradient

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A random theta of finite density, whose states are near the data.

        It is uniform from -2 to 2, and is halved until its log density is within 2 nats an entry
        of that at 0, since small errors in the steps add up.
        """
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng is {rng!r}; give a generator, such as np.random.default_rng(0).")
        data = self._arrays()
        theta = rng.uniform(-2, 2, self.size)
        with _interpreting():
            least = self._form.interpreted(np.zeros(self.size), data) - _NEAR * self.size
            for _ in range(60):
                if least < self._form.interpreted(theta, data) < np.inf:
                    return theta
                theta /= 2
        raise Declined(
            "No point near the data has a density; loosen any bounds on the states, give unknown "
            "parameters priors that suit the data, or use admm."
        )

    def estimate(self, draws: Any, *, divergences: Any = None, diagnose: bool = True) -> Estimate:
        """The estimate from (chain, draw, size) draws of theta, with R-hat and the bulk ESS.

        It has converged if every R-hat of the states and parameters is at most 1.01, every ESS is
        at least 100 a chain, and there are no `divergences`, which are a count or flags. The
        parameters' draws are in `metadata["parameters"]`. `diagnose=False` is for draws that come
        from no Markov chain.
        """
        points = np.asarray(draws, float)
        least = 4 if diagnose else 1
        if points.shape[2:] != (self.size,) or not len(points) or points.shape[1] < least:
            raise ValueError(
                f"draws has shape {points.shape}; give (chain, draw, {self.size}), with at least "
                f"{least} draw(s) in each chain. For a single chain, give draws[None]."
            )
        with _interpreting():
            found = self._form.report(points.reshape(-1, self.size), self._arrays())
        named = {
            name: each.reshape(*points.shape[:2], *each.shape[1:])
            for name, each in zip(self._form.model.reported, found, strict=True)
        }
        for name, each in ({"theta": points} | named).items():
            if not np.isfinite(each).all():
                chain, draw, *_ = np.argwhere(~np.isfinite(each))[0]
                raise ValueError(
                    f"In draw {draw} of chain {chain}, {name} is not finite; start each chain at "
                    "density.start(rng), and take shorter steps."
                )
        count = None if divergences is None else int(np.sum(divergences))
        if diagnose:
            least_ess = _LEAST_ESS_A_CHAIN * len(points)
            estimate = estimate_from_chains(named, _LARGEST_R_HAT, least_ess, count)
            # R-hat passes over what is constant, as an exact state is; no entry of theta is exact.
            if (frozen := np.flatnonzero(np.ptp(points, axis=(0, 1)) == 0)).size:
                note = f"theta[{frozen[0]}] never moved; check that the sampler updates it."
                estimate = replace(estimate, converged=False, note=note)
        elif count:
            raise ValueError("divergences come from a Markov chain, so leave diagnose on.")
        else:
            estimate = summarised(named)
        if self._problem is None:
            return estimate
        return replace(estimate, index=self._problem.index, _measurement=self._problem.measurement)

    def to_pymc(self) -> Any:
        """A `pm.Model` whose one variable is "theta".

        Densities of one form return the same model, with their own data put in its containers.
        So a function that is compiled from it once serves them all, one at a time.
        """
        return self._form.flat_model(self._data)

    def _arrays(self) -> Data:
        return {name: np.asarray(values) for name, values in self._data.items()}

    def _checked(self, theta: Any) -> Any:
        if theta.shape != (self.size,):
            raise ValueError(
                f"theta has shape {theta.shape}; give shape ({self.size},), as density.start does."
            )
        return theta


def _width(model: Model, variable: Any) -> Any:
    """About the posterior sd of an unconstrained variable."""
    if variable not in model.starts:
        return _PARAMETER_WIDTH
    if model.rough is None:
        return 1.0
    sd = model.rough.sd
    if variable.name == "first_state_raw":  # in sds of its prior, which may be vague
        law: Any = model.rough.problem.state_space().step(0)
        width = sd[0] / np.where(law.scale > 0, law.scale, np.inf)
    else:
        width = {"states": sd, "first_state": sd[0]}.get(variable.name, 1.0)
    return np.where(width > 0, width, 1.0)


@contextmanager
def _interpreting() -> Iterator[None]:
    """No C compiler for what is called a few times, and no warning of what is then checked."""
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):
        yield
