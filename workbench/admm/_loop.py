"""The ADMM loop, compiled. It sees only blocks f(M z), and knows no model by name."""

import math

import numpy as np

from workbench._numerics.compiled import inner, kernel
from workbench._numerics.corners import call_curvature, call_prox
from workbench._numerics.sweeps.layout import System, call_sweep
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
    squares = np.empty(4)
    for count in range(len(history)):
        if not state[HALFWAY]:
            _propose(rows, parts, parameters, state)
        if state[STALE]:
            state[SHARE] = call_sweep(factor, (system, weights, nothing, nothing, nothing))
            if state[LEAST_SHARE] and not abs(state[SHARE]) >= state[LEAST_SHARE]:
                state[HALFWAY] = 1
                return TOO_FEW_DIGITS, count
        state[STALE] = state[HALFWAY] = 0
        # Solving for the move, not for z, keeps rounding relative to something that shrinks.
        call_sweep(solve, (system, weights, forces, moves, nothing))
        for i in range(len(a)):
            a[i] += moves[i]
        for i in range(4):
            squares[i] = 0.0
        for b in range(len(parts)):
            start, stop = parts[b, START], parts[b, STOP]
            if parts[b, DIRECT]:
                _passes.settle_direct(rows, start, stop, moves, squares)
            else:
                rounded = parts[b, CURVATURE] * parts[b, HAS_CORNERS] != 0
                _passes.settle(rows, start, stop, moves, rounded, squares)
                _passes.aim(rows, start, stop)
        primal, dual = math.sqrt(squares[0]), math.sqrt(squares[1])
        threshold = state[TOL] * math.sqrt(squares[2]) + state[FLOOR]
        threshold += _ROUNDING * math.sqrt(squares[3])
        history[count, 0], history[count, 1], history[count, 2] = primal, dual, threshold
        state[AGE] += 1
        if not primal + dual + threshold < np.inf:
            return NOT_FINITE, count + 1
        if primal <= threshold and dual <= threshold:
            return PASSED, count + 1
    return GOING, len(history)


@inner
def _propose(rows: np.ndarray, parts: np.ndarray, parameters: tuple, state: np.ndarray) -> None:
    """The measurement and prior steps, which leave weights and forces for the consensus step."""
    squares = work = count = 0.0
    for b in range(len(parts)):
        start, stop = parts[b, START], parts[b, STOP]
        if parts[b, PROX]:
            codes, forms, table = parameters[parts[b, SLOT]]
            v, rho, u = rows[TARGET, start:stop], rows[RHO, start:stop], rows[POINT, start:stop]
            call_prox(parts[b, PROX], (codes, forms, table, v, rho, rows[CONSENSUS, start:stop], u))
        if not parts[b, DIRECT]:
            sums = _passes.subgradients(rows, start, stop)
            if parts[b, HAS_CORNERS]:
                squares, work, count = squares + sums[0], work + sums[1], count + sums[2]
    # Corners are rounded by as much as a typical entry is unsettled; at first, by its whole cost.
    done, last = state[AGE], state[SOFTNESS]
    softness = state[CAUTION] * math.sqrt(squares / max(count, 1.0))
    if done > 1:
        softness = min(max(softness, state[FASTEST] * last), 100 * last, state[SOFTEST])
    else:
        state[SOFTEST] = softness = softness + 0.3 * work / max(count, 1.0)
    state[SOFTNESS] = softness = max(softness, 1e-150)
    for b in range(len(parts)):
        start, stop = parts[b, START], parts[b, STOP]
        if parts[b, DIRECT]:
            _passes.push_direct(rows, start, stop)
            continue
        if parts[b, CURVATURE] and (done or not parts[b, HAS_CORNERS]):
            codes, forms, table = parameters[parts[b, SLOT]]
            v, rho, u = rows[TARGET, start:stop], rows[RHO, start:stop], rows[POINT, start:stop]
            a, out = rows[CONSENSUS, start:stop], rows[FORCE, start:stop]
            call_curvature(parts[b, CURVATURE], (codes, forms, table, v, rho, a, u, softness, out))
            _passes.follow(rows, start, stop, state[STRIDE], state[HEADROOM])
            state[STALE] = 1
        else:
            _passes.relax(rows, start, stop)
        _passes.push(rows, start, stop)
