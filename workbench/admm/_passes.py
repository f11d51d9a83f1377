"""The compiled passes over one block's iterates, which are the rows of a (10, M) array."""

import math

import numpy as np

from workbench._numerics.compiled import inlined, kernel, summing_kernel

(
    CONSENSUS,  # a = M z
    MULTIPLIER,  # y, signed so that it tends to a subgradient of f
    RHO,
    RELAXATION,
    SCALE,  # the curvature that makes this entry's residuals free of units
    POINT,  # u, the proximal step's result
    GRADIENT,  # g, the subgradient of f at u that the step certifies
    OLD_POINT,
    OLD_GRADIENT,
    MESSAGE,  # in turn the proximal step's argument and the consensus step's force
) = range(10)
ROWS = 10
# The largest factor by which rho may move, the least rho / scale, and the largest rho |a| / |y|.
Limits = tuple[float, float, float]

_HIGHEST = 1e10  # rho / scale; beyond it the consensus solve keeps too few digits
_ROUNDING = 1e-14


@kernel
def aim(rows: np.ndarray) -> None:
    """The argument of the proximal step: a + y / rho."""
    a, y, rho, v = rows[CONSENSUS], rows[MULTIPLIER], rows[RHO], rows[MESSAGE]
    for i in range(len(a)):
        v[i] = a[i] + y[i] / rho[i]


@kernel
def propose(rows: np.ndarray) -> None:
    """After the proximal step: its subgradient, and the force that it puts on the consensus."""
    a, y, rho, u = rows[CONSENSUS], rows[MULTIPLIER], rows[RHO], rows[POINT]
    relaxation, gradient, force = rows[RELAXATION], rows[GRADIENT], rows[MESSAGE]
    for i in range(len(a)):
        pull = rho[i] * (u[i] - a[i])
        gradient[i] = y[i] - pull
        force[i] = relaxation[i] * pull - y[i]


@summing_kernel
def settle(rows: np.ndarray, move: np.ndarray, squares: np.ndarray) -> None:
    """After the consensus has moved: update a and y, and add to `squares` the squared, scaled
    norms of the primal residual u - a, the dual residual g - y, the multiplier, and a."""
    a, y, rho, force = rows[CONSENSUS], rows[MULTIPLIER], rows[RHO], rows[MESSAGE]
    moved = move.ravel()
    for i in range(len(a)):
        a[i] += moved[i]
        y[i] = rho[i] * moved[i] - force[i]
    u, gradient, scale = rows[POINT], rows[GRADIENT], rows[SCALE]
    primal = dual = multiplier = consensus = 0.0
    for i in range(len(a)):
        inverse = 1 / scale[i]
        primal += scale[i] * (u[i] - a[i]) ** 2
        dual += inverse * (gradient[i] - y[i]) ** 2
        multiplier += inverse * y[i] ** 2
        consensus += scale[i] * a[i] ** 2
    squares[0] += primal
    squares[1] += dual
    squares[2] += multiplier
    squares[3] += consensus


@inlined
def _retuned(
    rho: float,
    scale: float,
    moved: float,
    turned: float,
    together: float,
    size: float,
    pull: float,
    limits: Limits,
) -> tuple[float, float]:
    """A new rho and relaxation from du^2, dg^2, du dg, a^2 and y^2, summed over a group.

    Rho moves, by at most the factor `stride`, towards the secant curvature |dg| / |du|: up at a
    kink, down on a linear piece, and to the true curvature where there is one. The relaxation is
    2 where rho matches the curvature, which is then Newton's step, and 1 where it cannot.
    """
    stride, lowest, headroom = limits
    noise = _ROUNDING**2 * (size * rho * rho + pull) + 1e-300
    wanted = math.sqrt((turned + noise) / (moved * rho * rho + noise))
    if together < 0:  # negative curvature: only a much larger rho is stable
        wanted *= 8
    highest = min(max(headroom * math.sqrt(pull / (size + 1e-300)), scale), _HIGHEST * scale)
    rho = max(min(rho * min(max(wanted, 1 / stride), stride), highest), lowest * scale)
    match = 2 * rho * together / (moved * rho * rho + turned + 1e-300)
    return rho, 1 + max(match, 0.0)


@kernel
def retune_entries(rows: np.ndarray, limits: Limits) -> None:
    a, y, rho, relaxation = rows[CONSENSUS], rows[MULTIPLIER], rows[RHO], rows[RELAXATION]
    u, old_u, g, old_g = rows[POINT], rows[OLD_POINT], rows[GRADIENT], rows[OLD_GRADIENT]
    scale = rows[SCALE]
    for i in range(len(a)):
        du, dg = u[i] - old_u[i], g[i] - old_g[i]
        rho[i], relaxation[i] = _retuned(
            rho[i], scale[i], du * du, dg * dg, du * dg, a[i] ** 2, y[i] ** 2, limits
        )
    remember(rows)


@summing_kernel
def retune_groups(rows: np.ndarray, down: int, across: int, limits: Limits, damping: float) -> None:
    """The same with one rho for each of down x across groups; `rows` is (10, n, P) here.

    Each of `down` and `across` is 1 or its axis's whole length. Rho moves by the power
    `damping` of the wanted factor.
    """
    length, width = rows.shape[1:]
    sums = np.zeros((down, 5, width))
    for n in range(length):
        total = sums[min(n, down - 1)]
        for p in range(width):
            du = rows[POINT, n, p] - rows[OLD_POINT, n, p]
            dg = rows[GRADIENT, n, p] - rows[OLD_GRADIENT, n, p]
            total[0, p] += du * du
            total[1, p] += dg * dg
            total[2, p] += du * dg
        for p in range(width):
            total[3, p] += rows[CONSENSUS, n, p] ** 2
            total[4, p] += rows[MULTIPLIER, n, p] ** 2
    tuned = np.empty((2, down, width))
    for n in range(down):
        for p in range(across):
            s = sums[n, :, p].copy() if across > 1 else sums[n].sum(axis=1)
            old, scale = rows[RHO, n, p], rows[SCALE, n, p]
            rho, relaxation = _retuned(old, scale, s[0], s[1], s[2], s[3], s[4], limits)
            last = p + 1 if across > 1 else width
            tuned[0, n, p:last] = old * (rho / old) ** damping
            tuned[1, n, p:last] = relaxation if damping == 1 else 1.5
    for n in range(length):
        for p in range(width):
            rows[RHO, n, p] = tuned[0, min(n, down - 1), p]
            rows[RELAXATION, n, p] = tuned[1, min(n, down - 1), p]
    remember(rows.reshape(ROWS, -1))


@kernel
def remember(rows: np.ndarray) -> None:
    """Keep u and g for the next secant."""
    u, old_u, g, old_g = rows[POINT], rows[OLD_POINT], rows[GRADIENT], rows[OLD_GRADIENT]
    for i in range(len(u)):
        old_u[i] = u[i]
        old_g[i] = g[i]
