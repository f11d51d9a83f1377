"""The standard tasks of nonlinear filtering."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from simulators.installed import from_particles
from workbench import Nonlinear, Problem, measurements, priors

_GRAVITY = 9.81
_TICK = 0.05
_WOBBLE = np.array([0.02, 0.02, 0.01, 0.005])  # Laplace scales: east, north, speed and heading


def growth(rng: np.random.Generator, length: int = 100) -> tuple[Problem, np.ndarray]:
    """The growth model of Gordon, Salmond and Smith (1993) and Kitagawa (1996).

    x_n = x / 2 + 25 x / (1 + x^2) + 8 cos(1.2 n) + N(0, 10), and y_n = x_n^2 / 20 + N(0, 1). The
    data hide the state's sign, so its posterior often has two peaks.
    """
    blank = measurements.Gaussian(np.zeros(length), Nonlinear(_square, 1, _square_slope))
    transition = Nonlinear(_grow, 1, _grow_slope)
    return Problem(blank, priors.Gaussian(0, 10), transition, priors.Gaussian(0, 5)).simulate(rng)


def _grow(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * n)[:, None]


def _grow_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (0.5 + 25 * (1 - x**2) / (1 + x**2) ** 2)[..., None]


def _square(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x**2 / 20


def _square_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x[..., None] / 10


def pendulum(rng: np.random.Generator, length: int = 100) -> tuple[Problem, np.ndarray]:
    """The angle and angular speed of a pendulum under a random torque, 20 times a second.

    The sine of the angle is seen in noise of variance 0.1, as in Särkkä's "Bayesian Filtering and
    Smoothing". It starts near rest, at about 1.5 radians.
    """
    blank = measurements.Gaussian(np.zeros(length), Nonlinear(_sine, 2, _sine_slope), variance=0.1)
    torque = 0.1 * np.array([[_TICK**3 / 3, _TICK**2 / 2], [_TICK**2 / 2, _TICK]])
    transition = Nonlinear(_swing, 2, _swing_slope)
    start = priors.Gaussian([1.5, 0], 0.1)
    return Problem(blank, priors.Gaussian(0, torque), transition, start).simulate(rng)


def _swing(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Euler's semi-implicit step, which does not pump energy in."""
    speed = x[:, 1] - _GRAVITY * _TICK * np.sin(x[:, 0])
    return np.column_stack([x[:, 0] + _TICK * speed, speed])


def _swing_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    slopes = np.tile([[1, _TICK], [0, 1]], (len(x), 1, 1))
    slopes[:, :, 0] -= _GRAVITY * _TICK * np.cos(x[:, :1]) * [_TICK, 1]
    return slopes


