"""Minimise a cost whose slopes are more trustworthy than its values, in cautious steps."""

from collections.abc import Callable

import numpy as np

from workbench.fitting._search.minimise import LOG_RANGE, Cost, Minimum, widths_at

# At a point: the cost, whether that is to be trusted, and a cheap cost with the same slopes there.
Evaluate = Callable[[np.ndarray], tuple[float, bool, Cost]]

TOL = 0.02  # a distance in standard errors
_PROBE = 0.15  # of a width: the step for differences of slopes
_SLACK = 0.05  # a rise in cost that is no more than its error


def descend(evaluate: Evaluate, start: np.ndarray, logarithmic: np.ndarray) -> Minimum:
    """BFGS within a trust region, whose radius doubles while full steps succeed."""
    point = start
    value, trusted, nearby = evaluate(start)
    guess = np.where(logarithmic | (start == 0), 1.0, np.abs(start) / 10)
    widths = widths_at(nearby, point, guess, logarithmic)
    slopes = _slopes(nearby, point, widths)
    inverse = np.diag(widths**2)
    radius = 1.0
    converged = False
    for _ in range(60 + 10 * len(point)):
        step = -inverse @ slopes
        if not np.isfinite(step).all() or radius < 1e-3:
            break
        if converged := -step @ slopes < TOL**2 and np.abs(slopes * widths).max() < 10 * TOL:
            break
        # Any other parameter has no natural unit, but its width is one of a kind.
        length = np.abs(step / np.where(logarithmic, 1, 10 * widths)).max()
        step *= min(radius / length, 1)
        if (point + step < start - LOG_RANGE)[logarithmic].any():
            break
        trial, trial_trusted, near_trial = evaluate(point + step)
        if not trial < np.inf or (trusted and trial > value + _SLACK):
            radius = min(radius, length) / 4
            continue
        point = point + step
        value = trial
        trusted = trial_trusted
        nearby = near_trial
        before = slopes
        slopes = _slopes(nearby, point, widths)
        radius = min(2 * radius, 2 if length < radius else 64) if trial_trusted else min(radius, 1)
        if (curvature := step @ (slopes - before)) > 0:
            update = np.eye(len(step)) - np.outer(step, slopes - before) / curvature
            inverse = update @ inverse @ update.T + np.outer(step, step) / curvature
        else:
            inverse *= 2
        widths = np.minimum(np.sqrt(inverse.diagonal()), np.where(logarithmic, 1, np.inf))
    widths, hessian = _curvature(evaluate, point, nearby, slopes, widths, logarithmic)
    # A probe that reached another of the cost's branches shows as a negative curvature.
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > -0.02):
        hessian = np.linalg.inv(inverse / widths / widths[:, None])
    return Minimum(point, bool(converged and trusted), widths, hessian)


def _slopes(cost: Cost, point: np.ndarray, widths: np.ndarray) -> np.ndarray:
    steps = 1e-3 * np.diag(widths)
    return np.array([cost(point + step) - cost(point - step) for step in steps]) / (2e-3 * widths)


def _curvature(
    evaluate: Evaluate,
    point: np.ndarray,
    nearby: Cost,
    slopes: np.ndarray,
    widths: np.ndarray,
    logarithmic: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's standard error given the others, and the Hessian in those units."""
    rows = []
    for step in _PROBE * np.diag(widths):
        rows.append(
            (_slopes(evaluate(point + step)[2], point + step, widths) - slopes) / step.sum()
        )
        nearby(point)  # the next search for sites starts from this point's
    hessian = (np.array(rows) + np.transpose(rows)) / 2
    curved = hessian.diagonal() > 0
    widths = np.where(curved, np.where(curved, hessian.diagonal(), 1) ** -0.5, widths)
    widths = np.minimum(widths, np.where(logarithmic, 1, np.inf))
    return widths, hessian * widths * widths[:, None]
