"""The ADMM loop, compiled. It sees only blocks f(M z), and knows no model by name."""

import math

import numpy as np

from workbench._numerics.compiled import inner, kernel
from workbench._numerics.corners import call_curvature, call_prox
from workbench._numerics.sweeps.layout import System, sweep
from workbench.admm import _passes
from workbench.admm._passes import CONSENSUS, FORCE, GRADIENT, POINT, RHO, TARGET, WEIGHT

# The columns of `parts`, which has a row for each block. PROX is 0 if the caller takes that step,
# and CURVATURE if the caller tunes rho. SLOT is the place of the kernels' `parameters`.
START, STOP, DIRECT, PROX, CURVATURE, HAS_CORNERS, SLOT = range(7)
SLOTS = 4
# The entries of `state`. STALE says that the weights have changed since they were factored, and
# HALFWAY that an iteration waits for that. AGE counts iterations at the present `Pace`, whose
# fields come last.
TOL, FLOOR, HEADROOM, LEAST_SHARE, STALE, HALFWAY, SHARE, SOFTNESS, SOFTEST, AGE = range(10)
CAUTION, FASTEST, STRIDE = range(10, 13)
GOING, PASSED, NOT_FINITE, TOO_FEW_DIGITS = range(4)
PROPOSE, WEIGH, SETTLE = range(3)  # the phases of an iteration in which entries are independent

_ROUNDING = 1e-14


@kernel
def aim(rows: np.ndarray, parts: np.ndarray) -> None:
    """Find the argument of each proximal step. Every iteration ends with this."""
    for b in range(len(parts)):
        if not parts[b, DIRECT]:
            _passes.aim(rows, parts[b, START], parts[b, STOP])


@kernel
def aim_along(rows: np.ndarray, start: int, stop: int, least: float) -> None:
    """Aim with g in place of y. FORCE gets rho, raised to `least` g / a to keep the digits of a."""
    a, g, rho = rows[CONSENSUS, start:stop], rows[GRADIENT, start:], rows[RHO, start:]
    v, firm = rows[TARGET, start:], rows[FORCE, start:]
    for i in range(len(a)):
        firm[i] = max(rho[i], min(least * abs(g[i]) / (abs(a[i]) + 1e-150), 1e12 * rho[i]))
        v[i] = a[i] + g[i] / firm[i]


@kernel
def advance(
    rows: np.ndarray,
    parts: np.ndarray,
    parameters: tuple,
    system: System,
    factor: int,
    solve: int,
    moves: np.ndarray,
    state: np.ndarray,
    history: np.ndarray,
) -> tuple[int, int]:
    """Iterate once for each row of `history`, which gets both residuals and their threshold.

    Returns why it stopped, and how many iterations it finished. After TOO_FEW_DIGITS, the next
    call takes up the same iteration with the sweeps that it is given.
    """
    a, weights, forces, nothing = rows[CONSENSUS], rows[WEIGHT], rows[FORCE], moves[:0]
    sums = np.empty(4)
    for count in range(len(history)):
        if not state[HALFWAY]:
            for i in range(4):
                sums[i] = 0.0
            work_on(PROPOSE, rows, parts, parameters, moves, state, sums)
            soften(state, sums)
            work_on(WEIGH, rows, parts, parameters, moves, state, sums)
        if state[STALE]:
            state[SHARE] = sweep(factor, system, weights, nothing, nothing, nothing)
            if state[LEAST_SHARE] and not abs(state[SHARE]) >= state[LEAST_SHARE]:
                state[HALFWAY] = 1
                return TOO_FEW_DIGITS, count
        state[STALE] = state[HALFWAY] = 0
        # Solving for the move, not for z, keeps rounding relative to something that shrinks.
        sweep(solve, system, weights, forces, moves, nothing)
        move(a, moves)
        for i in range(4):
            sums[i] = 0.0
        work_on(SETTLE, rows, parts, parameters, moves, state, sums)
        primal, dual = math.sqrt(sums[0]), math.sqrt(sums[1])
        threshold = state[TOL] * math.sqrt(sums[2]) + state[FLOOR]
        threshold += _ROUNDING * math.sqrt(sums[3])
        history[count, 0], history[count, 1], history[count, 2] = primal, dual, threshold
        state[AGE] += 1
        if not primal + dual + threshold < np.inf:
            return NOT_FINITE, count + 1
        if primal <= threshold and dual <= threshold:
            return PASSED, count + 1
    return GOING, len(history)


