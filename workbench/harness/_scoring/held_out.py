"""Series with no truth: hide some of their times, and score how well those are predicted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from workbench._model.estimate import Estimate
from workbench._summaries.marginals import Normal, marginals_of
from workbench.harness._job import generator
from workbench.measurements._base import Joint, is_built_in, parts_of

if TYPE_CHECKING:
    from workbench import Problem

_SHARE = 0.2
_POINTS = 1024
_MOST_STAGES = 30


@dataclass(frozen=True)
class HeldOut:
    """The hidden times, and for each view ("" is the problem) every modality's whole data."""

    times: np.ndarray
    data: dict[str, list[np.ndarray]]


def draw_series(simulate: Callable[..., Any], seed: int, *names: str | int) -> tuple[Any, ...]:
    """The simulator's series on this stream. If its truth is None, it is (problem, NaN, views,
    HeldOut), with a random fifth of the observed times missing from the problem and every view."""
    rng = generator(seed, *names)
    series = simulate(rng)
    if series[1] is not None:
        return tuple(series[:3])
    views = {"": series[0], **(series[2] if len(series) > 2 else {})}
    data = {view: data_of(problem) for view, problem in views.items()}
    if any(len(data[view]) < len(parts_of(views[view].measurement)) for view in views):
        raise ValueError(
            "truth is None, but only built-in measurements with a row for each time can be held "
            "out; give a truth of NaN, and the scenario a score of its own."
        )
    seen = np.any([~np.isnan(y).reshape(len(y), -1).all(axis=1) for y in data[""]], axis=0)
    if seen.sum() < 2:
        raise ValueError("truth is None, and too few times are observed to hold any out.")
    times = np.sort(rng.choice(np.flatnonzero(seen), max(round(_SHARE * seen.sum()), 1), False))
    for view, problem in views.items():
        hidden = [np.array(y, float) for y in data[view]]
        for y in hidden:
            y[times] = np.nan
        views[view] = _with_data(problem, hidden)
    return views.pop(""), np.full(series[0].shape, np.nan), views, HeldOut(times, data)


def predictive_loss(held: HeldOut, view: str, solved: Problem, estimate: Estimate) -> float:
    """The mean over the hidden times of -log E p(y_n | x_n), for x_n as the estimate has it.

    The likelihood is that of the problem as the row solved it, with any parameters it changed.
    The components are taken as independent only if the estimate has no covariance.
    """
    from workbench import Problem, priors

    measurement = _with_data(solved, held.data[view]).measurement
    model = Problem(measurement, priors.Gaussian()).state_space()
    marginals = marginals_of(estimate) or Normal(estimate.state, np.zeros(estimate.state.shape))

    def log_predictive(time: int) -> float:
        transport = marginals.transport(time, estimate.covariance)
        return log_expectation(lambda z: model.log_likelihood(time, transport(z)), model.shape[1])

    return -float(np.mean([log_predictive(n) for n in held.times]))


def log_expectation(log_f: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    """log E f(z) for a standard normal z, by adaptive importance sampling on fixed points.

    A precise observation makes f far narrower than the normal, so Gaussian proposals close in on
    it by tempering. All of them, pooled, give the answer, which keeps the tails of f as well.
    """
    from scipy.linalg import solve_triangular

    centre = np.zeros(size)
    root = np.eye(size)
    proposals = []
    points = np.empty((0, size))
    values = np.empty(0)
    for _ in range(_MOST_STAGES):
        proposals.append((centre, root))
        fresh = centre + _normal_points(size) @ root.T
        points = np.vstack([points, fresh])
        values = np.append(values, np.nan_to_num(log_f(fresh), nan=-1e300, neginf=-1e300))
        densities = [
            -(solve_triangular(r, (points - c).T, lower=True) ** 2).sum(axis=0) / 2
            - np.log(r.diagonal()).sum()
            for c, r in proposals
        ]
        ratios = densities[0] - np.logaddexp.reduce(densities)
        if _effective(ratios + values)[0] > _POINTS / 2:
            break
        for power in 0.25 ** np.arange(60):
            count, weights = _effective(ratios + power * values)
            if count > _POINTS / 20:
                break
        centre = weights @ points
        root = 1.3 * np.linalg.qr(np.sqrt(weights)[:, None] * (points - centre))[1].T
        root *= np.sign(root.diagonal())
    return float(logsumexp(ratios + values) - logsumexp(ratios))


def data_of(problem: Problem) -> list[np.ndarray]:
    """The observations of each modality that has them as a row for each time."""
    ours = [p for p in parts_of(problem.measurement) if is_built_in(p) and is_dataclass(p)]
    found = [np.asarray(getattr(part, fields(part)[0].name)) for part in ours]
    return [y for y in found if y.shape[:1] == problem.shape[:1]]


def _with_data(problem: Problem, data: list[np.ndarray]) -> Problem:
    pairs = zip(parts_of(problem.measurement), data, strict=True)
    parts = tuple(part.replace(**{fields(part)[0].name: y}) for part, y in pairs)
    joint = isinstance(problem.measurement, Joint)
    return problem.replace(measurement=Joint(parts) if joint else parts[0])


def _effective(log_weights: np.ndarray) -> tuple[float, np.ndarray]:
    weights = softmax(log_weights)
    return 1 / (weights @ weights), weights


@cache
def _normal_points(size: int) -> np.ndarray:
    from scipy.stats.qmc import Sobol

    return ndtri(Sobol(size, scramble=False).random(_POINTS) + 0.5 / _POINTS)
