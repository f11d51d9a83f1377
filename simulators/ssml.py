"""The state-space model of learning (SSML): an outcome, a reaction time and spikes a trial.

The paper cites these parameters without printing them; they are the authors' published values.
"""

import math

import numpy as np
from scipy.special import expit

from workbench import Problem, measurements, priors, toolkit

OUTCOME = {"offset": -1.417, "gain": 1.75}
LOG_REACTION_TIME = {"offset": 0.369, "gain": -0.38, "variance": 0.75}
SPIKES = {"dt": 0.001, "offset": -3.5, "gain": 2.2}
HISTORY = (-20.0, -5.0, 1.0, 3.0)
BINS = 5000


def gaussian(
    rng: np.random.Generator,
    length: int = 25,
    *,
    drift: float = 0.1,
    step_variance: float = 0.03,
    transition: float = 0.99,
    binned: bool = True,
) -> tuple[Problem, np.ndarray]:
    """A problem and its true (N, 1) states, for x_n = transition x_(n-1) + N(drift, variance).

    The default state drifts towards 10, where the spike rate is meaningless. A long series
    needs a stationary setting, such as drift=0.01. `binned` is as in `observe`.
    """
    prior = priors.Gaussian(drift, step_variance)
    return _observed(
        rng, rng.normal(drift, math.sqrt(step_variance), length), prior, transition, binned
    )


def sparse(
    rng: np.random.Generator,
    length: int = 50,
    *,
    zero_probability: float = 0.9,
    scale: float = 0.1,
    transition: float = 1.0,
    binned: bool = True,
) -> tuple[Problem, np.ndarray]:
    """The paper's learner with sparse variations. The problem holds the true jump mixture.

    A long series needs a transition below 1, such as 0.98, to keep the state bounded.
    """
    prior = priors.JumpMixture(zero_probability, scale)
    return _observed(rng, prior.sample(rng, length), prior, transition, binned)


def observe(
    rng: np.random.Generator, states: np.ndarray, *, binned: bool = True
) -> measurements.Joint:
    """The three modalities, drawn at the given (N,) states.

    A trial has 5,000 bins. Unless `binned`, it has only a Poisson count, to which bins reduce.
    """
    correct = rng.random(len(states)) < expit(OUTCOME["offset"] + OUTCOME["gain"] * states)
    log_rt = rng.normal(
        LOG_REACTION_TIME["offset"] + LOG_REACTION_TIME["gain"] * states,
        math.sqrt(LOG_REACTION_TIME["variance"]),
    )
    behaviour = measurements.Binomial(correct, **OUTCOME)
    both = behaviour + measurements.Gaussian(log_rt, **LOG_REACTION_TIME)
    log_means = math.log(SPIKES["dt"]) + SPIKES["offset"] + SPIKES["gain"] * states
    if not binned:
        counts = rng.poisson(BINS * np.exp(log_means))
        duration = BINS * SPIKES["dt"]
        return both + measurements.Poisson(counts, duration, SPIKES["gain"], SPIKES["offset"])
    spikes = np.zeros((len(states), BINS), np.uint8)
    for trial, log_mean in zip(spikes, log_means, strict=True):
        _draw_bins(rng.random(BINS), log_mean, HISTORY, trial)
    return both + measurements.Spikes(spikes, history=HISTORY, **SPIKES)


def _observed(
    rng: np.random.Generator, steps: np.ndarray, prior: object, transition: float, binned: bool
) -> tuple[Problem, np.ndarray]:
    states = steps.copy()
    for n in range(1, len(states)):
        states[n] += transition * states[n - 1]
    return Problem(observe(rng, states, binned=binned), prior, transition), states[:, None]


@toolkit.kernel
def _draw_bins(
    uniform: np.ndarray, log_mean: float, history: tuple[float, ...], bins: np.ndarray
) -> None:
    """A bin spikes with the Poisson probability of exactly one event, q exp(-q), q = Lambda dt."""
    resting = math.exp(log_mean - math.exp(log_mean))
    for j in range(len(bins)):
        term = 0.0
        for lag in range(min(len(history), j)):
            term += history[lag] * bins[j - 1 - lag]
        chance = math.exp(log_mean + term - math.exp(log_mean + term)) if term else resting
        bins[j] = uniform[j] < chance
