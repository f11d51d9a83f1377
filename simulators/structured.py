"""Many components that share a structure, and models of counts.

No prior here states the first three models, so their problems carry a convex stand-in. Its weight
`beta` is about the best at the default sizes: for the posterior mean, or for LowRank the mode.
"""

import numpy as np
from scipy.linalg import block_diag

from workbench import Nonlinear, Problem, measurements, priors

MOVING_SHARE, MOVING_SD = 0.1, 0.3  # of few_components
RANK, WALK_SD = 2, 0.5  # of low_rank
JUMP_RATE, LEVEL_SD = 0.025, 1.0  # of shared_jumps
_PEOPLE, _CONTACT, _RECOVERY, _REPORTED = 10_000, 0.5, 0.2, 0.05  # of epidemic


def few_components(
    rng: np.random.Generator,
    length: int = 60,
    *,
    components: int = 40,
    channels: int = 6,
    share: float = MOVING_SHARE,
    step_sd: float = MOVING_SD,
    beta: float = 100.0,
) -> tuple[Problem, np.ndarray]:
    """Each component is a random walk with probability `share`, and otherwise stays at zero.

    Fewer channels than components see them in unit noise, through new gains at each time.
    """
    moving = rng.random(components) < share
    states = (moving * rng.normal(0, step_sd, (length, components))).cumsum(axis=0)
    gain = rng.normal(size=(length, channels, components)) / np.sqrt(channels)
    y = rng.normal(np.einsum("npk,nk->np", gain, states))
    return Problem(measurements.Gaussian(y, gain), priors.GroupSparse(beta)), states


def low_rank(
    rng: np.random.Generator,
    length: int = 100,
    *,
    components: int = 30,
    rank: int = RANK,
    step_sd: float = WALK_SD,
    beta: float = 35.0,
) -> tuple[Problem, np.ndarray]:
    """A random walk in a random plane. Each entry is seen with probability 1/2, in unit noise.

    The steps are U z_n, where z_n is N(0, step_sd^2 I) and the (K, rank) entries of U are
    independent N(0, 1 / K), so that its columns are nearly orthonormal.
    """
    plane = rng.normal(size=(components, rank)) / np.sqrt(components)
    states = rng.normal(0, step_sd, (length, rank)).cumsum(axis=0) @ plane.T
    y = np.where(rng.random(states.shape) < 0.5, rng.normal(states), np.nan)
    return Problem(measurements.Gaussian(y), priors.LowRank(beta)), states


def shared_jumps(
    rng: np.random.Generator,
    length: int = 200,
    *,
    components: int = 8,
    rate: float = JUMP_RATE,
    level_sd: float = LEVEL_SD,
    beta: float = 14.0,
) -> tuple[Problem, np.ndarray]:
    """Levels in unit noise, which are all drawn afresh with probability `rate` at each time."""
    states = rng.normal(0, level_sd, (length, components))
    for n in range(1, length):
        if rng.random() >= rate:
            states[n] = states[n - 1]
    prior = priors.GroupSparse(beta, across="components")
    start = priors.Gaussian(0, level_sd**2)
    return Problem(measurements.Gaussian(rng.normal(states)), prior, initial=start), states


def population(
    rng: np.random.Generator, length: int = 100, *, neurons: int = 30
) -> tuple[Problem, np.ndarray]:
    """Poisson neurons, driven by four states in two damped rotations of periods 20 and 50 bins.

    The states are stationary, with unit variance. A neuron's log rate is a random mixture of them
    with an sd of about 0.6, and it fires 0.2 to 0.4 times a bin when they are zero.
    """
    damping = 0.97
    angles = 2 * np.pi / np.array([20, 50])
    rotations = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles]
    loadings = rng.normal(0, 0.3, (neurons, 4))
    at_rest = rng.uniform(0.2, 0.4, neurons)
    blank = measurements.Poisson(np.zeros((length, neurons)), gain=loadings, offset=np.log(at_rest))
    steps, start = priors.Gaussian(0, 1 - damping**2), priors.Gaussian(0, 1)
    return Problem(blank, steps, damping * block_diag(*rotations), start).simulate(rng)


def trials_of_population(
    rng: np.random.Generator, length: int = 60, *, trials: int = 4, neurons: int = 30
) -> tuple[Problem, np.ndarray]:
    """Trials of one `population`, end to end, whose log rates are the (trials length, P) states.

    The problem knows nothing of the loadings and dynamics: each neuron is an autoregression of its
    own, of about the right size. Its transition is zero at each trial's first bin.
    """
    model, _ = population(rng, length, neurons=neurons)
    problems, states = zip(*(model.simulate(rng) for _ in range(trials)), strict=True)
    counts = np.vstack([each.measurement.y for each in problems])
    kept = np.where(np.arange(len(counts)) % length, 0.9, 0.0)[:, None, None] * np.eye(neurons)
    steps = priors.Gaussian(0, 0.6**2 * (np.eye(neurons) - kept**2))
    drift = np.log(0.3) * (1 - kept.sum(axis=2))
    log_rates = np.vstack(states) @ model.measurement.gain.T + model.measurement.offset
    return Problem(measurements.Poisson(counts), steps, kept, drift=drift), log_rates


def epidemic(rng: np.random.Generator, length: int = 60) -> tuple[Problem, np.ndarray]:
    """The logs of the susceptible S and the infected I among 10,000 people, day by day.

    It is the SIR model of Kermack and McKendrick (1927), by Euler's steps on the log scale:
    log S falls by 0.5 I / 10,000, and log I rises by 0.5 S / 10,000 - 0.2. Each also takes a
    Gaussian step. About 20 are infected at first, and a day's count is Poisson with mean 0.05 I.
    """
    blank = measurements.Poisson(np.zeros(length), exposure=_REPORTED, gain=[0, 1])
    steps = priors.Gaussian(0, [0.02**2, 0.1**2])
    start = priors.Gaussian(np.log([_PEOPLE, 20]), [0.05**2, 0.5**2])
    return Problem(blank, steps, _SPREAD, start).simulate(rng)


def _spread(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    susceptible, infected = np.exp(x).T / _PEOPLE
    return x + np.column_stack([-_CONTACT * infected, _CONTACT * susceptible - _RECOVERY])


def _spread_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    susceptible, infected = np.exp(x).T / _PEOPLE
    slopes = np.tile(np.eye(2), (len(x), 1, 1))
    slopes[:, 0, 1], slopes[:, 1, 0] = -_CONTACT * infected, _CONTACT * susceptible
    return slopes


_SPREAD = Nonlinear(_spread, 2, _spread_slope)  # series that share it share what PyMC compiles
