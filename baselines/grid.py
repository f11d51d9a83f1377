"""The exact posterior of a scalar state, by quadrature on a lattice: the floor of every table.

It is Kitagawa's (1987) smoother, whose integrals over p(x_n | x_(n-1)) become sums over the points.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from workbench import Declined, Estimate, Problem, method, toolkit

_MOST_POINTS = 4000
_MOST_CELLS = 50_000_000
_NEGLIGIBLE = 1e-6  # density at an end of the lattice, beside the largest at the same time
_LEVELS = (np.arange(200) + 0.5) / 200
_PROBITS = ndtri(_LEVELS)


@dataclass(frozen=True, eq=False)
class _Posterior:
    points: np.ndarray
    masses: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    log_likelihood: float
    spills: np.ndarray  # whether there is mass at the low end, and at the high end


@method(
    "grid",
    accepts="a scalar state with independent steps",
    budget={"tol": [0.3, 0.003, 0.003], "draws": [None, None, 2000]},
    sizes=[np.inf, np.inf, 5000],
)
def grid(
    problem: Problem,
    rng: np.random.Generator,
    *,
    tol: float = 3e-3,
    lag: int | None = None,
    draws: int | None = None,
) -> Estimate:
    """The exact posterior, by numerical integration over a fine grid of the state's values.

    A forward and a backward pass give each state's mean, sd and quantiles, and the likelihood.
    The lattice widens until its ends are empty, and its spacing halves until the means and sds
    move by less than `tol` of the sd. With `lag`, a state sees the data that far ahead only.
    With `draws`, it also draws that many paths.
    """
    if lag is not None and draws is not None:
        raise Declined("With a lag each state has its own data, so there is no path to draw.")
    if problem.shape[1] != 1:
        raise Declined(f"grid needs a scalar state, not {problem.shape[1]} components.")
    model = problem.state_space()
    tol = toolkit.positive("tol", tol)
    rough = toolkit.approximate(problem)
    if not rough.sd.all():
        raise Declined("grid needs every state to be uncertain, but some are exact; use fis.")
    centre = np.zeros(problem.shape)
    last = model.step(problem.shape[0] - 1)
    if problem.is_linear and np.any(problem.drift) and last is not None and not last.has_density:
        # The lattice moves with the drift, so that a point mass stays on one of its points.
        seen = _SeenFromDrift(model)
        centre = seen.centre
        model = problem.replace(measurement=seen, drift=0).state_space()
    reached = np.hstack([rough.mode - 6 * rough.sd, rough.mode + 6 * rough.sd]) - centre
    sd = rough.sd[:, 0]
    if rough.local:
        if problem.is_linear and model.step(0) is None:
            raise Declined("Angles leave a free start's whole turns open; give initial a prior.")
        sd = np.median(sd, keepdims=True)  # a tangent's narrowest may be far too narrow
        ends = _reach_of_prior(model, reached[0])
        if problem.is_linear:  # angles have as high a peak in every turn, far into the tails
            ends = ends + np.diff(ends) * [-0.5, 0.5]
        reached = np.r_[reached.ravel(), ends.ravel()]
    found, points = _refine(model, np.array([reached.min(), reached.max()]), sd, tol, lag)
    if draws is not None:
        found = replace(
            found, draws=toolkit.draw_on_lattice(model, points, rng, draws)[None] + centre
        )
    assert found.quantiles is not None
    return replace(found, state=found.state + centre, quantiles=found.quantiles + centre)


def _reach_of_prior(model: Any, start: np.ndarray) -> np.ndarray:
    """The range of paths drawn from the prior. The posterior may have peaks there that its
    Gaussian approximation knows nothing of. A free start may have either sign."""
    rng = np.random.default_rng(0)
    first = model.step(0)
    cloud = first.sample(rng, 500) if first else np.abs(start).max() * rng.uniform(-1, 1, (500, 1))
    ends = [np.quantile(cloud, [0.01, 0.99])]
    for n in range(1, model.shape[0]):
        cloud = model.advance(n, cloud.clip(*ends[-1])) + model.step(n).sample(rng, len(cloud))
        ends.append(np.quantile(cloud, [0.01, 0.99]))
    return np.array(ends)


class _SeenFromDrift:
    """The measurements, as those of the state's distance from where the drift alone takes it."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.shape = model.shape
        self.centre = np.zeros(model.shape)
        for n in range(model.shape[0]):
            law = model.step(n)
            self.centre[n] = model.advance(n, self.centre[n - 1][None]) + (law.drift if law else 0)

    def log_likelihood(self, n: int, x: np.ndarray) -> np.ndarray:
        return self.model.log_likelihood(n, x + self.centre[n])


