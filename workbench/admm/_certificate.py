"""Which path ADMM returns, and the duality gap that shows how near the optimum that path is.

Take multipliers y that put no net force on the states. Then the objective at x is above its minimum
by at most the sum over blocks of f(M x) + f*(y) - y' M x, where f* is the conjugate of f. A norm's
conjugate is infinite as soon as y is a hair too long, so each f first gains a slight quadratic
about the present path. One proximal step then gives the conjugate, for any penalty at all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.blocks import EVERY_ROW
from workbench._numerics.optimality import ROUNDING
from workbench._numerics.smoother import Smoother
from workbench.admm import _gaps
from workbench.admm._consensus import Consensus
from workbench.admm._passes import CENTRE, CONSENSUS, FORCE, RHO, SCALE, WEIGHT

_FINEST = 1e-10  # the least relative gap that is asked for, whatever the tolerance
_SLIGHT = 100  # times the tolerance: the quadratic's cost at a distance of an entry's whole size
_CANCELLED = 1e-9  # of the size of their terms: predictors this small are mostly rounding
_BOUND_ROUNDING = 1e-9  # one path cannot meet the bounds of two blocks exactly


@dataclass(frozen=True, eq=False)
class Certificate:
    """A path, and what the check found.

    Attributes:
        points: every entry of the path, as the layout orders them; `multipliers` likewise.
        value: the objective at those points.
        gap: how far the objective may be above its minimum; infinite if the path is not feasible.
        allowed: the largest gap that the tolerance accepts.
        imbalance: the multipliers' net force on the states, over the size of its terms.
        misses_pins: whether the path breaks a pin.
    """

    states: np.ndarray
    points: np.ndarray
    multipliers: np.ndarray
    value: float
    gap: float
    allowed: float
    imbalance: float
    misses_pins: bool

    @property
    def holds(self) -> bool:
        return self.gap <= self.allowed and self.imbalance <= optimality.BALANCED


def paths(consensus: Consensus) -> Iterator[np.ndarray]:
    """Every block holds its own copy of the solution; these are the paths, in order of preference.

    The copy of a block with kinks has exact zeros and meets its bounds, so it comes before the
    consensus. The paper's algorithm returns the measurement's.
    """
    blocks, rows, dynamics = consensus.blocks, consensus.rows, consensus.dynamics
    kinked = [b for b in reversed(range(len(blocks))) if not blocks[b].penalty.smooth]
    for b in kinked if consensus.adaptive else [0, *kinked]:
        block = blocks[b]
        if block.matrix is not None or consensus.direct[b]:
            continue
        if block.on_steps or block.rows == EVERY_ROW:
            count = consensus.states.size
            path = rows[CONSENSUS, block.on_steps * count :][:count].copy()
            span, first = consensus.layout.spans[b][0], block.rows.start * dynamics.shape[1]
            _gaps.copy_points(rows, span.start, span.stop, path[first:])
            path = path.reshape(dynamics.shape)
            yield dynamics.integrate(path) if block.on_steps else path
    yield consensus.states


def certify(consensus: Consensus, tol: float) -> Certificate:
    """For the first of `paths` that passes, or else the best. It leaves the consensus's entries in
    agreement with its states, should rounding have parted them."""
    rows, layout, smoother = consensus.rows, consensus.layout, consensus.smoother
    own = optimality.entries(smoother, consensus.states)
    optimality.agree(rows[CONSENSUS], own)
    consensus.sharpen()
    weights, centres = rows[WEIGHT], rows[CENTRE]
    if not consensus.adaptive:
        smoother, weights, centres = _with_exact_quadratics(consensus)
    multipliers, duals = np.zeros((2, layout.size))
    _gaps.forces(rows, weights, centres)
    smoother.solve_vector(rows[FORCE], multipliers)
    imbalance = optimality.imbalance(smoother, multipliers, rows[FORCE])
    _gaps.direct_duals(rows[CONSENSUS], smoother.solution, own[1], weights, centres, duals)

    best, bound, tol = None, None, max(tol, _FINEST)
    for states in paths(consensus):
        located = optimality.entries(consensus.smoother, states)
        # Only the consensus was solved for the direct entries, so it alone has the wider margin.
        margin = ROUNDING if states is consensus.states else ROUNDING / 100
        misses_pins = _gaps.snap(rows, located, ROUNDING, margin, 0, layout.size)
        points, values = located[0], _values(consensus, located)
        size = _size(consensus, values, multipliers)
        if bound is None and math.isfinite(size):
            bound = _bound(consensus, multipliers, centres, duals, size, tol)
        gap = math.inf
        if bound is not None and not misses_pins:
            gap = sum(v - b for v, b in zip(values, bound, strict=True) if b < math.inf)
            gap = max(gap + _gaps.work(multipliers, weights, centres, duals, points), 0.0)
        allowed = tol * size + ROUNDING * sum(map(abs, values))
        gap, allowed = (gap, allowed) if math.isfinite(gap + allowed) else (math.inf, 0.0)
        found = Certificate(
            states.copy(), points, multipliers, sum(values), gap, allowed, imbalance, misses_pins
        )
        if found.holds:
            return found
        # The paper's algorithm keeps to its own path, unless that is not feasible.
        if best is None or best.gap == math.inf or (consensus.adaptive and gap < best.gap):
            best = found
        if not consensus.adaptive and best.gap < math.inf:
            break
    assert best is not None
    return best


def has_run_off(consensus: Consensus, found: Certificate, objective: float) -> bool:
    """Whether the states are so large that what is measured of them cancels to their rounding.

    The check forgives such rounding, but the path's own `objective` then differs from its value.
    """
    if abs(objective - found.value) <= 10 * found.allowed:
        return False
    sizes = optimality.entries(consensus.smoother, found.states)[1]
    return any(
        np.abs(found.points[span]).max() < _CANCELLED * sizes[span].max()
        for block, (span, _) in zip(consensus.blocks, consensus.layout.spans, strict=True)
        if block.matrix is not None and not block.on_steps
    )


def _with_exact_quadratics(consensus: Consensus) -> tuple[Smoother, np.ndarray, np.ndarray]:
    """A fixed rho also holds back the entries that are missing, whose multipliers must be zero."""
    weights, centres = consensus.rows[[WEIGHT, CENTRE]]
    views = zip(consensus.layout.split(weights), consensus.layout.split(centres), strict=True)
    for block, (weight, centre) in zip(consensus.blocks, views, strict=True):
        if part := block.penalty.quadratic_part():
            centre[:] = part[1]
            np.copyto(weight, part[0], where=~np.isnan(centre))
    smoother = Smoother(consensus.dynamics, consensus.blocks)
    smoother.factor_vector(weights)
    return smoother, weights, centres


def _values(consensus: Consensus, located: np.ndarray) -> list[float]:
    values = []
    for block, (span, shape) in zip(consensus.blocks, consensus.layout.spans, strict=True):
        points = located[0, span].reshape(shape)
        value = block.penalty.value(points)
        if value == math.inf:
            _gaps.snap(consensus.rows, located, _BOUND_ROUNDING, 0.0, span.start, span.stop)
            value = block.penalty.value(points)
        values.append(value)
    return values


def _size(consensus: Consensus, values: list[float], multipliers: np.ndarray) -> float:
    """The objective above the floors of its terms. A loss on counts has an arbitrary constant, so
    half of Pearson's statistic stands for it."""
    total = 0.0
    for block, value, (span, _) in zip(
        consensus.blocks, values, consensus.layout.spans, strict=True
    ):
        if block.penalty.has_counts:
            y = multipliers[span]
            value = min(abs(value), 0.5 * float(y @ (y / consensus.rows[SCALE, span])))
        total += abs(value)
    return total


