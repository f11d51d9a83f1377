"""What it costs to learn the parameters from the same series whose states are estimated."""

from functools import partial

import numpy as np

from experiments import _shared
from experiments._tasks.catalogue import TASKS
from simulators import ssml
from workbench import Problem, fit, priors, toolkit
from workbench.harness import Outcome, Row, Scenario, register

Series = tuple[Problem, np.ndarray, dict[str, Problem]]
_LEVEL = TASKS["unknown-variances"]


def local_level(rng: np.random.Generator) -> Series:
    """Step variance 0.3 and noise variance 9, both guessed to be 1."""
    problem, states = _LEVEL.simulate(rng)
    told = toolkit.with_parameters(problem, {"prior.variance": 0.3, "measurement.variance": 9.0})
    return problem, states, {"told": told}


def learning(rng: np.random.Generator) -> Series:
    """Steps N(0.02, 0.03), guessed to be N(0, 1)."""
    told, states = ssml.gaussian(rng, 100, drift=0.02)
    return told.replace(prior=priors.Gaussian()), states, {"told": told}


VARIANCES, STEPS = ["prior.variance", "measurement.variance"], ["prior.mean", "prior.variance"]
_BAYESIAN = (
    Row(
        "pymc",
        settings={"unknown": _LEVEL.unknown, "target_accept": 0.9},
        note="half-normal priors of scale 1 on the steps' sd and 5 on the noise's",
    ),
    Row("pmmh", settings={"unknown": _LEVEL.unknown}, note="the same priors, and 100 particles"),
)


def _learnt(outcome: Outcome) -> dict[str, float]:
    if "prior.variance" in (drawn := outcome.estimate.metadata.get("parameters", {})):
        return {"variance": float(np.mean(drawn["prior.variance"]))}
    prior = outcome.solved.prior
    return {name: getattr(prior, name) for name in ("variance", "beta") if hasattr(prior, name)}


def _rows(free: list[str], *bayesian: Row) -> list[Row]:
    fitted, averaged = partial(_shared.fitted, free=free), partial(fit, free=free)
    return [
        *(Row(f"{name}-fitted", name, prepare=fitted) for name in ("admm", "fis", "smc", "grid")),
        *(Row(f"{name}-averaged", name, prepare=averaged) for name in ("admm", "fis", "ep")),
        *bayesian,
        Row("admm", note="at the first guess"),
        Row("admm-told", "admm", view="told"),
        Row("grid", view="told", note="at the true parameters"),
    ]


_ON_WALK = _rows(VARIANCES, *_BAYESIAN)
WALK = Scenario("local-level", local_level, _ON_WALK, title="Random walk in noise", score=_learnt)
LEARNING = Scenario("learning", learning, _rows(STEPS), title="Model of learning", score=_learnt)
SPARSE = TASKS["sparse"].scenario(
    [
        _shared.CROSS_VALIDATED,
        _shared.TUNED_L1,
        _shared.FITTED_STEPS,
        Row("fis-matched", note="told the steps' mean and variance"),
        _shared.EP_JUMPS,
        Row("grid", note="told the true prior"),
    ],
    score=_learnt,
)
UNKNOWN_PARAMETERS = _shared.experiment(
    "unknown-parameters",
    [WALK, LEARNING, SPARSE],
    title="Unknown parameters",
    description=(
        "Every fitted row gets the same maximum-likelihood parameters, and its time includes "
        "the fit. Its intervals treat those parameters as known, so they cover too little. "
        "The averaged rows solve at many draws from the parameters' posterior instead. "
        "On the random walk, pymc and pmmh give the parameters priors, and average over them."
    ),
    trials=25,
    columns={"variance": "Mean step variance used", "beta": "Mean beta used"},
    featured=("admm-fitted", "admm-averaged", "admm", "admm-cv", "fis-fitted", "grid"),
)
register(UNKNOWN_PARAMETERS)

if __name__ == "__main__":
    _shared.run_as_script(UNKNOWN_PARAMETERS)
