"""Whether a cloud of particles has collapsed or fallen behind, and so is not the posterior."""

from typing import Any

import numpy as np

_LONE = 1.3  # an effective sample size (ESS) at which one particle has seven eighths of the weight
_FAR = 15.0  # the log ratio of the heaviest particle's weight to the fifth's
_FEW_VALUES = 3
_ALLOWANCE = 0.8  # of a shift's variance, which is taken off each shift
_RARITY = 4.0  # minus the log of a bound on the chance of a false alarm


def collapse(model: Any, history: Any, paths: np.ndarray) -> str:
    """What went wrong and the remedy, or "". `paths` are the (N, M, K) that the estimate uses."""
    sizes = np.array([weights.ESS for weights in history.wgts])
    lone = np.flatnonzero(sizes < _LONE)
    if model.jumps:
        # Few particles jump at a time, so one often leads after a jump, and the cloud recovers.
        # It does not if the data lie far beyond them all.
        lone = np.array([n for n in lone if np.ptp(np.sort(history.wgts[n].lw)[-5:]) > _FAR])
    if not len(lone) and (sizes < 2).mean() > 0.2:
        lone = np.flatnonzero(sizes < 2)
    if len(lone):
        return f"The particles collapsed onto one at time {lone[0]}; {model.remedy}."
    frozen = _frozen(model, paths)
    if model.has_density and frozen.any():
        time = np.argwhere(frozen)[0, 0]
        return f"The paths collapsed onto a few values at time {time}; {model.remedy}."
    if frozen.mean(axis=0).max() > 0.5:
        return f"The particles collapsed onto a few values at most times; {model.remedy}."
    return ""


def trailing(model: Any, history: Any, resample_below: float) -> str:
    """A note if the data keep moving a bootstrap filter's cloud one way, or "": a CUSUM test.

    Each observation shifts the cloud's mean by some of its sds. Under the model those shifts are a
    martingale, whose variance is the share of the cloud's variance that each removes. Where their
    cumulative sum outruns that, the posterior's path lies beyond the cloud's edge, while the
    weights may look sound.
    """
    clouds, after = np.array(history.X), np.array([weights.W for weights in history.wgts])
    before = np.full(after.shape, 1 / after.shape[1])
    sizes = np.array([weights.ESS for weights in history.wgts])
    kept = (sizes >= resample_below * after.shape[1]) & (resample_below < 1)
    before[1:][kept[:-1]] = after[:-1][kept[:-1]]
    away = clouds - clouds[:, :1]  # so that a cloud of equal values has no variance at all
    both = np.stack([before, after], axis=1)
    means = both @ away
    prior, posterior = (both @ away**2 - means**2).swapaxes(0, 1)
    prior = np.where(prior > 0, prior, np.inf)
    shifts = np.clip((means[:, 1] - means[:, 0]) / np.sqrt(prior), -1, 1)
    variances = np.maximum(np.where(prior < np.inf, 1 - posterior / prior, 0), shifts**2)
    limit = (_RARITY + np.log1p(variances.sum())) / (2 * _ALLOWANCE)
    sums = np.cumsum(np.array([shifts, -shifts]) - _ALLOWANCE * variances, axis=1)
    runs = (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)).max(axis=(0, 2))
    if not runs.max() > limit:
        return ""
    return (
        f"The particles fell behind data that the model fits badly, by time "
        f"{np.argmax(runs > limit)}; allow larger steps, or {model.remedy}."
    )


def _frozen(model: Any, paths: np.ndarray) -> np.ndarray:
    """(N, K): where resampling has left a few values of a state that the prior does not fix."""
    frozen = (np.diff(np.sort(paths, axis=1), axis=1) != 0).sum(axis=1) < _FEW_VALUES
    if not frozen.any():
        return frozen
    if model.jumps:
        # That nothing has jumped yet can be all but sure.
        return frozen & ~np.isclose(paths, _without_jumps(model)[:, None], 1e-12, 0).any(axis=1)
    uncertain = np.zeros(paths.shape[2], bool)
    for n, law in enumerate(model.laws):
        fresh = law is None or np.diagonal(law.covariance) > 0
        carry = model.model.jacobian(n, paths[n - 1, 0])
        uncertain = (carry != 0) @ uncertain | fresh
        frozen[n] &= uncertain
    return frozen


def _without_jumps(model: Any) -> np.ndarray:
    """The (N, K) path on which no step jumps."""
    path = np.zeros(model.model.shape)
    for n, law in enumerate(model.laws):
        path[n] = model.model.advance(n, path[n - 1][None]) + (law.drift if law else 0)
    return path
