"""Covariances that may be singular, as independent entries after a triangular matrix."""

import contextlib

import numpy as np

_PLAINLY_POSITIVE = 1e-6  # a pivot of the correlation matrix that needs no closer look
_LARGE_MULTIPLE = 100
_ROUNDING = 4 * np.finfo(float).eps


def decorrelate(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit lower-triangular U and variances d with U covariance U' = diag(d), on the last axes.

    U has determinant 1, so the entries of U r are independent and keep the density of r. An entry
    that the earlier ones determine, to rounding, gets a variance of exactly 0. Raises
    `LinAlgError` unless the matrix is positive semidefinite.
    """
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    # As correlations, so that components in very different units keep their digits.
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = covariance / sd[..., None] / sd[..., None, :]
    unmix, pivots = _by_cholesky(correlation) or _by_elimination(correlation)
    return unmix * sd[..., None] / sd[..., None, :], pivots * sd**2


def whitening(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that decorrelates a Gaussian, and its entries' precisions; infinite if exact.

    Where U would be large it is triangular in another order, the widest entry first: a wide entry
    less a huge multiple of a narrow one would lose its own digits.
    """
    unmix, variances = decorrelate(covariance)
    if np.abs(unmix).max(initial=0) > _LARGE_MULTIPLE:
        order = _widest_first(covariance)
        back = np.argsort(order, axis=-1)
        with contextlib.suppress(np.linalg.LinAlgError):  # it is semidefinite only just
            unmix, variances = decorrelate(_reordered(covariance, order))
            unmix = _reordered(unmix, back)
            variances = np.take_along_axis(variances, back, -1)
    return unmix, np.asarray(precision(variances))


def square_root(covariance: np.ndarray) -> np.ndarray:
    """Lower-triangular S with S S' = covariance; Cholesky's factor, if that exists."""
    unmix, variances = decorrelate(covariance)
    return np.tril(np.linalg.inv(unmix)) * np.sqrt(variances)[..., None, :]


def triangular_root(factor: np.ndarray) -> np.ndarray:
    """Lower-triangular (K, K) L with L L' = F F', by the QR decomposition of (K, M >= K) F."""
    return np.transpose(np.linalg.qr(factor.T, mode="r"))


def precision(variance: np.ndarray | float) -> np.ndarray | float:
    if type(variance) is float and variance:
        return 1 / abs(variance)
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(1.0, np.abs(variance))  # -0.0 is zero too


def _widest_first(covariance: np.ndarray) -> np.ndarray:
    """The order in which each entry has the largest variance given those before it."""
    rest = covariance.reshape(-1, *covariance.shape[-2:]).copy()
    each = np.arange(len(rest))
    order = np.empty(rest.shape[:2], int)
    left = np.diagonal(rest, axis1=1, axis2=2)
    noise = _ROUNDING * rest.shape[1] * left
    for k in range(rest.shape[1]):
        widths = np.where(left > noise, left, 0)
        widths[each[:, None], order[:, :k]] = -1
        order[:, k] = widest = widths.argmax(axis=1)
        column = rest[each, widest]
        pivot = widths[each, widest]
        rest -= column[:, None] * (column / np.where(pivot > 0, pivot, np.inf)[:, None])[..., None]
    return order.reshape(covariance.shape[:-1])


def _reordered(matrices: np.ndarray, order: np.ndarray) -> np.ndarray:
    rows = np.take_along_axis(matrices, order[..., None], -2)
    return np.take_along_axis(rows, order[..., None, :], -1)


def _by_cholesky(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    try:
        factor = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return None
    roots = np.diagonal(factor, axis1=-2, axis2=-1)
    if roots.min(initial=1) ** 2 < _PLAINLY_POSITIVE:
        return None
    return np.tril(np.linalg.inv(factor / roots[..., None, :])), roots**2


def _by_elimination(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = correlation.shape[-1]
    rest = correlation.copy()
    unmix = np.broadcast_to(np.eye(size), rest.shape).copy()
    pivots = np.empty(rest.shape[:-1])
    for k in range(size):
        # Each row's rounding has grown with the multiples that were subtracted from it.
        growth = np.abs(unmix[..., k:, :]).sum(axis=-1)
        noise = _ROUNDING * size * growth[..., 0] ** 2
        column = rest[..., k:, k]
        exact = column[..., 0] <= noise
        allowed = np.sqrt(10 * noise)[..., None] * growth
        if (column[..., 0] < -1e3 * noise).any() or (np.abs(column) > allowed)[exact].any():
            raise np.linalg.LinAlgError("the matrix is not positive semidefinite")
        pivots[..., k] = np.where(exact, 0, column[..., 0])
        shares = (column[..., 1:] / np.where(exact, np.inf, column[..., 0])[..., None])[..., None]
        unmix[..., k + 1 :, :] -= shares * unmix[..., k, None, :]
        rest[..., k + 1 :, :] -= shares * rest[..., k, None, :]
    return unmix, pivots
