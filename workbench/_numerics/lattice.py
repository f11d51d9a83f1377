"""Filtering and smoothing of a scalar state on evenly spaced points (Kitagawa, 1987).

    predicted_n = filtered_(n-1) M_n,    filtered_n is proportional to predicted_n p(y_n | x),
    smoothed_n = filtered_n * M_(n+1) (smoothed_(n+1) / predicted_(n+1)),    for the moves M.

Probabilities are (..., G) for G points; leading axes hold models that are filtered together.
"""

from collections.abc import Callable, Iterator

import numpy as np

from workbench._numerics.law import Law

# Time n -> the (..., G, G) probabilities of a move into it from each point to each.
Moves = Callable[[int], np.ndarray]
_NARROW = 0.45  # a variance, in squared spacings, below which the trapezoidal rule is 0.5% out


def spread(law: Law, origins: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(origins, points): the probability that a step from each origin ends at each point."""
    spacing = points[1] - points[0]
    steps = points - origins[:, None]
    if law._smooth and law.has_density:  # the trapezoidal rule then converges geometrically
        return spacing * np.exp(law.log_density(steps.reshape(-1, 1))).reshape(steps.shape)
    chance, place = law._atom()
    # The point mass is shared between its two neighbours, which keeps its mean.
    nearness = 1 - np.abs(steps - place) / spacing
    masses = chance * np.where(nearness > 1e-9, nearness, 0)
    if np.all(chance == 1):
        return masses
    below, above = law._tails(np.hstack([steps - spacing / 2, steps[:, -1:] + spacing / 2]))
    # Differences of the smaller tail keep their digits, though rounding can make a zero negative.
    cells = np.where(below[:, 1:] < above[:, 1:], np.diff(below), -np.diff(above))
    return masses + np.maximum(cells, 0)


def move(law: Law, transition: float, points: np.ndarray) -> np.ndarray:
    """(G, G): `spread` for x_n = transition x_(n-1) + w."""
    if transition != 1:
        return spread(law, transition * points, points)
    offsets = (points[1] - points[0]) * np.arange(1 - len(points), len(points))
    share = law.covariance.item() / (points[1] - points[0]) ** 2
    if law._smooth and share < _NARROW and law.mean.item() == 0:
        # The density falls between the points, so a walk to the neighbours keeps its variance.
        row = np.pad([share / 2, 1 - share, share / 2], len(points) - 2)
    else:
        row = spread(law, np.zeros(1), offsets)[0]
    # Every row is this one, shifted.
    return np.lib.stride_tricks.sliding_window_view(row, len(points))[::-1].copy()


def forward(
    first: np.ndarray, moves: Moves, log_likelihoods: Iterator[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each time: the predicted and the filtered probabilities, and log p(y_n | the past).

    Where the data are impossible, the last is not finite.
    """
    filtered = first
    for n, logs in enumerate(log_likelihoods):
        predicted = filtered @ moves(n) if n else first
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(predicted) + logs
            peak = logs.max(axis=-1, keepdims=True)
            filtered = np.exp(logs - peak)
        total = filtered.sum(axis=-1, keepdims=True)
        filtered /= total
        yield predicted, filtered, (peak + np.log(total))[..., 0]


def backward(
    predicted: np.ndarray, filtered: np.ndarray, moves: Moves, lag: int | None = None
) -> np.ndarray:
    """The (N, ..., G) probabilities given all the data, or those up to `lag` times ahead."""
    length = len(filtered)
    smoothed = filtered.copy()
    # Each sweep lets every state see one time further; backwards, one sweep shows it all.
    for sweep in [range(length - 2, -1, -1)] if lag is None else [range(length - 1)] * lag:
        for n in sweep:
            revision = smoothed[n + 1] / np.maximum(predicted[n + 1], 1e-300)
            smoothed[n] = filtered[n] * (revision @ moves(n + 1).swapaxes(-1, -2))
    return smoothed


def draw_backward(
    filtered: np.ndarray, moves: Moves, rng: np.random.Generator, count: int
) -> np.ndarray:
    """(N, count): the points of whole paths, given the (N, G) filtered probabilities.

    p(x_n | x_(n+1), y) is proportional to filtered(x_n) move(x_n, x_(n+1)).
    """
    length, size = filtered.shape
    paths = np.empty((length, count), np.int32)
    paths[-1] = rng.choice(size, count, p=filtered[-1])
    for n in range(length - 2, -1, -1):
        # Paths share few points. Their distribution functions, end to end, need one search.
        taken = np.bincount(paths[n + 1], minlength=size) > 0
        row = (taken.cumsum() - 1)[paths[n + 1]]
        weights = filtered[n] * moves(n + 1).T[taken]
        below = np.cumsum(weights / weights.sum(axis=1, keepdims=True))
        paths[n] = below.searchsorted(row + rng.uniform(1e-9, 1 - 1e-9, count)) % size
    return paths
