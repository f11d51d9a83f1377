"""Which path ADMM returns, and the duality gap that shows how near the optimum that path is.

Take multipliers y that are dual feasible: the sum over blocks of M' y is zero. By Fenchel's
inequality, the objective at x is then above its minimum by at most the sum of
f(M x) + f*(y) - y' M x, where f* is the conjugate of f. A norm's conjugate is infinite as soon as y
is a hair too long, so each f first gains a slight quadratic about the present path. One proximal
step then gives the conjugate, for any penalty at all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.expansion import quadratic_parts
from workbench._numerics.optimality import EXACT_ROUNDING, ROUNDING
from workbench._numerics.smoother import Smoother
from workbench.admm._consensus import Consensus, Quadratics
from workbench.admm._split import Split

_FINEST = 1e-10  # the least relative gap that is asked for, whatever the tolerance
_SLIGHT = 100  # times the tolerance: the quadratic's cost at a distance of an entry's whole size
_SUM_ROUNDING = 1e-15  # of the objective, in which large counts put a large constant
_BOUND_ROUNDING = 1e-9  # one path cannot meet the bounds of two blocks exactly


@dataclass(frozen=True, eq=False)
class Certificate:
    """A path, and what the check found.

    Attributes:
        points: every entry of the path, as the layout orders them; `multipliers` likewise.
        value: the objective at those points.
        gap: how far the objective may be above its minimum; infinite if the path is not feasible.
        allowed: the largest gap that the tolerance accepts.
        imbalance: the sum of M' y, over the size of its terms.
        misses_exact: whether the path breaks an equality constraint.
    """

    states: np.ndarray
    points: np.ndarray
    multipliers: np.ndarray
    value: float
    gap: float
    allowed: float
    imbalance: float
    misses_exact: bool

    @property
    def holds(self) -> bool:
        return self.gap <= self.allowed and self.imbalance <= optimality.BALANCED


def refine(consensus: Consensus) -> tuple[np.ndarray, np.ndarray]:
    """Remove the rounding that has parted the consensus's entries, and the copies, from its states.

    Returns the entries of those states, and the size of the terms that make each.
    """
    actual = consensus.layout.entries(consensus.states)
    sizes = optimality.term_sizes(consensus.layout, consensus.states)
    optimality.resynchronise(consensus.entries, actual, sizes)
    consensus.share_entries()
    for split in consensus.splits:
        if split.smoothed and not split.penalty.smooth:
            _sharpen(split)
    return actual, sizes


def certify(
    consensus: Consensus, refined: tuple[np.ndarray, np.ndarray], tol: float
) -> Certificate:
    """The certificate of the first of `paths` that passes, or else of the best."""
    layout = consensus.layout
    tol = max(tol, _FINEST)
    actual, sizes = refined
    dual = _Dual(consensus, sizes)
    best = None
    for states in paths(consensus):
        if states is consensus.states:
            points, values, misses_exact = _evaluate(consensus, actual, sizes, ROUNDING)
        else:  # only the consensus was solved for the quadratics, so it alone has that margin
            located = layout.entries(states), optimality.term_sizes(layout, states)
            points, values, misses_exact = _evaluate(consensus, *located, ROUNDING / 100)
        size = _size(consensus, values, dual.multipliers)
        gap = math.inf if misses_exact else dual.gap(points, values, size, tol)
        rounding = _SUM_ROUNDING * sum(map(abs, values))
        allowed = tol * size + rounding
        gap, allowed = (gap, allowed) if math.isfinite(gap + allowed) else (math.inf, 0.0)
        checked = sum(values), gap, allowed, dual.imbalance, misses_exact
        found = Certificate(states.copy(), points, dual.multipliers, *checked)
        # Where rounding hides the gap it cannot vouch for a copy, which is the less accurate.
        vouched = rounding <= 10 * tol * size or states is consensus.states or consensus.split_all
        if found.holds and vouched:
            return found
        # The paper's algorithm keeps to its own path, unless that is not feasible.
        if best is None or best.gap == math.inf or (not consensus.split_all and gap < best.gap):
            best = found
        if consensus.split_all and best.gap < math.inf:
            break
    assert best is not None
    return best


def paths(consensus: Consensus) -> Iterator[np.ndarray]:
    """Every block holds its own copy of the solution; these are the paths, in order of preference.

    The copy of a block with kinks has exact zeros and meets its bounds, so it comes before the
    consensus. The paper's algorithm returns the measurement's.
    """
    layout, quadratics = consensus.layout, consensus.quadratics
    splits = [split for split in reversed(consensus.splits) if not split.penalty.smooth]
    if consensus.split_all:
        splits = [split for split in consensus.splits if split.block == 0] + splits
    for split in splits:
        block = consensus.blocks[split.block]
        times = range(layout.shape[0])[block.rows]
        if block.matrix is not None or times.start > block.on_steps or times.stop < layout.shape[0]:
            continue
        entries = np.where(quadratics.exact, quadratics.centres, consensus.entries)
        entries[split.index] = split.copy
        own = entries[layout.indices[split.block]].reshape(-1, layout.shape[1])
        # A first state with a prior of its own is its own step.
        steps = np.concatenate((consensus.states[: times.start], own))
        yield layout.dynamics.integrate(steps) if block.on_steps else own
    yield consensus.states


def _sharpen(split: Split) -> None:
    """Where rho is tiny, u is far less accurate than a. A proximal step from a, with the last
    subgradient, leaves each entry at a unless it belongs on a kink."""
    a, g, rho = split.consensus, split.subgradient, split.rho
    if not split.penalty.coupled:  # firm enough to keep the digits of a
        rho = np.maximum(rho, np.minimum(1e-4 * np.abs(g) / (np.abs(a) + 1e-150), 1e12 * rho))
    split.prox(a + g / rho, rho, out=split.copy)


def _evaluate(
    consensus: Consensus, points: np.ndarray, sizes: np.ndarray, margin: float
) -> tuple[np.ndarray, list[float], bool]:
    """A path's entries, each block's value at them, and whether an exact one is missed.

    An entry takes its block's own value if that differs by rounding alone; for a quadratic, that
    is `margin` times its size.
    """
    quadratics, layout = consensus.quadratics, consensus.layout
    own = np.where(quadratics.exact, quadratics.centres, consensus.entries)
    margins = margin * np.where(quadratics.exact, EXACT_ROUNDING / ROUNDING, 1)
    met = (quadratics.weights != 0) & (np.abs(points - own) <= margins * sizes)
    np.copyto(points, own, where=met)

    def snap(split: Split, rounding: float) -> None:
        found = points[split.index]
        near = np.abs(found - split.copy) <= rounding * sizes[split.index]
        points[split.index] = np.where(near, split.copy, found)

    def value(b: int) -> float:
        entries = points[layout.indices[b]].reshape(layout.shapes[b])
        return consensus.blocks[b].penalty.value(entries)

    for split in consensus.splits:
        snap(split, ROUNDING)
    values = [value(b) for b in range(len(consensus.blocks))]
    for split in consensus.splits:
        if values[split.block] == math.inf:
            snap(split, _BOUND_ROUNDING)
            values[split.block] = value(split.block)
    return points, values, bool((quadratics.exact & ~met).any())


def _size(consensus: Consensus, values: list[float], multipliers: np.ndarray) -> float:
    """The objective above the floors of its terms. A loss on counts has an arbitrary constant, so
    half of Pearson's statistic stands for it."""
    total = 0.0
    for b, value in enumerate(values):
        if consensus.blocks[b].penalty.may_level_off and consensus.scales:
            y = multipliers[consensus.layout.indices[b]]
            value = min(abs(value), 0.5 * float(y.dot(y / consensus.scales[b].ravel())))
        total += abs(value)
    return total


