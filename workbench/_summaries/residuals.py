"""Standardised one-step prediction errors."""

from dataclasses import replace

import numpy as np

from workbench._approximation.at_mode import matched
from workbench._approximation.filter_modes import at_filter_modes, is_log_concave, measured_blocks
from workbench._approximation.start import as_filtered
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.kalman_filter.equations import System
from workbench._numerics.kalman_filter.passes import predictions
from workbench._support.errors import Declined
from workbench.measurements._gaussian import GaussianFamily

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_CERTAIN = 1e-12  # an sd this small beside the prediction is the rounding of zero


def residuals(problem: Problem) -> np.ndarray:
    """The (N, P) one-step prediction errors, each over its sd."""
    if theirs := problem.state_space()._theirs:
        raise Declined(
            f"measurement {type(theirs[0]).__name__} is not built in, so its mean and variance are "
            "unknown, and it has no residuals."
        )
    if not problem.is_linear or sees_angles(problem.measurement):
        problem = as_filtered(problem)
    blocks = measured_blocks(problem)
    filtered = [block if is_log_concave(block) else _as_gaussian(block) for block in blocks]
    means, variances = predictions(System(at_filter_modes(matched(problem), filtered)))
    found = []
    column = 0
    for block in blocks:
        assert isinstance(block.penalty, Entrywise)
        y, weight, gain, offset = block.penalty.table[0]
        own = slice(column, column + y.shape[1])
        column = column + y.shape[1]
        spread = np.abs(gain) * np.sqrt(np.where(gain == 0, 0, variances[:, own]))
        seen = (weight > 0) & (spread < np.inf)
        errors = np.full(y.shape, np.nan)
        eta = (gain * means[:, own] + offset)[seen]
        mean, sd = _predictive(block.penalty, eta, spread[seen], weight[seen])
        errors[seen] = (y[seen] - mean) / np.where(sd > _CERTAIN * np.abs(mean), sd, np.nan)
        found.append(errors)
    return np.hstack(found)


@np.errstate(over="ignore", invalid="ignore")  # a vague start may predict counts beyond all range
def _predictive(
    penalty: Entrywise, eta: np.ndarray, spread: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of y, if its predictor is Gaussian with this mean and sd."""
    if not penalty.may_level_off and (penalty.quadratic or not penalty.joinable):
        return eta, np.sqrt(spread**2 + _noise_variance(penalty, weight))
    means, variances = penalty.families[0].moments(eta + spread * _NODES[:, None], weight)
    shares = _WEIGHTS / _WEIGHTS.sum()
    mean = shares @ means
    return mean, np.sqrt(shares @ (variances + (means - mean) ** 2))


def _noise_variance(penalty: Entrywise, weight: np.ndarray) -> np.ndarray:
    """Where the tails are too heavy for one, the square of the scale stands in."""
    variance = penalty.families[0].moments(np.zeros(weight.shape), weight)[1]
    return np.where(np.isfinite(variance), variance, weight**-2.0)


def _as_gaussian(block: Block) -> Block:
    """Noise of the same variance, which gives the best linear filter."""
    assert isinstance(block.penalty, Entrywise)
    y, weight, gain, offset = block.penalty.table[0]
    precision = (weight > 0) / _noise_variance(block.penalty, np.where(weight > 0, weight, 1))
    return replace(
        block, penalty=Entrywise.of(GaussianFamily(), y.shape, y, precision, gain, offset)
    )
