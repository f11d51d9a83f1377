"""The course that reaction times or spikes take by themselves, whatever the outcomes do.

Their level follows a walk of either kind and of any size, from a free start. The course is its
posterior mean, averaged over kinds and sizes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench import Problem, measurements, priors
from workbench._numerics import lattice
from workbench.analysis._curves import walks

_SIZES = np.geomspace(0.2, 20, 9)  # of the walk, in sds of the noise
_POINTS = 81
_MOST_BLOCKS = 1000
_DOF = 8  # of the noise, so that one lapse of attention is not taken for two jumps
_EVIDENCE = 3.0  # the Bayes factor at which a level counts as changing


@dataclass(frozen=True, eq=False)
class Course:
    """values = offset + gain * walk + noise of the given variance.

    Attributes:
        walk: (N,) the posterior mean of a unit walk, from 0.
        doubt: the share of the walk's spread that the values leave unknown.
    """

    walk: np.ndarray
    doubt: float
    gain: float
    offset: float
    variance: float


def log_times(rt: np.ndarray) -> np.ndarray:
    """Standardised logarithms, which are the same in seconds as in milliseconds."""
    logs = np.log(rt)
    return ((logs - np.nanmean(logs)) / np.nanstd(logs)).round(9)


def log_rates(rates: np.ndarray) -> np.ndarray:
    """Counts vary more than Poisson's law allows, so their logarithms get a noise of their own."""
    return np.log((rates + 0.5) / (np.nanmean(rates) + 0.5))


def follow(values: np.ndarray) -> Course | None:
    """The course of (N,) values that vary, or None if their level does not change."""
    size = -(-len(values) // _MOST_BLOCKS)
    sums, counts = walks.pooled(values, size)
    means = sums / np.where(counts > 0, counts, np.nan)
    seen = means[counts > 0]
    low, high = np.quantile(seen, [0.01, 0.99])
    if high == low:
        return None
    # Differences of neighbours hold the noise, and next to nothing of the walk.
    gaps = np.abs(np.diff(seen))
    # Their mean resists outliers, but understates the noise of sparse counts, which often tie.
    sparse = np.mean(gaps == 0) > 0.25
    noise = np.sqrt(np.mean(gaps**2) / 2) if sparse else gaps.mean() * np.sqrt(np.pi) / 2
    points = np.linspace(low, high, _POINTS)
    model = Problem(
        measurements.StudentT(means, dof=_DOF, scale=0.9 * noise), priors.Gaussian()
    ).state_space()
    changing = [
        walks.move(kind, len(means), points / (gain * noise))
        for kind in walks.KINDS
        for gain in _SIZES
    ]
    moves = np.array([np.eye(_POINTS), *changing])
    moves /= moves.sum(axis=-1, keepdims=True)
    passes = lattice.forward(
        np.full((len(moves), 1, _POINTS), 1 / _POINTS),
        lambda _: moves,
        (model.log_likelihood(n, points[:, None]) for n in range(len(means))),
    )
    predicted, filtered, gained = map(np.array, zip(*passes, strict=True))
    still, *evidence = gained.sum(axis=0)[:, 0]
    if special.logsumexp(evidence) - np.log(len(evidence)) < still + np.log(_EVIDENCE):
        return None
    smoothed = lattice.backward(predicted[:, 1:], filtered[:, 1:], lambda _: moves[1:])
    shares = special.softmax(evidence) @ smoothed[:, :, 0]
    level = shares @ points
    # What is unknown about the mean of the level is no doubt about its shape.
    unknown = max(np.mean(shares @ points**2 - level**2) - noise**2 / len(seen), 0.0)
    spread = level.var() + unknown
    gain = np.sqrt(spread / walks.SPREAD)
    level = np.interp(np.arange(len(values)), size * np.arange(len(means)) + (size - 1) / 2, level)
    variance = float(np.nanvar(values - level))
    return Course((level - level[0]) / gain, unknown / spread, gain, level[0], variance)