def _sine(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.sin(x[:, :1])


def _sine_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (np.cos(x[:, :1]) * [1, 0])[:, None]


def turning_target(
    rng: np.random.Generator, length: int = 200, *, dof: float | None = 3.0, beta: float = 100.0
) -> tuple[Problem, np.ndarray]:
    """A target's east, north, speed, heading and turn rate, from its ranges to three beacons.

    The turn rate is drawn afresh from N(0, 0.1^2) with probability 0.02, and otherwise holds. No
    prior here says just that, so the problem has L1 steps of weight `beta` in its place. The other
    four take small Laplace steps, as the problem says. Ranges have Student's t noise of unit scale,
    whose outliers `dof` sets; None makes it Gaussian.
    """
    start = priors.Gaussian([0, 0, 1, 0, 0], [1, 1, 0.01, 0.1, 0.01])
    states = np.empty((length, 5))
    states[0] = rng.normal(start.mean, np.sqrt(start.variance))
    for n in range(1, length):
        states[n] = _turn(np.array([n]), states[n - 1 : n])[0]
        states[n, :4] += rng.laplace(0, _WOBBLE)
        if rng.random() < 0.02:
            states[n, 4] = rng.normal(0, 0.1)
    gain = _ranges(7 * length**0.5)  # a longer track wanders further
    ranges = gain.function(np.arange(length), states)
    seen = (
        measurements.Gaussian(rng.normal(ranges), gain)
        if dof is None
        else measurements.StudentT(ranges + rng.standard_t(dof, ranges.shape), dof, gain=gain)
    )
    prior = priors.L1([*(1 / _WOBBLE), beta])
    return Problem(seen, prior, Nonlinear(_turn, 5, _turn_slope), start), states


def _turn(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    speed, heading, rate = x[:, 2:].T
    moved = x.copy()
    moved[:, 0] += speed * np.cos(heading)
    moved[:, 1] += speed * np.sin(heading)
    moved[:, 3] += rate
    return moved


def _turn_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    speed = x[:, 2]
    cosine = np.cos(x[:, 3])
    sine = np.sin(x[:, 3])
    slopes = np.tile(np.eye(5), (len(x), 1, 1))
    slopes[:, 0, 2] = cosine
    slopes[:, 0, 3] = -speed * sine
    slopes[:, 1, 2] = sine
    slopes[:, 1, 3] = speed * cosine
    slopes[:, 3, 4] = 1
    return slopes


@dataclass(frozen=True)
class Ranges:
    """The distances from a target to beacons at these (P, 2) places."""

    beacons: np.ndarray

    def __call__(self, n: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.hypot(x[:, :1] - self.beacons[:, 0], x[:, 1:2] - self.beacons[:, 1])

    def jacobian(self, n: np.ndarray, x: np.ndarray) -> np.ndarray:
        slopes = np.zeros((len(x), len(self.beacons), x.shape[1]))
        slopes[..., :2] = (x[:, None, :2] - self.beacons) / self(n, x)[..., None]
        return slopes


@cache  # series that share a function share what PyMC compiles
def _ranges(radius: float) -> Nonlinear:
    angles = 2 * np.pi * (np.arange(3) + 0.25) / 3
    ranges = Ranges(radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    return Nonlinear(ranges, 5, ranges.jacobian)


def bearings(rng: np.random.Generator, length: int = 60) -> tuple[Problem, np.ndarray]:
    """A target's east, north and their speeds, from its bearings alone, with an sd of 0.03 radians.

    It passes to the west of two observers, so that both bearings jump from pi to -pi on the way.
    """
    blank = measurements.VonMises(np.zeros((length, 2)), 1000.0, Nonlinear(_bearings, 4))
    push = 1e-4 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
    start = priors.Gaussian([-10, 9, 0, -0.3], [1, 1, 1e-3, 1e-3])
    return Problem(blank, priors.Gaussian(0, push), np.eye(4) + np.eye(4, k=2), start).simulate(rng)


def _bearings(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.arctan2(x[:, 1:2] - [-3, 3], x[:, :1])


def theta_logistic(rng: np.random.Generator, length: int = 120) -> tuple[Problem, np.ndarray]:
    """A population that limits its own growth, with the parameters of Peters et al. (2010).

    x_n = x + 0.15 - 0.12 exp(0.1 x) + N(0, 0.47^2), and y_n = x_n + N(0, 0.39^2).
    """
    return _population(np.zeros(length)).simulate(rng)


def nutria(rng: np.random.Generator) -> tuple[Problem, None]:
    """Female nutria in East Anglia by the month, under theta-logistic growth. It has no truth.

    It is data set 9833 of the Global Population Dynamics Database (NERC Centre for Population
    Biology, Imperial College, 1999), as the package `particles` installs it.
    """
    return _population(from_particles("Nutria")), None


def _population(y: np.ndarray) -> Problem:
    seen = measurements.Gaussian(y, variance=0.39**2)
    transition = Nonlinear(_breed, 1, _breed_slope)
    return Problem(seen, priors.Gaussian(0, 0.47**2), transition, priors.Gaussian(0, 1))


def _breed(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x + 0.15 - 0.12 * np.exp(0.1 * x)


def _breed_slope(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return 1 - 0.012 * np.exp(0.1 * x)[..., None]
