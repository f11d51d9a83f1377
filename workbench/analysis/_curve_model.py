"""The model behind one learning curve, and its posterior with the parameters averaged out.

A hidden walk x, of variance 1 over the whole session, drives each modality by its own gain and
offset. So a gain is the size of the change, and zero, for no learning, is an ordinary value.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from workbench import Declined, Estimate, Problem, cross_validate, measurements, priors, solve
from workbench.fitting._coordinates import Coordinates
from workbench.fitting._fit import Evidence

_GAIN_SCALE = 2.5  # of a Cauchy prior, the usual weak one for log-odds
_OFFSET_SD = 1.5  # of the start's log-odds about chance, and of other offsets and log variances
_JUMPS = 2  # expected in a session of abrupt learning
_GRID_TOL = 0.02


@dataclass(frozen=True, eq=False)
class Curve:
    """(N,) posterior mean and sd of the log-odds of a correct answer, less those of chance."""

    state: np.ndarray
    sd: np.ndarray
    parameters: dict[str, float]
    converged: bool
    note: str


def fit_curve(
    correct: np.ndarray,
    rt: np.ndarray | None,
    spikes: np.ndarray | None,
    chance: float,
    learning: str,
    method: str,
    rng: np.random.Generator,
) -> Curve:
    """`spikes` is (N, 2): each trial's count, and the share of it that was recorded."""
    parts = _modalities(correct, rt, spikes, chance)
    walk = priors.Gaussian(0.0, 1 / len(correct))
    free = ["measurement.gain", "measurement.offset"] + ["measurement.variance"] * ("rt" in parts)
    coordinates = Coordinates(Problem(measurements.Joint(tuple(parts.values())), walk), free)
    is_gain = np.char.endswith(coordinates.labels, "gain")

    def log_prior(point: np.ndarray) -> float:
        others = (point - coordinates.start)[~is_gain] / _OFFSET_SD
        return -np.log1p((point[is_gain] / _GAIN_SCALE) ** 2).sum() - others @ others / 2

    found = Evidence(coordinates).maximise(log_prior)
    centre = coordinates.problem_at(found.point)
    stand_in = None
    means, variances, converged = [], [], found.converged
    for point in _sigma_points(found.point, found.widths, found.hessian):
        problem = coordinates.problem_at(point)
        if learning == "smooth":
            estimate = solve(problem, method, rng)
            sd = solve(problem).sd if estimate.sd is None else estimate.sd
        else:
            estimate, sd, stand_in = _solve_abrupt(problem, method, rng, centre, stand_in)
        outcome = problem.measurement[0]
        means.append(outcome.offset + outcome.gain * estimate.state[:, 0] - logit(chance))
        variances.append((outcome.gain * np.ravel(sd)) ** 2)  # type: ignore[arg-type]
        converged &= estimate.converged
    return Curve(
        np.mean(means, axis=0),
        np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0)),
        _named(list(parts), centre),
        converged,
        "l1 path, with the jump model's sd" if stand_in else estimate.note,
    )


def _modalities(
    correct: np.ndarray, rt: np.ndarray | None, spikes: np.ndarray | None, chance: float
) -> dict[str, measurements.Measurement]:
    parts: dict[str, measurements.Measurement] = {
        "outcome": measurements.Binomial(correct, gain=1.5, offset=logit(chance))
    }
    if rt is not None and _varies(log_rt := np.log(rt), "reaction times"):
        # Standardised logarithms are the same in seconds as in milliseconds.
        standard = (log_rt - np.nanmean(log_rt)) / np.nanstd(log_rt)
        parts["rt"] = measurements.Gaussian(standard.round(9), gain=-0.5, variance=0.7)
    if spikes is not None and _varies(spikes[:, 0], "spike counts"):
        counts, share = spikes.T
        usual = np.nansum(counts) / share[~np.isnan(counts)].sum()
        parts["spikes"] = measurements.Poisson(counts, usual * share, gain=0.3)
    return parts


def _varies(values: np.ndarray, name: str) -> bool:
    varies = len(np.unique(values[~np.isnan(values)])) > 1
    if not varies:
        warnings.warn(f"A curve's {name} are constant or missing, so it omits them.", stacklevel=5)
    return varies


def _sigma_points(
    mode: np.ndarray, widths: np.ndarray, hessian: np.ndarray
) -> Iterator[np.ndarray]:
    """2 D points with the mean and covariance of the parameters' Laplace approximation."""
    curvatures, directions = np.linalg.eigh(hessian)
    # Where a gain's two signs merge into one mode its curvature vanishes, but not its prior.
    moves = (directions / np.sqrt(np.maximum(curvatures, 1e-12))).T * widths
    moves *= np.minimum(1, _GAIN_SCALE / np.linalg.norm(moves, axis=1, keepdims=True))
    for move in moves * np.sqrt(len(mode)):
        yield from (mode + move, mode - move)


def _solve_abrupt(
    problem: Problem,
    method: str,
    rng: np.random.Generator,
    centre: Problem,
    stand_in: priors.L1 | None,
) -> tuple[Estimate, np.ndarray | None, priors.L1 | None]:
    """Under rare jumps with the walk's variance. A method that needs a proximal step or a
    density gets an l1 stand-in, which is cross-validated once; its sd is still the jumps'."""
    rate = min(_JUMPS / problem.shape[0], 0.5)
    scale = np.sqrt(problem.prior.variance / rate / 8)
    jumps = problem.replace(prior=priors.JumpMixture(1 - rate, scale, symmetric=True))
    if stand_in is None:
        try:
            estimate = solve(jumps, method, rng, **({"tol": _GRID_TOL} if method == "grid" else {}))
            return estimate, estimate.sd, None
        except Declined:
            if method == "grid":
                raise
            stand_in = cross_validate(centre.replace(prior=priors.L1(1.0))).problem.prior
    estimate = solve(problem.replace(prior=stand_in), method, rng)
    return estimate, solve(jumps, "grid", tol=_GRID_TOL).sd, stand_in


def _named(names: list[str], problem: Problem) -> dict[str, float]:
    """The parameters, for the walk whose outcome gain is positive: its mirror image fits alike."""
    sign = np.copysign(1, problem.measurement[0].gain)
    return {
        f"{name}_{argument}": getattr(part, argument) * (sign if argument == "gain" else 1)
        for name, part in zip(names, problem.measurement.parts, strict=True)
        for argument in ("gain", "offset", "variance")
        if hasattr(part, argument)
    }
