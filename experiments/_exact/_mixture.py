"""The posterior of the states, as a mixture of their posteriors given something else."""

from collections.abc import Iterable

import numpy as np

from workbench import Estimate


def allot(weights: np.ndarray, total: int, rng: np.random.Generator) -> np.ndarray:
    """Whole counts that sum to `total` and on average follow the weights: systematic resampling."""
    edges = np.cumsum(weights)
    points = (np.arange(total) + rng.random()) / total * edges[-1]
    return np.bincount(np.searchsorted(edges, points), minlength=len(weights))


def mixture(weights: np.ndarray, parts: Iterable[Estimate]) -> Estimate:
    """The mean and sd of a mixture, by the law of total variance, and all its parts' draws."""
    means, variances, draws = [], [], []
    for part in parts:
        assert part.sd is not None
        means.append(part.state)
        variances.append(part.sd**2)
        if part.draws is not None:
            draws.append(part.draws)
    mean = np.average(means, axis=0, weights=weights)
    variance = np.average(variances + (means - mean) ** 2, axis=0, weights=weights)
    return Estimate(mean, np.sqrt(variance), draws=np.concatenate(draws, axis=1))
