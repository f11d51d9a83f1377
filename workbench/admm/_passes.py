"""The compiled passes over one block's iterates, which are a stretch of each row of one array.

An entry whose penalty is a plain quadratic, a pin or nothing at all needs no copy: the consensus
step takes it exactly. Such an entry is `direct`, and has a centre that is not NaN.
"""

import numpy as np

from workbench._numerics.compiled import inner, inner_summing

(
    CONSENSUS,  # a = M z
    MULTIPLIER,  # y, signed so that it tends to a subgradient of f
    WEIGHT,  # the consensus step's: rho, or a direct entry's own
    FORCE,  # on the consensus step
    CENTRE,
    SCALE,  # the curvature that makes this entry's residuals free of units
    RHO,
    TARGET,  # the proximal step's argument
    POINT,  # u, the proximal step's result
    GRADIENT,  # g, the subgradient of f at u that the step certifies
    RELAXATION,
    OLD_POINT,
    OLD_GRADIENT,
) = range(13)
ROWS = 13


@inner
def aim(rows: np.ndarray, start: int, stop: int) -> None:
    a, y = rows[CONSENSUS, start:stop], rows[MULTIPLIER, start:]
    rho, v = rows[RHO, start:], rows[TARGET, start:]
    for i in range(len(a)):
        v[i] = a[i] + y[i] / rho[i]


@inner_summing
def subgradients(rows: np.ndarray, start: int, stop: int) -> tuple[float, float, float]:
    """After the proximal step, find g. Returns three sums over the entries that are not direct:
    of (rho (u - a)^2)^2, of |g a|, and of 1."""
    a, y, rho = rows[CONSENSUS, start:stop], rows[MULTIPLIER, start:], rows[RHO, start:]
    u, gradient, centre = rows[POINT, start:], rows[GRADIENT, start:], rows[CENTRE, start:]
    squares = work = count = 0.0
    for i in range(len(a)):
        split, away = centre[i] != centre[i], u[i] - a[i]
        away = away if split else 0.0
        gradient[i] = slope = y[i] - rho[i] * away
        squares += (rho[i] * away * away) ** 2
        work += abs(slope * a[i]) * (1.0 if split else 0.0)
        count += 1.0 if split else 0.0
    return squares, work, count


@inner
def follow(rows: np.ndarray, start: int, stop: int, stride: float, headroom: float) -> None:
    """Move rho towards the curvature that was left in FORCE, and put the entry's force there.

    With a steady rho the force is that of relaxation 2, which is Newton's step. That would bounce
    off a kink for ever, so as rho rises it turns into the method of multipliers, and as rho falls
    into a proximal step. Rho multiplies the rounding of a, and 1 / rho that of y; `headroom` caps
    both factors.
    """
    a, u, g = rows[CONSENSUS, start:stop], rows[POINT, start:], rows[GRADIENT, start:]
    rho, force, scale = rows[RHO, start:], rows[FORCE, start:], rows[SCALE, start:]
    y, floor, shrink = rows[MULTIPLIER, start:], 1 / headroom, 1 / stride
    for i in range(len(a)):
        old, own, wanted = rho[i], scale[i], force[i]
        wanted = min(max(wanted, old * shrink), old * stride) if wanted == wanted else old
        natural = (max(abs(g[i]), abs(y[i])) + 1e-150 * old) / (abs(a[i]) + 1e-150)
        highest = min(max(headroom * natural, own), 1e40 * own)
        lowest = max(floor * min(natural, own), 1e-30 * own)
        new = min(max(wanted, min(lowest, old * stride)), max(highest, old * shrink))
        kept = min(old, wanted) / max(old, wanted)
        pull = max(new - old, 0.0) + min(old, new) * kept
        rho[i], force[i] = new, pull * (u[i] - a[i]) - g[i]


