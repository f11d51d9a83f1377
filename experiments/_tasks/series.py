"""The series of those tasks that `simulators` has no function for: some models, and real data.

A real series has no truth, so the harness holds out a fifth of it. The data come from installed
packages, and none is kept here.
"""

import numpy as np

from simulators import ssml
from simulators.installed import from_particles
from workbench import Declined, Problem, measurements, priors


def counts(rng: np.random.Generator, length: int = 30) -> tuple[Problem, np.ndarray]:
    """Counts that are often zero, which skew the posterior of their log rate."""
    seen = measurements.Poisson(np.zeros(length), offset=-1.0)
    return Problem(seen, priors.Gaussian(0.0, 1.0), transition=0.7).simulate(rng)


def local_level(rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
    """Step variance 0.3 and noise variance 9, both guessed to be 1."""
    states = rng.normal(0, np.sqrt(0.3), (100, 1)).cumsum(axis=0)
    seen = measurements.Gaussian(rng.normal(states, 3))
    return Problem(seen, priors.Gaussian(), initial=priors.Gaussian(0, 0.3)), states


def guessed_jumps(rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
    """The paper's sparse variations, with guesses in place of the jumps' rate and scale."""
    problem, states = ssml.sparse(rng)
    return problem.replace(prior=priors.JumpMixture(0.5, 0.5)), states


def seasonal(rng: np.random.Generator, length: int = 60) -> tuple[Problem, np.ndarray]:
    """A level and quarterly effects, which both drift, in unit noise."""
    transition = np.array([[1, 0, 0, 0], [0, -1, -1, -1], [0, 1, 0, 0], [0, 0, 1, 0]])
    seen = measurements.Gaussian(np.zeros(length), gain=[1, 1, 0, 0])
    steps, start = priors.Gaussian(0, [0.1, 0.02, 0, 0]), priors.Gaussian(0, 1)
    return Problem(seen, steps, transition, start).simulate(rng)


def long_counts(rng: np.random.Generator, length: int = 2500) -> tuple[Problem, np.ndarray]:
    """Counts whose log rate follows an autoregression."""
    seen = measurements.Poisson(np.zeros(length))
    return Problem(seen, priors.Gaussian(0, 0.05), 0.95).simulate(rng)


def nile(rng: np.random.Generator) -> tuple[Problem, None]:
    """The annual flow in hundreds, as a level in noise. The steps' variance is a first guess."""
    try:
        from statsmodels.datasets import nile
    except ImportError:
        raise Declined("The Nile's flow is in statsmodels; run pip install statsmodels.") from None
    flow = nile.load_pandas().data["volume"].to_numpy(float) / 100
    seen = measurements.Gaussian(flow, variance=1.5)
    return Problem(seen, priors.Gaussian(), initial=priors.Gaussian(10, 4)), None


def pound(rng: np.random.Generator, length: int = 200) -> tuple[Problem, None]:
    """Daily returns in per cent, under stochastic volatility."""
    seen = measurements.Volatility(from_particles("GBP_vs_USD_9798")[:length], offset=-1.02)
    return _stationary(seen, 0.9702, 0.178**2), None


def thalamus(rng: np.random.Generator, length: int = 200) -> tuple[Problem, None]:
    """In how many of 50 experiments a neuron fired at each time."""
    seen = measurements.Binomial(from_particles("Neuro")[:length], trials=50, offset=-4.0)
    return _stationary(seen, 0.9, 0.1), None


def _stationary(seen: object, persistence: float, variance: float) -> Problem:
    start = priors.Gaussian(0, variance / (1 - persistence**2))
    return Problem(seen, priors.Gaussian(0, variance), persistence, start)
