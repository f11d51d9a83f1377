"""One estimate from many, each at other parameters, by the law of total variance."""

import math
from typing import Any

import numpy as np
from scipy import special

from workbench._model.estimate import Estimate

Arrays = dict[str, np.ndarray]

_MOST_COMPONENTS = 50  # for a covariance, which beyond that may cost far more than the solves
_MOST_ENTRIES = 2000  # for quantiles; so long a series leaves the mixture close to a Gaussian
_LEVELS = (np.arange(200) + 0.5) / 200
_REACH = np.linspace(-7, 7, 57)  # in sds of the mixture: where its distribution function is found


class Mixture:
    """Running sums over estimates of one path, each with its weight.

    Attributes:
        unconverged: the weight of those that did not converge, or were left out.
    """

    def __init__(self) -> None:
        self.unconverged = self._weight = 0.0
        self._refusal: Exception = ValueError("The mixture is empty.")
        self._first: Estimate | None = None
        self._sums: Arrays = {}
        self._per_time: Arrays = {}
        self._gaussians: list[tuple[float, np.ndarray, np.ndarray]] = []
        self._paths: list[tuple[float, np.ndarray, np.ndarray]] = []

    def add(self, weight: float, estimate: Estimate, point: np.ndarray) -> None:
        """A part, and the (D,) parameters that it was solved at."""
        self._first = self._first or estimate
        # Moments about one of the paths keep their digits when the states are far from zero.
        away = estimate.state - self._first.state
        terms = {"away": away}
        if estimate.sd is not None:
            terms["square"] = estimate.sd**2 + away**2
            if away.size <= _MOST_ENTRIES:
                self._gaussians.append((weight, estimate.state, estimate.sd))
        if 1 < away.shape[1] <= _MOST_COMPONENTS and estimate.covariance is not None:
            terms["product"] = estimate.covariance + _outer(away)
        if estimate.draws is not None:
            # Twice its share lets it stand in for parts that are left out.
            paths = estimate.draws.reshape(-1, *away.shape)
            kept = _scattered(len(paths))[: int(2 * weight * len(paths)) + 1]
            self._paths.append((weight, point, paths[kept]))
        self._sums = self._added(self._sums, weight, terms)
        self._per_time = self._added(self._per_time, weight, estimate.per_time)
        self._weight += weight
        if not estimate.converged:
            self.unconverged += weight

    def leave_out(self, weight: float, refusal: Exception) -> None:
        """A part that has no estimate. If none has, `estimate` raises the refusal."""
        self.unconverged += weight
        self._refusal = refusal

    def estimate(self, **fields: Any) -> Estimate:
        """The mixture's mean, sd, covariance and quantiles, as far as its parts give them."""
        if self._first is None:
            raise self._refusal
        sums = {name: total / self._weight for name, total in self._sums.items()}
        state = self._first.state + sums["away"]
        sd = None
        if "square" in sums:
            sd = np.sqrt(np.maximum(sums["square"] - sums["away"] ** 2, 0))
        return Estimate(
            state,
            sd,
            covariance=sums["product"] - _outer(sums["away"]) if "product" in sums else None,
            quantiles=self._quantiles(state, sd) if self._gaussians and sd is not None else None,
            per_time={name: total / self._weight for name, total in self._per_time.items()},
            local_optimum=self._first.local_optimum,
            index=self._first.index,
            **fields,
        )

    def draws(self) -> tuple[np.ndarray, np.ndarray] | None:
        """As many paths as one part drew, (1, M, N, K), and the (M, D) parameters behind each.

        The parts share them by systematic resampling. None if they drew none.
        """
        if self._first is None or self._first.draws is None:
            return None
        weights, points, kept = zip(*self._paths, strict=True)
        count = math.prod(self._first.draws.shape[:2])
        copies = np.diff(np.rint(count * np.cumsum(weights) / sum(weights)), prepend=0).astype(int)
        paths = [own[np.arange(share) % len(own)] for own, share in zip(kept, copies, strict=True)]
        order = _scattered(count)
        return np.concatenate(paths)[None, order], np.repeat(points, copies, axis=0)[order]

    def _added(self, sums: Arrays, weight: float, terms: Arrays) -> Arrays:
        """The sums with the weighted terms added. What one part lacks, the mixture lacks."""
        if not self._weight:
            return {name: weight * term for name, term in terms.items()}
        return {name: sums[name] + weight * term for name, term in terms.items() if name in sums}

    def _quantiles(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """(Q, N, K), with each part taken as a Gaussian. Interpolation is between normal scores,
        so it is exact if the mixture is a Gaussian too."""
        points = mean + _REACH[:, None, None] * sd
        below = sum(
            weight / self._weight * special.ndtr((points - centre) / np.maximum(spread, 1e-150))
            for weight, centre, spread in self._gaussians
        )
        scores = special.ndtri(np.clip(below, 1e-12, 1 - 1e-12)).reshape(len(_REACH), -1)
        standard = np.transpose([np.interp(special.ndtri(_LEVELS), z, _REACH) for z in scores.T])
        return mean + standard.reshape(-1, *mean.shape) * sd


def _scattered(count: int) -> np.ndarray:
    """An order in which every stretch is spread evenly over the whole, by the golden ratio."""
    return np.argsort(np.arange(count) * (1 + math.sqrt(5)) / 2 % 1)


def _outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]