@inner
def relax(rows: np.ndarray, start: int, stop: int) -> None:
    """The force of each entry, for the rho and relaxation that it has."""
    a, u, g = rows[CONSENSUS, start:stop], rows[POINT, start:], rows[GRADIENT, start:]
    rho, force, relaxation = rows[RHO, start:], rows[FORCE, start:], rows[RELAXATION, start:]
    for i in range(len(a)):
        force[i] = (relaxation[i] - 1) * rho[i] * (u[i] - a[i]) - g[i]


@inner
def push(rows: np.ndarray, start: int, stop: int) -> None:
    """Give the consensus step each entry's rho and force, or a direct entry's own."""
    a, centre, rho = rows[CONSENSUS, start:stop], rows[CENTRE, start:], rows[RHO, start:]
    weight, force = rows[WEIGHT, start:], rows[FORCE, start:]
    for i in range(len(a)):
        split, held, split_force, split_weight = centre[i] != centre[i], weight[i], force[i], rho[i]
        direct_force = (centre[i] - a[i]) * (held if held < np.inf else 1.0)
        force[i] = split_force if split else direct_force
        weight[i] = split_weight if split else held


@inner
def push_direct(rows: np.ndarray, start: int, stop: int) -> None:
    a, centre = rows[CONSENSUS, start:stop], rows[CENTRE, start:]
    weight, force = rows[WEIGHT, start:], rows[FORCE, start:]
    for i in range(len(a)):
        force[i] = (centre[i] - a[i]) * (weight[i] if weight[i] < np.inf else 1.0)


@inner_summing
def settle(
    rows: np.ndarray, start: int, stop: int, moves: np.ndarray, rounded: bool, squares: np.ndarray
) -> None:
    """After a has moved: update y, and add to `squares` the squared, scaled norms of the primal
    residual u - a, the dual residual g - y, the multiplier, and a.

    The rho of a `rounded` block is tiny on a linear piece, where u - a means little, and huge at a
    kink, where g - y does; so it takes the place of the scale there.
    """
    a, y, moved = rows[CONSENSUS, start:stop], rows[MULTIPLIER, start:], moves[start:]
    weight, force, centre = rows[WEIGHT, start:], rows[FORCE, start:], rows[CENTRE, start:]
    u, gradient, scale = rows[POINT, start:], rows[GRADIENT, start:], rows[SCALE, start:]
    for i in range(len(a)):
        pull = weight[i] * moved[i] - force[i]
        y[i] = pull if weight[i] < np.inf else 0.0
    primal = dual = multiplier = consensus = 0.0
    for i in range(len(a)):
        split, own, rho = centre[i] != centre[i], scale[i], weight[i]
        own = own if split else rho if rho < np.inf else 0.0
        inverse = 1 / own if own > 0 else 0.0
        away, turn, move = u[i] - a[i], gradient[i] - y[i], moved[i]
        primal += (min(own, rho) if rounded else own) * (away if split else move) ** 2
        stiffest = max(own, rho) if rounded else own
        dual += turn * turn / stiffest if split else own * move * move
        multiplier += inverse * y[i] ** 2
        consensus += own * a[i] ** 2
    squares[0] += primal
    squares[1] += dual
    squares[2] += multiplier
    squares[3] += consensus


@inner_summing
def settle_direct(
    rows: np.ndarray, start: int, stop: int, moves: np.ndarray, squares: np.ndarray
) -> None:
    """The same if every entry is direct. Its copy is the old a, so both residuals are its move."""
    a, moved = rows[CONSENSUS, start:stop], moves[start:]
    weight, centre = rows[WEIGHT, start:], rows[CENTRE, start:]
    residual = multiplier = consensus = 0.0
    for i in range(len(a)):
        own = weight[i] if weight[i] < np.inf else 0.0
        residual += own * moved[i] * moved[i]
        multiplier += own * (a[i] - centre[i]) * (a[i] - centre[i])
        consensus += own * a[i] * a[i]
    squares[0] += residual
    squares[1] += residual
    squares[2] += multiplier
    squares[3] += consensus
