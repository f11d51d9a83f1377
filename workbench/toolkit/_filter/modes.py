"""Measurements that are not Gaussian, each replaced by its expansion at the filter's mode."""

import ctypes
import math
from typing import Any

import numpy as np
from numba import float64, int64

from workbench._model.observations import mixed
from workbench._model.state_space import StateSpace
from workbench._numerics.compiled import caller, inlined, inner, kernel
from workbench._numerics.family import QUADRATIC, entry_loss, entry_slopes
from workbench._support.errors import Declined
from workbench.measurements._per_time import derivatives_of, log_likelihood_of
from workbench.toolkit._filter import rows, sweeps
from workbench.toolkit._filter.equations import Equations, System
from workbench.toolkit._filter.moves import advance
from workbench.toolkit._filter.rows import Belief

NOT_CONCAVE = "fis needs smooth, log-concave measurements; use laplace or admm."
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)
_call = caller(float64(int64))
_MOST_STEPS = 500
_FOUND, _LOST = -1, -2


def expanded(model: StateSpace, system: System) -> System:
    """The linear Gaussian model whose filter has the same modes and curvatures."""
    (length, size), seen = model.shape, system.seen
    extra = size if model._theirs else 0  # channels for the Hessian of users' measurements
    matrix = seen.matrix
    if extra:
        matrix = np.zeros((length, matrix.shape[1] + extra, size))
        matrix[:, :-extra] = seen.matrix
    scales, values = np.zeros((2, length, matrix.shape[1]))
    local = Equations(matrix, scales, values, np.zeros(scales.shape, bool))
    scratch = np.zeros((7, size))
    errors: list[BaseException] = []

    def theirs(n: int) -> float:
        try:
            return math.nan if errors else _expand_theirs(model._theirs, n, scratch[0], local)
        except BaseException as error:  # it cannot pass through compiled code
            errors.append(error)
            return math.nan

    callback, room = _CALLBACK(theirs), system._replace(seen=local)
    address = ctypes.cast(callback, ctypes.c_void_p).value if extra else 0
    beliefs = sweeps.flat(room), sweeps.flat(room)
    with np.errstate(all="ignore"):
        failed = _filter(beliefs, system[:3], (tuple(model._observed), address, local), scratch)
    if errors:
        raise errors[0]
    if failed == _LOST:
        raise Declined(sweeps.UNDETERMINED)
    if failed != _FOUND:
        remedy = "use laplace" if system.first.values.size else "give initial a priors.Gaussian"
        raise Declined(f"fis found no finite mode from the data up to time {failed}; {remedy}.")
    for whole, gaussian in zip(local[1:], seen[1:], strict=True):
        whole[:, : gaussian.shape[1]] += gaussian
    return room


def _expand_theirs(terms: list[Any], n: int, point: np.ndarray, local: Equations) -> float:
    """Write the last K channels, along the Hessian's axes, and return the loss."""
    loss = -sum(log_likelihood_of(term, n, point[None].copy())[0] for term in terms)
    if not math.isfinite(loss):
        return math.inf
    pairs = [derivatives_of(term, n, point.copy()) for term in terms]
    gradient, hessian = -sum(g for g, _ in pairs), -sum(h for _, h in pairs)
    if not math.isfinite(np.sum(gradient) + np.sum(hessian)):
        return math.inf
    units = np.sqrt(np.abs(np.diagonal(hessian)))
    units[units == 0] = 1
    curvatures, axes = np.linalg.eigh(hessian / units / units[:, None])
    if curvatures[0] < -1e-8:
        raise Declined(NOT_CONCAVE)
    slopes, size = (gradient / units) @ axes, len(point)
    flat = curvatures < 1e-14 * size
    slopes[flat & (np.abs(slopes) < 1e-13 * np.abs(slopes).max())] = curvatures[flat] = 0
    local.matrix[n, -size:] = gains = axes.T * units
    for p, each in enumerate(zip(gains @ point, slopes, curvatures, strict=True), -size):
        local.scales[n, p], local.values[n, p] = _equation(*each)
    return loss


