"""Whether a cloud of particles has collapsed, so that it no longer describes the posterior."""

from typing import Any

import numpy as np

_LONE = 1.3  # an effective sample size (ESS) at which one particle has seven eighths of the weight
_FAR = 15.0  # the log ratio of the heaviest particle's weight to the fifth's
_FEW_VALUES = 3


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
    if not model.has_density and _frozen(model, paths).mean(axis=0).max() > 0.5:
        return f"The particles collapsed onto a few values at most times; {model.remedy}."
    return ""


def _frozen(model: Any, paths: np.ndarray) -> np.ndarray:
    """(N, K): where resampling has left a few values of a state that the prior does not pin."""
    frozen = (np.diff(np.sort(paths, axis=1), axis=1) != 0).sum(axis=1) < _FEW_VALUES
    if model.jumps:
        return frozen & paths.all(axis=1)  # that nothing has jumped yet can be all but sure
    uncertain = np.zeros(paths.shape[2], bool)
    for n, law in enumerate(model.laws):
        fresh = law is None or np.diagonal(law.covariance) > 0
        uncertain = (model.carry[n] != 0) @ uncertain | fresh
        frozen[n] &= uncertain
    return frozen
