"""Standard errors from the curvature of the log-likelihood, by the delta method."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from workbench.fitting._likelihood.cost import MarginalCost
from workbench.fitting._likelihood.smooth import Likelihood
from workbench.fitting._search.derivatives import quietly
from workbench.fitting._search.minimise import Minimum

_FLAT = 1e-3  # curvature, in units of a parameter's width
_CONFOUNDED = 1e-4  # an eigenvalue of the curvature as a correlation matrix
_MOVED = 0.02  # the share of such an eigenvector that counts as moving a coordinate


@dataclass(eq=False, repr=False)
class StandardErrors(Mapping[str, Any]):
    """Name -> standard errors, which are found when one is first read.

    Attributes:
        found: the end of the search.
        point: (D,) the same point, with minus infinity for what is zero.
        rises: (D,) for each of those zeros, the logarithm at which the cost has risen by 1/2.
        log_likelihood: at the point, when it was fitted.
        as_fitted: the likelihoods that gave it. Those of `cost` move on to other starts, from
            which EP may reach another of its answers.
    """

    cost: MarginalCost
    found: Minimum
    point: np.ndarray
    rises: np.ndarray
    log_likelihood: float
    as_fitted: list[Likelihood]

    def require_same_data(self) -> None:
        """A function made in a loop sees the loop's latest data, not those that were fitted."""
        problems = self.cost.coordinates.problems_at(self.point)
        now = sum(each(problem) for each, problem in zip(self.as_fitted, problems, strict=True))
        if not math.isclose(now, self.log_likelihood, rel_tol=1e-7, abs_tol=1e-4):
            raise ValueError("The model or its data have changed since the fit; fit again.")

    @cached_property
    def flat(self) -> np.ndarray:
        """(D,) whether the likelihood is flat along a coordinate by itself."""
        with quietly():
            _, hessian = self.found.curvature
        finite = np.isfinite(hessian[:, self._inside & np.isfinite(hessian.diagonal())]).all(axis=1)
        return self._inside & ~(finite & (hessian.diagonal() > _FLAT))

    @property
    def confounded(self) -> np.ndarray:
        """(R, D) unit directions, in `units`, along which it is flat."""
        values, vectors = self._spectrum
        return vectors[values < _CONFOUNDED]

    @property
    def curved(self) -> np.ndarray:
        """(D,) whether a coordinate has a finite standard error, and is not at zero."""
        return self._inside & ~self.flat & ~(np.abs(self.confounded) > _MOVED).any(axis=0)

    @property
    def units(self) -> np.ndarray:
        """(D,) each coordinate's standard error given the others; or its width, if that is flat."""
        widths, hessian = self.found.curvature
        return widths / np.sqrt(np.where(hessian.diagonal() > _FLAT, hessian.diagonal(), 1))

    @property
    def _inside(self) -> np.ndarray:
        return np.isfinite(self.point[self.cost.coordinates.scaled_by])

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The R eigenvalues and (R, D) eigenvectors of the Hessian as a correlation matrix."""
        kept = self._inside & ~self.flat
        hessian = self.found.curvature[1][np.ix_(kept, kept)]
        scale = np.sqrt(hessian.diagonal())
        values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
        return values, vectors.T @ np.eye(len(kept))[kept]

    @cached_property
    def by_name(self) -> dict[str, Any]:
        values, vectors = self._spectrum
        units = self.units
        held = values >= _CONFOUNDED
        # Along independent directions of one standard error each, the variances add.
        variances = self._squares(vectors[held] * units / np.sqrt(values[held, None]))
        along_flat = self._squares(np.diag(units)[self.flat])
        along_confounded = self._squares(self.confounded * units)
        centre = self.cost.coordinates.values(self.point)
        for index in np.flatnonzero(~np.isnan(self.rises)):
            moved = np.where(np.arange(len(units)) == index, self.rises, self.point)
            for name, value in self.cost.coordinates.values(moved).items():
                variances[name] += (value - centre[name]) ** 2
        errors = {}
        for name, variance in variances.items():
            loose = (along_flat[name] > 0) | (along_confounded[name] > _MOVED**2 * variance)
            errors[name] = np.sqrt(variance + np.where(loose, np.inf, 0))
        return errors

    def _squares(self, directions: np.ndarray) -> dict[str, Any]:
        """Name -> the sum of its squared slopes along (R, D) directions."""
        centre = self.cost.coordinates.values(self.point)
        squares = {name: 0 * value for name, value in centre.items()}
        for direction in directions:
            for name, value in self.cost.coordinates.values(self.point + 1e-4 * direction).items():
                squares[name] += ((value - centre[name]) / 1e-4) ** 2
        return squares

    def __getitem__(self, name: str) -> Any:
        if "by_name" not in vars(self):
            self.require_same_data()
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.cost.coordinates.parameters)

    def __len__(self) -> int:
        return len(self.cost.coordinates.parameters)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> Any:
        # The likelihood holds the user's function, which pickle itself may refuse.
        return _restored, (cloudpickle.dumps(vars(self)),)


def _restored(state: bytes) -> StandardErrors:
    errors = StandardErrors.__new__(StandardErrors)
    vars(errors).update(cloudpickle.loads(state))
    return errors
