"""Random walks whose noise, or whose steps, are now and then very large."""

import numpy as np

from workbench import Problem, measurements, priors

STEP_VARIANCE = 0.1


def outliers(
    rng: np.random.Generator, length: int = 200, *, share: float = 0.05, size: float = 30.0
) -> tuple[Problem, np.ndarray, dict[str, Problem]]:
    """Unit noise, of which a `share` is `size` times larger, posed with a Student-t measurement.

    The views pose the same data with a "gaussian", "huber" or "laplace" measurement, or with one
    that is "told" each observation's true variance.
    """
    states = rng.normal(0, np.sqrt(STEP_VARIANCE), (length, 1)).cumsum(axis=0)
    sd = np.where(rng.random((length, 1)) < share, size, 1.0)
    y = rng.normal(states, sd)
    problem = Problem(measurements.StudentT(y, dof=4.0), priors.Gaussian(0, STEP_VARIANCE))
    others = {
        "gaussian": measurements.Gaussian(y),
        "huber": measurements.Huber(y),
        "laplace": measurements.Laplace(y),
        "told": measurements.Gaussian(y, variance=sd[..., None] ** 2),
    }
    return problem, states, {name: problem.replace(measurement=m) for name, m in others.items()}


def leaps(
    rng: np.random.Generator, length: int = 100, *, dof: float = 2.5, scale: float = 0.25
) -> tuple[Problem, np.ndarray]:
    """Student-t steps in unit Gaussian noise."""
    states = scale * rng.standard_t(dof, (length, 1)).cumsum(axis=0)
    return Problem(measurements.Gaussian(rng.normal(states)), priors.StudentT(dof, scale)), states
