"""Every method that gives uncertainty, on data drawn from the very model that it is given."""

import numpy as np

from experiments import _shared
from experiments._references import grid_marginals
from experiments._tasks.catalogue import TASKS
from workbench import Problem, measurements, priors
from workbench.harness import Row, Scenario, register

_NOISE, _STEP = 1.0, 0.5  # variances


def walk(rng: np.random.Generator, length: int = 30) -> tuple[Problem, np.ndarray]:
    """A random walk in Gaussian noise, whose posterior is Gaussian."""
    seen = measurements.Gaussian(np.zeros(length), variance=_NOISE)
    return Problem(seen, priors.Gaussian(0.0, _STEP)).simulate(rng)


def jumps(rng: np.random.Generator, length: int = 50) -> tuple[Problem, np.ndarray]:
    """The paper's sparse steps in Gaussian noise. The posterior has a point mass and long tails."""
    seen = measurements.Gaussian(np.zeros(length), variance=0.1)
    return Problem(seen, priors.JumpMixture(0.9, 0.1)).simulate(rng)


# Scaling every variance alike leaves a Gaussian posterior's mean where it was.
TOO_NARROW = Row(
    "too-narrow",
    "fis",
    {"measurement.variance": 0.8**2 * _NOISE, "prior.variance": 0.8**2 * _STEP},
    note="a control, with the exact mean and an sd that is 20% too small",
)
_FURTHER = [Row(name) for name in ("admm-online", "smc-smoother", "statsmodels")]
_ROWS = [Row(name) for name in ("admm", "fis", "laplace", "smc", "smc-guided", "pymc", "grid")]
_ROWS += [Row("particle-gibbs"), _shared.EP, _shared.EP_STEPS, *_FURTHER]
_ON_WALK = [*_ROWS, TOO_NARROW]
_ON_JUMPS = [Row(name) for name in ("fis-matched", "smc", "smc-guided", "grid")]
_ON_JUMPS += [_shared.EP, _shared.EP_JUMPS, *_FURTHER]
POSTERIORS = _shared.experiment(
    "posteriors",
    [
        Scenario("walk", walk, _ON_WALK, title="Gaussian walk", posterior=grid_marginals),
        TASKS["counts"].scenario(_ROWS, posterior=grid_marginals),
        Scenario("jumps", jumps, _ON_JUMPS, title="Sparse jumps", posterior=grid_marginals),
    ],
    title="Posteriors",
    description=(
        "States and data are drawn from the model that each method is given. Under the right "
        "posterior the truth is then like any other draw, so its rank is uniform and intervals "
        "hold it as often as they say. To keep the run short, the chains skip the jumps."
    ),
    trials=100,
    columns={"crps": "CRPS"},
    featured=("admm", "fis-matched", "smc", "pymc", "grid"),
)
register(POSTERIORS)

if __name__ == "__main__":
    _shared.run_as_script(POSTERIORS)
