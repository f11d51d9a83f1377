"""Linear models, one for each kind of structure in the paper's Table II."""

import numpy as np

from workbench import Problem, measurements, priors

_SIZE, _ACTIVE, _CHANNELS, _NOISE = 12, 3, 4, 0.3


def gaussian(
    rng: np.random.Generator, length: int = 50, size: int = 2
) -> tuple[Problem, np.ndarray]:
    """A damped rotation of `size` components, seen through as many mixed, unit-noise channels."""
    transition = 0.95 * np.linalg.qr(rng.normal(size=(size, size)))[0]
    gain = rng.normal(size=(size, size)) / np.sqrt(size)
    states = _integrate(rng.normal(0, 0.5, (length, size)), transition)
    y = states @ gain.T + rng.normal(size=states.shape)
    return Problem(measurements.Gaussian(y, gain), priors.Gaussian(0, 0.25), transition), states


def few_rhythms(rng: np.random.Generator, length: int = 24) -> tuple[Problem, np.ndarray]:
    """Of 16 Fourier coefficients, 3 are random walks; a window has 8 samples, in unit noise."""
    window, bins = 8, 16
    steps = np.zeros((length, bins))
    usable = np.delete(np.arange(bins), [0, bins // 2])
    steps[:, rng.choice(usable, _ACTIVE, replace=False)] = rng.normal(0, 0.5, (length, _ACTIVE))
    states = steps.cumsum(axis=0)
    noise = rng.normal(size=length * window)
    signal = measurements.Fourier(noise, window, bins).predict(states) + noise
    # About the size of the gradient that noise alone gives a group.
    beta = np.sqrt(window / 2) * length / 2
    return Problem(measurements.Fourier(signal, window, bins), priors.GroupSparse(beta)), states


def few_components(rng: np.random.Generator, length: int = 25) -> tuple[Problem, np.ndarray]:
    """Of 12 components, 3 follow an autoregression and the rest are zero; 4 channels see them."""
    steps = np.zeros((length, _SIZE))
    steps[:, rng.choice(_SIZE, _ACTIVE, replace=False)] = rng.normal(0, 0.5, (length, _ACTIVE))
    states = _integrate(steps, 0.9 * np.eye(_SIZE))
    penalty = priors.GroupSparse(np.sqrt(length) / _NOISE / 2)
    return Problem(_compressed(rng, states), priors.Gaussian(0, 0.25), 0.9, None, penalty), states


def switching(rng: np.random.Generator, length: int = 25) -> tuple[Problem, np.ndarray]:
    """Of 12 components, 6 each hold a level for one stretch of time; 4 channels see them."""
    states = np.zeros((length, _SIZE))
    for component in rng.choice(_SIZE, 2 * _ACTIVE, replace=False):
        start, stop = np.sort(rng.choice(length + 1, 2, replace=False))
        states[start:stop, component] = rng.choice([-1, 1]) * rng.uniform(1, 2)
    on_steps, on_states = priors.L1(1 / _NOISE), priors.L1(0.25 / _NOISE)
    return Problem(_compressed(rng, states), on_steps, state_penalty=on_states), states


def _integrate(steps: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """The (N, K) states that have these steps."""
    states = steps.copy()
    for n in range(1, len(states)):
        states[n] += transition @ states[n - 1]
    return states


def _compressed(rng: np.random.Generator, states: np.ndarray) -> measurements.Gaussian:
    """Fewer channels than components, through a new random gain at each time."""
    gain = rng.normal(size=(len(states), _CHANNELS, _SIZE)) / np.sqrt(_CHANNELS)
    y = np.einsum("npk,nk->np", gain, states) + rng.normal(0, _NOISE, (len(states), _CHANNELS))
    return measurements.Gaussian(y, gain, variance=_NOISE**2)
