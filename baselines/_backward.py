"""From a particle filter's history to the posterior of the whole path.

Backward sampling (Godsill, Doucet and West, 2004) draws x_n in proportion to W_n p(x_(n+1) | x_n).
`history` is that of `particles`: for each time the (M, K) particles `X`, their weights `wgts`,
and their ancestors `A`. Paths are (N, M, K).
"""

from typing import Any

import numpy as np

# Metropolis steps for each backward draw; four times as many gain under 5% in Monte Carlo error.
_BACKWARD_STEPS = 4
_CANDIDATES = 4
_REACH = 3


def along_ancestry(history: Any, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each time's mean and covariance, under the weights of its descendants `lag` times later."""
    length = len(history.X)
    (count, size) = history.X[0].shape
    mean, covariance = np.empty((length, size)), np.empty((length, size, size))
    for seen in range(min(lag, length - 1), length):
        weights = history.wgts[seen].W
        for time in range(seen, max(seen - lag, 0) - 1, -1):
            if time == seen - lag or seen == length - 1:
                mean[time] = weights @ history.X[time]
                away = history.X[time] - mean[time]
                covariance[time] = weights * away.T @ away
            if time > max(seen - lag, 0):
                weights = np.bincount(history.A[time], weights, count)
    return mean, covariance


def ancestral_paths(history: Any) -> np.ndarray:
    """The lines of descent of the last particles, resampled to equal weights."""
    chosen = _independent(history.wgts[-1].W)
    paths = np.array(history.X)
    for time in range(len(paths) - 1, -1, -1):
        paths[time] = history.X[time][chosen]
        chosen = history.A[time][chosen] if time else chosen
    return paths


def by_density(model: Any, history: Any) -> np.ndarray:
    """Backward sampling by a few Metropolis steps from each ancestor, at a cost linear in M.

    It is the sampler of Dau and Chopin, "On backward smoothing algorithms", which `particles` has
    only from its release 0.4.
    """
    from particles import resampling

    paths = np.array(history.X)
    count = len(history.X[0])
    chosen = resampling.multinomial(history.wgts[-1].W, M=count)
    paths[-1] = history.X[-1][chosen]
    for time in range(len(paths) - 2, -1, -1):
        cloud = history.X[time]
        chosen = history.A[time + 1][chosen]
        tries = [
            (_independent(history.wgts[time].W), np.log(np.random.rand(count)))  # noqa: NPY002
            for _ in range(_BACKWARD_STEPS)
        ]
        before = cloud[np.concatenate([chosen, *(proposed for proposed, _ in tries)])]
        after = np.tile(paths[time + 1], (len(tries) + 1, 1))
        held, *others = model.logpt(time + 1, before, after).reshape(-1, count)
        for (proposed, threshold), density in zip(tries, others, strict=True):
            accepted = threshold < density - held
            chosen, held = np.where(accepted, proposed, chosen), np.where(accepted, density, held)
        paths[time] = cloud[chosen]
    return paths


def through_point_masses(model: Any, history: Any) -> np.ndarray:
    """Backward sampling for steps with a point mass, at which no other ancestor could arrive.

    A path's future is held as which entries of its steps were at the point mass, and where the
    others landed. Another ancestor then carries the future along until those landings join it to
    the old one, and is weighed by the likelihood and the steps' density up to there. Each path
    chooses between its own ancestor and a few from the filter, which leaves the backward kernel
    invariant; those that have not joined within `_REACH` times are passed over.
    """
    paths, steps = np.array(history.X), np.array(model.steps)
    length, count, size = paths.shape
    everyone = np.arange(count)
    chosen = _independent(history.wgts[-1].W)
    paths[-1], steps[-1] = paths[-1, chosen], steps[-1, chosen]
    landed = np.empty(paths.shape, bool)
    for time in range(length - 2, -1, -1):
        landed[time + 1] = _off_the_mass(model.laws[time + 1], steps[time + 1])
        proposed = _independent(history.wgts[time].W, _CANDIDATES * count).reshape(-1, count)
        candidates = np.vstack([history.A[time + 1][chosen], proposed])
        states = history.X[time][candidates]
        scores = model.rng.gumbel(size=candidates.shape)
        futures = []
        for later in range(time + 1, min(time + 1 + _REACH, length)):
            carried = model.model.advance(later, states.reshape(-1, size)).reshape(states.shape)
            step = np.where(landed[later], paths[later] - carried, steps[later])
            states = np.where(landed[later], paths[later], carried + step)
            logs = model.laws[later].log_density(step.reshape(-1, size))
            logs += model.logG(later, None, states.reshape(-1, size))
            scores += logs.reshape(scores.shape)
            futures.append((later, states, step))
        if later < length - 1:
            scores[(states != states[0]).any(axis=2)] = -np.inf
        best = scores.argmax(axis=0)
        for later, states, step in futures:
            paths[later], steps[later] = states[best, everyone], step[best, everyone]
        chosen = candidates[best, everyone]
        paths[time], steps[time] = paths[time, chosen], steps[time, chosen]
    return paths


def _off_the_mass(law: Any, steps: np.ndarray) -> np.ndarray:
    varies = np.diagonal(law.covariance) > 0
    return varies & (steps != law.drift) if law.has_point_mass else varies


def _independent(weights: np.ndarray, count: int = 0) -> np.ndarray:
    from particles import resampling

    chosen = resampling.multinomial(weights, M=count or len(weights))
    np.random.shuffle(chosen)  # noqa: NPY002
    return chosen