@kernel
def move(a: np.ndarray, moves: np.ndarray) -> None:
    for i in range(len(a)):
        a[i] += moves[i]


@inner
def work_on(
    phase: int,
    rows: np.ndarray,
    parts: np.ndarray,
    parameters: tuple,
    moves: np.ndarray,
    state: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One phase for the entries of these parts, which adds what it measures to `sums`."""
    for b in range(len(parts)):
        if phase == PROPOSE:
            _propose(rows, parts[b], parameters, sums)
        elif phase == WEIGH:
            _weigh(rows, parts[b], parameters, state)
        else:
            _settle(rows, parts[b], moves, sums)


@inner
def _propose(rows: np.ndarray, part: np.ndarray, parameters: tuple, sums: np.ndarray) -> None:
    """The measurement's or the prior's step."""
    start, stop = part[START], part[STOP]
    if part[PROX]:
        codes, forms, table = parameters[part[SLOT]]
        v, rho, u = rows[TARGET, start:stop], rows[RHO, start:stop], rows[POINT, start:stop]
        call_prox(part[PROX], (codes, forms, table, v, rho, rows[CONSENSUS, start:stop], u))
    if not part[DIRECT]:
        squares, work, count = _passes.subgradients(rows, start, stop)
        if part[HAS_CORNERS]:
            sums[0], sums[1], sums[2] = sums[0] + squares, sums[1] + work, sums[2] + count


@kernel
def soften(state: np.ndarray, sums: np.ndarray) -> None:
    """Round corners by as much as a typical entry is unsettled; at first, by its whole cost."""
    squares, work, count, last = sums[0], sums[1], max(sums[2], 1.0), state[SOFTNESS]
    softness = state[CAUTION] * math.sqrt(squares / count)
    if state[AGE] > 1:
        softness = min(max(softness, state[FASTEST] * last), 100 * last, state[SOFTEST])
    else:
        state[SOFTEST] = softness = softness + 0.3 * work / count
    state[SOFTNESS] = max(softness, 1e-150)


@inner
def _weigh(rows: np.ndarray, part: np.ndarray, parameters: tuple, state: np.ndarray) -> None:
    """Leave weights and forces for the consensus step."""
    start, stop = part[START], part[STOP]
    if part[DIRECT]:
        _passes.push_direct(rows, start, stop)
        return
    if part[CURVATURE] and (state[AGE] or not part[HAS_CORNERS]):
        codes, forms, table = parameters[part[SLOT]]
        v, rho, u = rows[TARGET, start:stop], rows[RHO, start:stop], rows[POINT, start:stop]
        a, out, softness = rows[CONSENSUS, start:stop], rows[FORCE, start:stop], state[SOFTNESS]
        call_curvature(part[CURVATURE], (codes, forms, table, v, rho, a, u, softness, out))
        _passes.follow(rows, start, stop, state[STRIDE], state[HEADROOM])
        state[STALE] = 1
    else:
        _passes.relax(rows, start, stop)
    _passes.push(rows, start, stop)


@inner
def _settle(rows: np.ndarray, part: np.ndarray, moves: np.ndarray, sums: np.ndarray) -> None:
    start, stop = part[START], part[STOP]
    if part[DIRECT]:
        _passes.settle_direct(rows, start, stop, moves, sums)
    else:
        _passes.settle(rows, start, stop, moves, part[CURVATURE] * part[HAS_CORNERS] != 0, sums)
        _passes.aim(rows, start, stop)
