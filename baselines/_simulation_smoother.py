"""Draws of whole paths from the Gaussian posterior that a smoother has found."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from workbench import Declined, Estimate, Problem, measurements, priors, toolkit

_STIFFEST = 1e6  # a state's variance over its variance given the others


def with_draws(
    problem: Problem, estimate: Estimate, rng: np.random.Generator, draws: int | None
) -> Estimate:
    """The estimate with that many independent draws, if any are asked for.

    They have its mean and sd, and the correlations that the objective's curvature there implies.
    Beside zero variances the sd too is the curvature's, which for `fis` on counts differs a little.
    """
    if draws is None:
        return estimate
    count = toolkit.whole("draws", draws)
    if estimate.sd is None:
        raise Declined("There is no Gaussian to draw from, as the curvature is not positive.")
    away = None
    with suppress(Declined, np.linalg.LinAlgError):
        away = _by_precision(problem, estimate.state, estimate.sd, rng, count)
    if away is None:
        away = _by_mean_correction(problem, estimate.state, estimate.sd, rng, count)
    diagnostics = estimate.diagnostics | {"ess_bulk": count}
    return replace(estimate, draws=(estimate.state + away)[None], diagnostics=diagnostics)


def _by_precision(
    problem: Problem, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator, count: int
) -> np.ndarray | None:
    """All draws from one banded Cholesky factor; None if pins or stiff steps would spoil it."""
    from scipy.linalg import cholesky_banded, solve_banded

    if not sd.all():
        return None
    length, size = mean.shape
    # The Hessian in units of sd is block tridiagonal, so every third time is probed at once.
    band = np.zeros((2 * size, length, size))
    for phase, k in np.ndindex(min(3, length), size):
        move = np.zeros(mean.shape)
        move[phase::3, k] = 1e-3 * sd[phase::3, k]
        change = sd * (problem.gradient(mean + move) - problem.gradient(mean - move)) / 2e-3
        column = np.hstack([change, np.vstack([change[1:], np.zeros(size)])])
        band[: 2 * size - k, phase::3, k] = column[phase::3, k:].T
    if not (np.isfinite(band).all() and band[0].max() < _STIFFEST):
        return None
    lower = cholesky_banded(band.reshape(2 * size, -1), lower=True)
    upper = np.array([np.roll(row, shift) for shift, row in enumerate(lower)])[::-1]
    noise = rng.standard_normal((mean.size, count))
    white = solve_banded((0, len(upper) - 1), upper, noise).T.reshape(count, length, size)
    return white * sd / np.sqrt(_variances(lower, size))


def _variances(lower: np.ndarray, size: int) -> np.ndarray:
    """The (N, K) diagonal of the inverse of L L', from L's band, backwards by Takahashi's rule."""
    width, total = lower.shape
    near, found = np.zeros((width, width)), np.empty(total)
    for i in range(total - 1, -1, -1):
        shares = lower[1:, i] / lower[0, i] * (np.arange(1, width) < total - i)
        near[1:, 1:] = near[:-1, :-1].copy()
        near[0, 1:] = near[1:, 0] = -near[1:, 1:] @ shares
        found[i] = near[0, 0] = lower[0, i] ** -2 - near[0, 1:] @ shares
    return found.reshape(-1, size)


def _by_mean_correction(
    problem: Problem, mean: np.ndarray, sd: np.ndarray, rng: np.random.Generator, count: int
) -> np.ndarray:
    """Durbin and Koopman's: a smoother's error on simulated data is a draw's deviation.

    It takes a smoothing pass for each draw, but needs only means, so variances may be zero.
    """
    if type(problem.prior) is not priors.Gaussian or problem.state_penalty is not None:
        raise Declined("Draws beside zero or tiny variances need Gaussian steps; use pymc.")
    parts = getattr(problem.measurement, "parts", [problem.measurement])
    linear = problem.replace(measurement=sum(_linear(part, mean) for part in parts))
    away = np.empty((count, *mean.shape))
    for draw in away:
        other, truth = linear.simulate(rng)
        draw[:] = truth - toolkit.mode_filter(other).state
        if (np.abs(truth) > 1e13 * sd)[sd > 1e-9 * sd.max()].any():
            raise Declined("Simulated states grow so large that the draws lose their digits.")
    return away


def _linear(part: measurements.Measurement, mean: np.ndarray) -> measurements.Measurement:
    """A Gaussian measurement with the same curvature at `mean`."""
    if type(part) is measurements.Gaussian:
        return part
    model = Problem(part, priors.Gaussian()).state_space()
    values, vectors = np.linalg.eigh([-model.derivatives(n, x)[1] for n, x in enumerate(mean)])
    if values.min() < -1e-9 * values.max():
        raise Declined("Draws beside zero or tiny variances need log-concave measurements.")
    gain = np.sqrt(np.maximum(values, 0))[..., None] * vectors.swapaxes(1, 2)
    return measurements.Gaussian(np.zeros(mean.shape), gain)
