"""Answers that share no code with the library: dense algebra, statsmodels' data and R's KFAS."""

from importlib.resources import files

import numpy as np
import pandas as pd
from scipy import linalg, stats

from workbench import Problem, measurements, priors


def nile(unit=1.0, initial_variance=1e6):
    from statsmodels.datasets import nile

    flow = nile.load().data["volume"].to_numpy() * unit
    start = "free" if initial_variance is None else priors.Gaussian(0, initial_variance * unit**2)
    return Problem(
        measurements.Gaussian(flow, variance=15099 * unit**2),
        priors.Gaussian(0, 1469.1 * unit**2),
        initial=start,
    )


def kfas(unit=1.0):
    """The problem, and KFAS's smoothed means."""
    from statsmodels.datasets import macrodata

    y = macrodata.load().data[["realgdp", "realcons", "realinv"]].diff().to_numpy()[1:].copy()
    y[:50, 0] = y[19:70, 1] = y[39:90, 2] = y[119:130, 0] = y[119:130, 2] = np.nan
    stored = files("statsmodels") / "tsa/statespace/tests/results/results_smoothing_R.csv"
    problem = Problem(
        measurements.Gaussian(y * unit, variance=unit**2),
        priors.Gaussian(0, unit**2),
        initial=priors.Gaussian(0, 1e6 * unit**2),
    )
    return problem, pd.read_csv(stored)[["alphahat1", "alphahat2", "alphahat3"]].to_numpy()


def covariances(rng, count, size):
    factor = rng.normal(size=(count, size, size + 2))
    return factor @ factor.swapaxes(1, 2) / size


def linear_gaussian(rng, length, size, channels, *, varying=True):
    """A random problem with gaps, and its means, sds and log-likelihood by conditioning."""
    count = length if varying else 1
    gain, carry = rng.normal(size=(count, channels, size)), rng.normal(size=(count, size, size)) / 2
    noise, spread = covariances(rng, count, channels), covariances(rng, count, size)
    mean, offset = rng.normal(size=(count, size)), rng.normal(size=(count, channels))
    y = 2 * rng.normal(size=(length, channels))
    y.ravel()[1:][rng.random(y.size - 1) < 0.2] = np.nan
    given = [a if varying else a[0] for a in (gain, offset, noise, mean, spread, carry)]
    problem = Problem(measurements.Gaussian(y, *given[:3]), priors.Gaussian(*given[3:5]), given[5])

    def every(values):
        return np.broadcast_to(values, (length, *values.shape[1:]))

    differences = np.eye(length * size)
    for n in range(1, length):
        differences[n * size : (n + 1) * size, (n - 1) * size : n * size] = -every(carry)[n]
    path = np.linalg.inv(differences)
    centre, prior = path @ every(mean).ravel(), path @ linalg.block_diag(*every(spread)) @ path.T
    seen = ~np.isnan(y.ravel())
    design = linalg.block_diag(*every(gain))[seen]
    total = design @ prior @ design.T + linalg.block_diag(*every(noise))[np.ix_(seen, seen)]
    surprise = (y - offset).ravel()[seen] - design @ centre
    weights = np.linalg.solve(total, design @ prior).T
    sd = np.sqrt(np.diag(prior - weights @ design @ prior)).reshape(length, size)
    state = (centre + weights @ surprise).reshape(length, size)
    return problem, state, sd, stats.multivariate_normal(cov=total).logpdf(surprise)


def fourier_matrices(length, window, bins):
    """(N, P, K), straight from the definition."""
    angles = 2 * np.pi * np.outer(np.arange(1, length * window + 1), np.arange(bins // 2)) / bins
    return np.hstack([np.cos(angles), np.sin(angles)]).reshape(length, window, bins)
