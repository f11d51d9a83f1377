"""Rho for a penalty that cannot give its curvature: from the secant between two iterations.

rho = |dg| / |du|, for the changes of the subgradient and the copy. That is the geometric mean of
Barzilai and Borwein's (1988) two estimates; Xu, Figueiredo and Goldstein (2017) use those in ADMM.
"""

import numpy as np

from workbench.admm._split import Split

_SLOWS = 50  # the gap between retunings grows by one after this many iterations
_ENDS = 5000
_HIGHEST = 1e20  # rho / scale
_ROUNDING = 1e-14


class Secant:
    """Adapts some splits' rho and relaxation, as finely as their proximal steps allow.

    `headroom` is as for `AdaptiveRho`.
    """

    def __init__(self, headroom: float) -> None:
        self._headroom = headroom
        self._next = 1
        self._earlier: dict[Split, tuple[np.ndarray, np.ndarray] | None] = {}  # its u and g

    def add(self, split: Split) -> None:
        self._earlier[split] = None

    def is_due(self, iteration: int) -> bool:
        return bool(self._earlier) and iteration >= self._next

    def retune(self, iteration: int) -> None:
        for split, earlier in self._earlier.items():
            if earlier is not None:
                u, g = earlier
                self._retune(split, split.copy - u, split.subgradient - g, iteration)
            self._earlier[split] = split.copy.copy(), split.subgradient
        self._next = iteration + 1 + iteration // _SLOWS
        if iteration >= _ENDS:
            # With rho fixed from here on, a relaxation below 2 guarantees convergence.
            for split in self._earlier:
                np.minimum(split.relaxation, 1.8, out=split.relaxation)
            self._earlier = {}

    def _retune(self, split: Split, du: np.ndarray, dg: np.ndarray, iteration: int) -> None:
        """Move rho towards the secant curvature |dg| / |du| of each group of entries: up at a kink,
        down on a linear piece, and to the true curvature where there is one. The relaxation is 2
        where rho matches the curvature, which is then Newton's step, and 1 where it cannot."""
        penalty, shape = split.penalty, split.shape
        groups = tuple(slice(1) if axis in penalty.coupled else slice(None) for axis in (0, 1))
        rho, scale = split.rho.reshape(shape)[groups], split.scale.reshape(shape)[groups]
        summed = "np,np->" + "".join("np"[axis] for axis in (0, 1) if axis not in penalty.coupled)

        def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.einsum(summed, left.reshape(shape), right.reshape(shape)).reshape(rho.shape)

        moved, turned, together = dot(du, du), dot(dg, dg), dot(du, dg)
        size = dot(split.consensus, split.consensus)
        dual_size = dot(split.multiplier, split.multiplier)
        noise = _ROUNDING**2 * (size * rho * rho + dual_size) + 1e-300
        wanted = np.sqrt((turned + noise) / (moved * rho * rho + noise))
        wanted[together < 0] *= 8  # negative curvature: only a much larger rho is stable

        largest_change = 30.0 if penalty.smooth and penalty.convex else 4.0
        lowest = 1 / self._headroom
        if not penalty.convex:
            # Only a rho above the negative curvature is safe. If that is not enough, more is.
            lowest = 0.25 * 1.02 ** min(max(iteration - 200, 0), 150)
        natural = np.sqrt(dual_size / (size + 1e-300))
        highest = _clip(self._headroom * natural, scale, _HIGHEST * scale)
        change = _clip(wanted, 1 / largest_change, largest_change)
        new = _clip(rho * change, lowest * scale, highest)
        relaxation = 1 + np.maximum(2 * new * together / (moved * new * new + turned + 1e-300), 0)
        if len(penalty.coupled) == 2:
            # One rho for a mix of kinks and flats has no curvature to settle on: follow it slowly.
            new = rho * (new / rho) ** (0.99 * max(2 / iteration, 0.15))
            relaxation[:] = 1.5
        split.rho.reshape(shape)[:], split.relaxation.reshape(shape)[:] = new, relaxation


def _clip(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Unlike `np.clip`, it lets the lower bound win."""
    return np.maximum(np.minimum(values, high), low)