@inlined
def _equation(at: float, slope: float, curvature: float) -> tuple[float, float]:
    """The scale and value of the equation whose square has these derivatives at u = `at`."""
    # A loss that is linear gets a curvature that is lost in rounding.
    scale = max(math.sqrt(curvature), 1e-15 * abs(slope))
    return scale, scale * at - slope / scale if scale else 0.0


@kernel
def _filter(
    beliefs: tuple[Belief, Belief], system: tuple[Equations, ...], losses: Any, scratch: np.ndarray
) -> int:
    """Fill in the expansions. Returns the time that has no mode, if there is one."""
    (belief, trial), (first, links, seen) = beliefs, system
    rows.absorb(belief, first, 0)
    for n in range(len(seen.values)):
        if n and not advance(belief, links, n - 1, False):
            return _LOST
        rows.mean_of(belief, rows.absorb(belief, seen, n), scratch[0])
        if not _find_mode(belief, trial, losses, n, scratch):
            return n
        rows.absorb(belief, losses[2], n)
    return _FOUND


@inner
def _find_mode(belief: Belief, trial: Belief, losses: Any, n: int, scratch: np.ndarray) -> bool:
    """Damped Newton steps from the belief's mean, which is in scratch[0].

    The belief's own slope there, `force`, follows from the steps, as its rows may be too stiff to
    evaluate.
    """
    local, size, point = losses[2], scratch.shape[1], scratch[0]
    start, target, force, pushed = scratch[1], scratch[2], scratch[3], scratch[4]
    before, bends = scratch[5], scratch[6]
    force[:] = 0.0
    loss, moved = _expand(losses, n, point, bends), np.inf
    for _ in range(_MOST_STEPS if loss < np.inf else 0):
        # A fit that improves for ever takes vanishing steps too, but its curvature keeps falling.
        settled = moved < 1e-13
        for k in range(size):
            settled &= abs(bends[k] - before[k]) <= 1e-6 * bends[k]
            start[k], before[k], pushed[k] = point[k], bends[k], 0.0
            for j in range(rows.FIRST + size):
                trial.work[k, j] = belief.work[k, j]
        if settled:
            return True
        rows.mean_of(trial, rows.absorb(trial, local, n), target)
        moved = slope = bend = 0.0
        for p in range(local.scales.shape[1]):
            scale, end = local.scales[n, p], mixed(local.matrix, n, p, target)
            moved += (scale * (end - mixed(local.matrix, n, p, start))) ** 2
            pull = scale * (local.values[n, p] - scale * end)
            for k in range(size):
                pushed[k] += pull * local.matrix[min(n, len(local.matrix) - 1), p, k]
        for k in range(size):
            slope += force[k] * (target[k] - start[k])
            bend += (pushed[k] - force[k]) * (target[k] - start[k])
        length, allowed = 1.0, 1e-14 * abs(loss) + (1e-4 if moved + bend < 1e-6 else 0.0)
        while True:
            for k in range(size):
                point[k] = start[k] + length * (target[k] - start[k])
            new = _expand(losses, n, point, bends)
            if new - loss + length * (slope + 0.5 * length * bend) <= allowed:
                break
            length /= 2
            if length < 1e-200:
                return False
        loss, moved = new, moved if length == 1 else np.inf
        for k in range(size):
            force[k] += length * (pushed[k] - force[k])
    return False


@inner
def _expand(losses: Any, n: int, point: np.ndarray, bends: np.ndarray) -> float:
    """Write time n's expansions at `point` and their Hessian's diagonal, and return the loss."""
    (codes, forms, table, matrix), address, local = losses
    loss = _call(address, (n,)) if address else 0.0
    for p in range(len(codes)):
        if not codes[p, QUADRATIC]:
            at = mixed(matrix, n, p, point)
            loss += entry_loss(codes, forms, table, p, n, at)
            slope, curvature = entry_slopes(codes, forms, table, p, n, at)
            local.scales[n, p], local.values[n, p] = _equation(at, slope, curvature)
    bends[:] = 0.0
    for p in range(local.scales.shape[1]):
        for k in range(len(point)):
            bends[k] += (
                local.scales[n, p] * local.matrix[min(n, len(local.matrix) - 1), p, k]
            ) ** 2
    return loss
