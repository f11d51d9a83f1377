"""Minimise a cost whose slopes are more trustworthy than its values, in cautious steps."""

from collections.abc import Callable

import numpy as np

from workbench.fitting._search import LOG_RANGE, Cost, Minimum, widths_at

# At a point: the cost, whether that is to be trusted, and a cheap cost with the same slopes there.
Settle = Callable[[np.ndarray], tuple[float, bool, Cost]]

TOL = 0.02  # a distance in standard errors
_PROBE = 0.15  # of a width: the step for differences of slopes
_SLACK = 0.05  # a rise in cost that is no more than its error


def descend(settle: Settle, start: np.ndarray, logarithmic: np.ndarray) -> Minimum:
    """BFGS, with each logarithm held to a reach that doubles while full steps succeed."""
    point, (value, trusted, nearby) = start, settle(start)
    guess = np.where(logarithmic | (start == 0), 1.0, np.abs(start) / 10)
    widths = widths_at(nearby, point, guess, logarithmic)
    slopes, inverse = _slopes(nearby, point, widths), np.diag(widths**2)
    reach, converged = 1.0, False
    for _ in range(60 + 10 * len(point)):
        step = -inverse @ slopes
        if not np.isfinite(step).all() or reach < 1e-3:
            break
        if converged := -step @ slopes < TOL**2 and np.abs(slopes * widths).max() < 10 * TOL:
            break
        # Any other parameter has no natural unit, but its width is one of a kind.
        length = np.abs(step / np.where(logarithmic, 1, 10 * widths)).max()
        step *= min(reach / length, 1)
        if (point + step < start - LOG_RANGE)[logarithmic].any():
            break
        trial, sound, around = settle(point + step)
        if not trial < np.inf or (trusted and trial > value + _SLACK):
            reach = min(reach, length) / 4
            continue
        point, value, trusted, nearby = point + step, trial, sound, around
        before, slopes = slopes, _slopes(nearby, point, widths)
        reach = min(2 * reach, 2 if length < reach else 64) if sound else min(reach, 1)
        if (bend := step @ (slopes - before)) > 0:
            turn = np.eye(len(step)) - np.outer(step, slopes - before) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        else:
            inverse *= 2
        widths = np.minimum(np.sqrt(inverse.diagonal()), np.where(logarithmic, 1, np.inf))
    widths, hessian = _curvature(settle, point, nearby, slopes, widths, logarithmic)
    # A probe that reached another of the cost's branches shows as a negative curvature.
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > -0.02):
        hessian = np.linalg.inv(inverse / widths / widths[:, None])
    return Minimum(point, bool(converged and trusted), widths, hessian)


def _slopes(cost: Cost, point: np.ndarray, widths: np.ndarray) -> np.ndarray:
    steps = 1e-3 * np.diag(widths)
    return np.array([cost(point + step) - cost(point - step) for step in steps]) / (2e-3 * widths)


def _curvature(
    settle: Settle,
    point: np.ndarray,
    nearby: Cost,
    slopes: np.ndarray,
    widths: np.ndarray,
    logarithmic: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's standard error given the others, and the Hessian in those units."""
    rows = []
    for step in _PROBE * np.diag(widths):
        rows.append((_slopes(settle(point + step)[2], point + step, widths) - slopes) / step.sum())
        nearby(point)  # the next search for sites starts from this point's
    hessian = (np.array(rows) + np.transpose(rows)) / 2
    curved = hessian.diagonal() > 0
    widths = np.where(curved, np.where(curved, hessian.diagonal(), 1) ** -0.5, widths)
    widths = np.minimum(widths, np.where(logarithmic, 1, np.inf))
    return widths, hessian * widths * widths[:, None]
