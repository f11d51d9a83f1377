"""One learning curve: the outcomes, helped by whichever of times and spikes agree with them."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from workbench import Declined, Problem, cross_validate, measurements, priors, solve
from workbench.analysis._curves import courses, walks
from workbench.analysis._curves.posterior import Posterior

EXACT = "grid"
_EVIDENCE = 3.0  # the Bayes factor, either way, from which agreement is called
_POINTS = 1500  # resampled for the interval, which drops only the points that hardly count
_PATHS = 60  # resampled for another method's path
_IN_RUNS = (
    "The outcomes come in runs that the curve does not follow, so its band is too narrow; "
    "the subject may switch faster than the model allows"
)
_FAR_OUT = "The method's path is over one sd from the exact median on some trials; use grid"
_SCALES = {"rt": courses.log_times, "spikes": courses.log_rates}


@dataclass(frozen=True, eq=False)
class Curve:
    """(N,) summaries of the log-odds of a correct answer, less those of chance: the posterior's
    lower bound, median, upper bound and sd.

    `verdicts` says of "rt" and "spikes" that they "agree" with the outcomes, "disagree", are
    "unclear", are "flat" but for noise, or are "constant" or missing. `doubts` says why the curve
    should not be trusted, if there is a reason.
    """

    low: np.ndarray
    state: np.ndarray
    high: np.ndarray
    sd: np.ndarray
    parameters: dict[str, float]
    verdicts: dict[str, str]
    converged: bool
    note: str
    doubts: list[str]


def fit_curve(
    correct: np.ndarray,
    others: dict[str, np.ndarray],
    chance: float,
    level: float,
    learning: str,
    method: str,
    rng: np.random.Generator,
) -> Curve:
    """`others` may hold (N,) reaction times as "rt", and spikes for each trial as "spikes"."""
    verdicts = dict.fromkeys(others, "constant")
    found = {}
    for name, values in others.items():
        if len(np.unique(values[~np.isnan(values)])) > 1:
            verdicts[name] = "flat"
            if course := courses.follow(_SCALES[name](values)):
                found[name] = course

    @cache
    def given(*names: str) -> Posterior:
        return Posterior(correct, [found[name] for name in names], chance, learning)

    # Each is judged by itself, or the better of two that agree would make the other look idle.
    for name in found:
        odds = given(name).agreement()
        verdicts[name] = (
            "agree" if odds > _EVIDENCE else "disagree" if odds < 1 / _EVIDENCE else "unclear"
        )
    posterior = given(*(name for name in found if verdicts[name] != "disagree"))
    sample = posterior.sample
    low, state, high, sd = posterior.summary(*sample.thinned(_POINTS), level)
    converged = sample.converged
    note = ""
    doubts = [_IN_RUNS] if any(_in_runs(correct, expit(state), n) for n in (2, 5)) else []
    if method != EXACT:
        path, solved, note = _path(posterior, correct, learning, method, rng)
        converged &= solved
        if np.any(np.abs(path - state) > sd):
            doubts.append(_FAR_OUT)
        state = path

    parameters = {
        "outcome_gain": float(sample.weights @ np.abs(sample.points[:, 0])),
        "outcome_offset": float(sample.weights @ sample.points[:, 1]),
    }
    for name in others:
        parameters |= _described(name, found.get(name), given(name) if name in found else None)
    low = np.minimum(low, state)
    high = np.maximum(high, state)
    low, state, high = np.array([low, state, high]) - logit(chance)
    return Curve(low, state, high, sd, parameters, verdicts, converged, note, doubts)


def _in_runs(correct: np.ndarray, p: np.ndarray, lags: int) -> bool:
    """Whether the residuals' autocovariances up to `lags` sum to over two standard errors.
    Fitting makes them negative, so this is rare where the model holds."""

    def lagged(values: np.ndarray) -> float:
        return sum(np.nansum(values[lag:] * values[:-lag]) for lag in range(1, lags + 1))

    residuals = correct - p
    # Near the ceiling, either the observed or the expected variance alone may be far too small.
    variance = max(lagged(residuals**2), lagged(np.where(np.isnan(correct), 0, p * (1 - p))))
    return bool(lagged(residuals) > 2 * np.sqrt(variance))


def _path(
    posterior: Posterior, correct: np.ndarray, learning: str, method: str, rng: np.random.Generator
) -> tuple[np.ndarray, bool, str]:
    """A method's (N,) log-odds, averaged over the parameters; whether it converged; its note."""
    points, weights = posterior.sample.thinned(_PATHS)
    offsets, gains = posterior.lines(points)

    def problem(offset: np.ndarray, gain: float, steps: Any) -> Problem:
        return Problem(measurements.Binomial(correct, gain=gain, offset=offset[:, None]), steps)

    likeliest = np.argmax(softmax(posterior.log_evidence(points), axis=0) @ weights)
    steps = walks.steps(learning, len(correct), [*walks.SWITCHES[learning]][likeliest])
    steps = _treatable(problem(offsets @ weights, gains @ weights, steps), method, rng)
    estimates = [
        solve(problem(offset, gain, steps), method, rng)
        for offset, gain in zip(offsets.T, gains, strict=True)
    ]
    notes = (estimate.note for estimate in estimates)  # one that some lack says nothing of the mean
    paths = np.hstack([estimate.state for estimate in estimates])
    return (
        (offsets + gains * paths) @ weights,
        all(estimate.converged for estimate in estimates),
        "with an l1 prior" if isinstance(steps, priors.L1) else min(notes, key=len),
    )


def _treatable(problem: Problem, method: str, rng: np.random.Generator) -> Any:
    """The problem's prior; or if the method cannot treat its jumps, a cross-validated l1 prior."""
    if isinstance(problem.prior, priors.JumpMixture):
        try:
            solve(problem, method, rng)
        except Declined:
            sparse = problem.replace(prior=priors.L1(1.0))
            length = problem.shape[0]
            if length < 5:
                return sparse.prior
            # The walk has a variance of 1, which sets the range of beta.
            return cross_validate(sparse, betas=np.geomspace(1, 100, 11).tolist()).problem.prior
    return problem.prior


def _described(
    name: str, course: courses.Course | None, posterior: Posterior | None
) -> dict[str, float]:
    """The course's parameters. Its gain is positive if it rises as the outcomes do."""
    values = [0.0, np.nan, np.nan, np.nan]
    if course and posterior:
        sample = posterior.sample
        correlation = float(sample.weights @ posterior.correlations(sample.points)[:, 0])
        values = [
            np.copysign(course.gain, correlation),
            course.offset,
            course.variance,
            correlation,
        ]
    names = ("gain", "offset", "variance", "correlation")
    return {f"{name}_{part}": value for part, value in zip(names, values, strict=True)}