def _bound(
    consensus: Consensus,
    multipliers: np.ndarray,
    centres: np.ndarray,
    duals: np.ndarray,
    size: float,
    tol: float,
) -> list[float]:
    """For each block, f plus the slight quadratic, at the `duals` where y is that sum's slope."""
    rows, bound = consensus.rows, []
    for block, direct, (span, shape) in zip(
        consensus.blocks, consensus.direct, consensus.layout.spans, strict=True
    ):
        penalty, slight = block.penalty, 0.0
        if not direct:
            a, work = rows[CONSENSUS, span].reshape(shape), np.empty((3, *shape))
            y, centre = multipliers[span].reshape(shape), centres[span].reshape(shape)
            curvature, target, point = work
            if penalty.convex:
                scale, share = rows[SCALE, span].reshape(shape), min(_SLIGHT * tol, 0.01)
                _gaps.curvatures(a, y, centre, scale, size, share, curvature)
                if penalty.coupled:
                    curvature[:] = curvature.mean(axis=penalty.coupled, keepdims=True)
            else:  # then the claim is a local one
                np.maximum(rows[RHO, span], rows[SCALE, span], out=curvature.ravel())
            np.add(a, y / curvature, out=target)
            penalty.prox(target, curvature, a, point)
            slight = _gaps.keep_duals(work.reshape(3, -1), a.ravel(), centres[span], duals[span])
        bound.append(penalty.value(duals[span].reshape(shape)) + slight)
    return bound
