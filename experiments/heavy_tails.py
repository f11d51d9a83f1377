"""Outliers and heavy-tailed steps: robust losses in ADMM beside the methods that can treat them."""

from experiments import _shared
from experiments._tasks.catalogue import TASKS
from simulators import heavy_tails
from workbench import priors
from workbench.harness import Row, Scenario, register

_SCALES = _shared.ladder(0.5, 1.35, 6)
_NOISES = _shared.ladder(6, 2, 6)
OUTLIERS = Scenario(
    "outliers",
    heavy_tails.outliers,
    [
        Row("admm", note="Student's t with 4 degrees of freedom, as for every untuned row"),
        Row("admm-tuned", "admm", tune={"measurement.dof": [1, 2, 4, 7, 12, 20]}),
        Row("admm-huber", "admm", view="huber", tune={"measurement.threshold": _SCALES}),
        Row("admm-laplace", "admm", view="laplace", tune={"measurement.scale": _SCALES}),
        Row("fis", view="gaussian", note="the Kalman smoother, unaware of outliers"),
        Row("fis-tuned", "fis", view="gaussian", tune={"measurement.variance": _NOISES}),
        *map(Row, ["laplace", "smc", "smc-guided", "pymc", "grid"]),
        _shared.EP,
        _shared.learnt_ep(
            "the noise's dof and scale", {"measurement.dof": 4.0, "measurement.scale": 1.0}
        ),
        Row("fis-told", "fis", view="told", note="the Kalman smoother, told which are outliers"),
    ],
    title="5% outliers at 30 times the noise",
    floor="fis-told",
)
_BETAS = _shared.ladder(0.7, 1.4, 6)
_VARIANCES = _shared.ladder(0.1, 1.4, 6)
LEAPS = TASKS["leaps"].scenario(
    [
        Row("admm", note="the true Student-t steps"),
        Row("admm-tuned", "admm", tune={"prior.scale": _shared.ladder(0.25, 1.25, 6)}),
        Row("admm-l1", "admm", {"prior": priors.L1(1)}, tune={"prior.beta": _BETAS}),
        Row("fis-matched"),
        Row("fis-tuned", "fis", {"prior": priors.Gaussian()}, tune={"prior.variance": _VARIANCES}),
        *map(Row, ["laplace", "smc", "smc-guided", "pymc", "grid"]),
        _shared.EP,
        _shared.learnt_ep("the steps' scale", {"prior.scale": 1.0}),
    ],
)
HEAVY_TAILS = _shared.experiment(
    "heavy-tails",
    [OUTLIERS, LEAPS],
    title="Heavy tails",
    description="A random walk with outliers in its noise, and one with leaps in its steps.",
    trials=20,
    tuning_trials=100,
    featured=("admm", "fis", "fis-matched", "grid"),
)
register(HEAVY_TAILS)

if __name__ == "__main__":
    _shared.run_as_script(HEAVY_TAILS)
