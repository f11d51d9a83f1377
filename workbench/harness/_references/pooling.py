"""Computing a reference; and `agreed`, which pools two runs whose distance gives its error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._support.errors import Declined
from workbench.harness._job import SCORED, generator
from workbench.harness._scoring.distances import ERRORS, distances, parameter_draws, summary_of
from workbench.harness._scoring.scores import find_fault

# Score -> what is compared, the unit, how far apart the runs may be, and the share of that distance
# which is the error of their average. It is a quarter where the score is a square.
_CHECKS = {
    "mean_distance": ("means", " sd", 0.09, 1 / 2),
    "marginal_distance": ("marginal posteriors", "%", 1.0, 1 / 4),
    "joint_distance": ("steps and sums", "%", 2.0, 1 / 4),
    "parameter_distance": ("parameters", "%", 2.0, 1 / 4),
    "evidence_error": ("log-likelihoods", " nat", 0.5, 1 / 2),
}


def computed_reference(
    posterior: Callable[..., Estimate], problem: Any, seed: int, scenario: str, trial: int
) -> Estimate:
    """A scenario's `posterior` of one series. Raises `Declined` unless that is fit to score by."""
    found = posterior(problem, generator(seed, SCORED, scenario, trial, 0))
    if fault := find_fault(found, problem.shape):
        raise Declined(f"The scenario's posterior is at fault. {fault}")
    if not found.converged:
        raise Declined(f"It did not converge. {found.note}".strip())
    return found


def agreed(first: Estimate, second: Estimate) -> Estimate:
    """Pool two independent runs on one problem into a reference, or raise `Declined`.

    Both must have converged and have an sd. They must be within 0.09 sd in their means, 1% in
    `marginal_distance`, 2% in `joint_distance` and `parameter_distance`, and half a nat in their
    log-likelihoods, as far as both give those. The result's `diagnostics` state its own error in
    each. Two runs that miss the same peak agree too, so test a new reference on a small case.
    """
    for name, run in (("first", first), ("second", second)):
        if fault := find_fault(run, getattr(first, "state", np.empty(0)).shape):
            raise ValueError(f"The {name} run is no estimate of the problem. {fault}")
        if run.sd is None:
            raise ValueError(f"The {name} run has no sd; a reference needs one.")
        if not run.converged:
            raise Declined(f"The {name} run did not converge. {run.note}".strip())
    if first.draws is not None and np.array_equal(first.draws, second.draws):  # type: ignore[arg-type]
        raise ValueError("The runs have the same draws; give each a seed of its own.")
    # Each is in turn the yardstick, since one that has no spread measures nothing.
    ours, theirs = summary_of(first), summary_of(second)
    there, back = distances(ours, theirs), distances(theirs, ours)
    apart = {k: float(np.nanmax([there[k], back[k], 0])) for k in there.keys() & back.keys()}
    errors = {}
    for score, (what, unit, most, share) in _CHECKS.items():
        if apart.get(score, 0) > most:
            raise Declined(
                f"The runs' {what} are {apart[score]:.2g}{unit} apart, over the limit of "
                f"{most:g}{unit}; make them longer."
            )
        if score in apart:
            errors[ERRORS[score]] = share * apart[score]
    return _pooled(first, second, errors)


def _pooled(first: Estimate, second: Estimate, errors: dict[str, float]) -> Estimate:
    assert first.sd is not None and second.sd is not None
    half = (first.state - second.state) / 2
    draws = quantiles = log_likelihood = None
    if first.draws is not None and second.draws is not None:
        paths = [run.reshape(-1, *half.shape) for run in (first.draws, second.draws)]
        draws = np.concatenate(paths)[None]
    if first.quantiles is not None and np.shape(second.quantiles) == first.quantiles.shape:  # type: ignore[arg-type]
        quantiles = (first.quantiles + second.quantiles) / 2
    if first.log_likelihood is not None and second.log_likelihood is not None:
        # A particle filter's estimate of the likelihood is unbiased, and not that of its logarithm.
        log_likelihood = np.logaddexp(first.log_likelihood, second.log_likelihood) - np.log(2)
    ours, theirs = parameter_draws(first), parameter_draws(second)
    parameters = {name: [*ours[name], *theirs[name]] for name in ours if name in theirs}
    return Estimate(
        first.state - half,
        np.sqrt((first.sd**2 + second.sd**2) / 2 + half**2),
        log_likelihood=log_likelihood,
        diagnostics=errors,
        metadata={"parameters": parameters} if parameters else {},
        draws=draws,
        quantiles=quantiles,
        index=first.index,
    )