def _refine(
    model: Any, ends: np.ndarray, sd: np.ndarray, tol: float, lag: int | None
) -> tuple[Estimate, np.ndarray]:
    """The estimate, and the points on which to draw paths."""
    length = model.shape[0]
    laws = {model.step(n) for n in range(1 if length > 1 else 0, length)}
    widths = np.concatenate([sd, *(law.scale for law in laws if law)])
    spacing = 0.7 * (width := widths[widths > 0].min())

    last, before, passes = None, None, 0
    while (count := (ends[1] - ends[0]) / spacing) <= _MOST_POINTS:
        if count * length > _MOST_CELLS:
            break
        # Multiples of the spacing, so that zero, where a point mass starts, is one of them.
        low = np.floor(ends[0] / spacing)
        high = np.ceil(ends[1] / spacing)
        points = spacing * np.arange(low, high + 1)
        last = _smooth(model, points, lag)
        passes += 1
        if last.spills.any():
            ends += np.where(last.spills, [-0.4, 0.4], 0) * (ends[1] - ends[0])
            continue
        if before is not None:
            change = np.maximum(np.abs(last.mean - before.mean), np.abs(last.sd - before.sd))
            if (change <= tol * np.maximum(last.sd, 0.1 * last.sd.max())).all():
                # Sums on the second lattice are exact enough, but spreading draws over its
                # cells would widen their steps by up to 2%. Half the spacing adds a quarter of it.
                if spacing > 0.2 * width:
                    points = spacing / 2 * np.arange(2 * low, 2 * high + 1)
                return _estimate(model, last, passes), points
        before = last
        spacing /= 2
    if last is None:
        raise Declined(
            "grid would need too many points, as the states range far beyond their uncertainty "
            "or the series is very long; use laplace or smc-guided."
        )
    fault = "It reached its largest lattice, short of its tolerance."
    return _estimate(model, last, passes, fault), last.points


def _estimate(model: Any, found: _Posterior, passes: int, fault: str = "") -> Estimate:
    # A state has a point mass only if the first has one, from which it may never have moved.
    exact = (first := model.step(0)) is not None and not first.has_density
    quantiles_of = _quantiles_with_mass_at_zero if exact else _quantiles
    quantiles = np.transpose([quantiles_of(found.points, masses) for masses in found.masses])
    summary = found.mean, found.sd, not fault, passes, found.log_likelihood
    return Estimate(*summary, note=fault, quantiles=quantiles)


def _quantiles(points: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """A smooth density's quantiles, by the probit scale, on which a Gaussian's are linear."""
    # The second term corrects the midpoint rule, as in the Euler-Maclaurin formula.
    below = np.maximum.accumulate(masses.cumsum()[:-1] + np.diff(masses) / 24)
    at_edges = ndtri(below.clip(1e-12, 1 - 1e-12))
    # Cubic interpolation gives the value at each point from the four nearest edges of cells.
    at_points = np.convolve(at_edges, np.array([-1, 9, 9, -1]) / 16, "valid")
    probits = np.column_stack([at_edges[1:-2], at_points.clip(at_edges[1:-2], at_edges[2:-1])])
    places = points[2:-2, None] + np.array([-0.5, 0]) * (points[1] - points[0])
    return np.interp(_PROBITS, probits.ravel(), places.ravel())


def _quantiles_with_mass_at_zero(points: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The point mass is what the cell of zero holds beyond the density on either side of it."""
    half = (points[1] - points[0]) / 2
    zero = np.abs(points).argmin()
    below = masses.cumsum()
    edges = points + half
    if points[zero] == 0 and 0 < zero < len(points) - 1:
        sides = masses[[zero - 1, zero + 1]] / 2
        sides *= min(masses[zero] / max(sides.sum(), 1e-300), 1)
        below = np.insert(below, zero, [below[zero - 1] + sides[0], below[zero] - sides[1]])
        edges = np.insert(edges, zero, [0, 0])
    return np.interp(_LEVELS, np.maximum.accumulate(below), edges)


def _smooth(model: Any, points: np.ndarray, lag: int | None) -> _Posterior:
    smoothed, log_likelihood = toolkit.on_lattice(model, points, lag)
    mean = smoothed @ points
    sd = np.sqrt((smoothed * (points - mean[:, None]) ** 2).sum(axis=1))
    spills = (smoothed[:, [0, -1]] > _NEGLIGIBLE * smoothed.max(axis=1, keepdims=True)).any(axis=0)
    return _Posterior(points, smoothed, mean, sd, log_likelihood, spills)