class _Dual:
    """Balanced `multipliers` y, and the `points` at which they are the slopes of the terms."""

    def __init__(self, consensus: Consensus, sizes: np.ndarray) -> None:
        self._consensus = consensus
        layout = consensus.layout
        quadratics = consensus.quadratics
        smoother = consensus.factored()
        weights = consensus.weights
        if consensus.split_all:  # that also holds back missing entries, whose y must be zero
            quadratics = Quadratics(*quadratic_parts(consensus.blocks, layout))
            weights = np.where(quadratics.mask, quadratics.weights, weights)
            (smoother := Smoother(layout)).factor(weights)
        self._quadratics = quadratics

        # A consensus step that only balances the multipliers.
        right_side = np.zeros(layout.size)
        for split in consensus.splits:
            right_side[split.index] = -split.multiplier
        np.copyto(right_side, quadratics.right_hand_side(consensus.entries), where=quadratics.mask)
        _, move, multipliers = smoother.solve(right_side, multipliers=True)
        assert multipliers is not None
        self.multipliers = multipliers
        self.imbalance = optimality.imbalance(layout, weights, right_side, multipliers)
        move[optimality.is_lost(move, sizes)] = 0
        self.points = np.where(quadratics.exact, quadratics.centres, consensus.entries + move)
        self._bounds: list[float] = []

    def gap(self, points: np.ndarray, values: list[float], size: float, tol: float) -> float:
        """For a path with these entries, and these values of the blocks."""
        if not math.isfinite(size):
            return math.inf
        self._bounds = self._bounds or self._find_bounds(size, min(_SLIGHT * tol, 0.01))
        gap = sum(v - b for v, b in zip(values, self._bounds, strict=True) if b < math.inf)
        # A quadratic's y is its exact slope at its rounded point, so that its share of the gap is
        # a square, and cannot cancel that of another.
        quadratics = self._quadratics
        slopes = quadratics.finite * (self.points - quadratics.centres)
        np.copyto(slopes, self.multipliers, where=quadratics.exact | ~quadratics.mask)
        return max(gap + float(slopes.dot(self.points - points)), 0.0)

    def _find_bounds(self, size: float, share: float) -> list[float]:
        """Each block's f plus the slight quadratic at the points where that sum's slope is y."""
        consensus = self._consensus
        slight = [0.0] * len(consensus.blocks)
        for split in consensus.splits:
            a = split.consensus
            y = self.multipliers[split.index]
            point = np.empty(len(split.rho))
            curvature = _slight_curvature(split, y, size, share)
            split.prox(a + y / curvature, curvature, out=point)
            own = ~self._quadratics.mask[split.index]
            self.points[split.index] = np.where(own, point, self.points[split.index])
            slight[split.block] = 0.5 * float((curvature * own).dot((point - a) ** 2))
        pairs = zip(consensus.blocks, consensus.layout.split(self.points), slight, strict=True)
        return [block.penalty.value(points) + extra for block, points, extra in pairs]


def _slight_curvature(split: Split, y: np.ndarray, size: float, share: float) -> np.ndarray:
    """An entry's whole size is the distance over which its multiplier would cost its part of the
    objective; or, if that is less, the larger of its column's mean size and the noise of the data.
    """
    if not split.penalty.convex:  # then the claim is a local one
        return np.maximum(split.rho, split.scale)
    length, width = split.shape if split.mask is None else split.mask.shape
    columns = (np.arange(len(y)) if split.mask is None else np.flatnonzero(split.mask)) % width
    each = size / (length * width) + 1e-100
    spread = each * length / np.bincount(columns, split.consensus**2)
    curvature = share * np.maximum(y * y / each, np.minimum(split.scale, spread[columns]))
    if coupled := split.penalty.coupled:
        shaped = curvature.reshape(split.shape)
        shaped[:] = shaped.mean(coupled, keepdims=True)
    return curvature
