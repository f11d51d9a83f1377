"""Moves that no gradient would make: from a start in the wrong units, off a plateau or a saddle."""

import numpy as np

from workbench.fitting._search.derivatives import Function, irregular

_CLEAR_GAIN = 10.0  # nats


def is_loose(slopes: np.ndarray, widths: np.ndarray, error: float) -> np.ndarray:
    """Where Newton's step for a logarithm is long; or where it is on the plateau towards zero.

    Expectation propagation is slow at extreme values, so it strides only from very far off.
    """
    far = np.abs(slopes * widths) > 0.5
    return far & (np.abs(slopes) > 30) if error else far | (widths > 0.5)


def scan(
    cost: Function,
    point: np.ndarray,
    least: float,
    loose: np.ndarray,
    arrays: list[np.ndarray],
    limits: np.ndarray,
    gain: float,
) -> np.ndarray:
    """Take long strides while they lower the cost, which is `least` at the point, by `gain`.

    The `loose` logarithms move together, and then one by one. In between, arrays may shrink: under
    loadings that are far too large, the gradient only crawls.
    """

    def stride_along(direction: np.ndarray) -> None:
        nonlocal point, least
        for stride in (2.0, -2.0):
            trial, value = point, least
            # Upwards it also crosses level ground, beyond which a variance matters again.
            while value <= least + (1e-3 if stride > 0 else 0):
                trial = trial + stride * direction
                value = cost(trial) if (trial == np.clip(trial, *limits)).all() else np.inf
                if value < least - gain:
                    point, least = trial, value
                elif stride < 0:
                    break

    if loose.sum() > 1:
        stride_along(loose)
    for mask in arrays:
        while (value := cost(trial := np.where(mask, point / 10, point))) < least - _CLEAR_GAIN:
            point, least = trial, value
    for index in np.flatnonzero(loose):
        stride_along(np.arange(len(point)) == index)
    return point


def nudged(cost: Function, point: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The point, moved by unequal parts of these widths.

    No gradient leaves loadings that are all zero, or parts two columns that are alike.
    """
    moved = point + 0.2 * np.copysign(widths, point) * irregular(len(point))
    return moved if cost(moved) < np.inf else point
