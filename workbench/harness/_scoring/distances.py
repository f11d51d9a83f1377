"""A posterior reduced to what is scored, and the distances between two such summaries.

Distributions are compared by Cramér's distance, the integral of (F - G)^2. If G is the true
posterior, that is how far the expected continuous ranked probability score (CRPS) of F exceeds
G's own, which is the integral of G (1 - G). See Gneiting and Raftery, "Strictly Proper Scoring
Rules, Prediction, and Estimation", JASA 102 (2007).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from workbench._model.estimate import Estimate
from workbench._summaries.marginals import Normal, Points, marginals_of

# Name -> array. Those whose names begin with `QUANTILES` have a first axis over `_DEVIATES`.
Summary = dict[str, np.ndarray]
QUANTILES = "quantiles of "
_STATES, _CONTRASTS = QUANTILES + "states", QUANTILES + "contrasts"
_PARAMETER = QUANTILES + "parameter "
_TAILS = "beyond the "
# Score -> the diagnostic in which a reference states its own error in that score.
ERRORS = {
    "mean_distance": "reference_error",
    "marginal_distance": "marginal_error",
    "joint_distance": "joint_error",
    "parameter_distance": "parameter_error",
    "evidence_error": "log_likelihood_error",
}
# Quantiles are kept at these normal deviates. Between them a Gaussian's are exactly linear.
_DEVIATES = np.linspace(-2.8, 2.8, 29)
_WINDOWS = (4, 16, 64)
_MOST_STATES = 3000
_CONTRASTS_OF_A_KIND = 128


def summary_of(estimate: Estimate) -> Summary:
    """The estimate's moments, quantiles and evidence, as far as it gives them."""
    found = {"state": estimate.state, "sd": estimate.sd, "log_likelihood": estimate.log_likelihood}
    if (marginals := marginals_of(estimate)) is not None:
        found |= _described(_STATES, marginals)
    if estimate.draws is not None:
        paths = estimate.draws.reshape(-1, *estimate.state.shape)
        if contrasts := _contrasts(paths):
            found |= _described(_CONTRASTS, _points(np.stack(contrasts, axis=1)))
    for address, draws in parameter_draws(estimate).items():
        found |= _described(_PARAMETER + address, _points(draws[:, None, None]))
    return {name: np.asarray(values) for name, values in found.items() if values is not None}


def reference_summary(reference: Estimate) -> Summary:
    """A summary with the reference's own errors. If it states none, its draws are independent."""
    if reference.sd is None or not reference.sd.any():
        raise ValueError("The scenario's posterior has no sd, or one of zero; give it one.")
    errors = {"reference_error": 0.0, "log_likelihood_error": 0.0} | {
        ERRORS[score]: floor for score, floor in _sampling_floors(reference).items()
    }
    errors |= {name: reference.diagnostics[name] for name in errors.keys() & reference.diagnostics}
    return summary_of(reference) | {name: np.asarray(error) for name, error in errors.items()}


def estimate_of(reference: Summary) -> Estimate:
    """A reference's summary as an estimate, which has quantiles in place of draws."""
    evidence = reference.get("log_likelihood")
    return Estimate(
        reference["state"],
        reference["sd"],
        log_likelihood=None if evidence is None else float(evidence),
        quantiles=_evenly_spaced(reference[_STATES], 200),
        diagnostics={name: float(reference[name]) for name in ERRORS.values()},
    )


def distances(found: Summary, reference: Summary) -> dict[str, float]:
    """Each score for which both have what it takes. All are zero if the two are equal."""
    shared = found.keys() & reference.keys()
    spread = np.linalg.norm(reference["sd"])
    scores: dict[str, Any] = {}
    scores["mean_distance"] = np.linalg.norm(found["state"] - reference["state"]) / spread
    if "sd" in shared:
        scores["sd_distance"] = np.linalg.norm(found["sd"] - reference["sd"]) / spread
    if _STATES in shared:
        scores["marginal_distance"] = _excess_crps(found, reference, [(_STATES, slice(None))])
    if _CONTRASTS in shared:
        kinds = [(_CONTRASTS, kind) for kind in range(reference[_CONTRASTS].shape[1])]
        scores["joint_distance"] = _excess_crps(found, reference, kinds)
    parameters = [name for name in reference if name.startswith(_PARAMETER)]
    if parameters and shared.issuperset(parameters):
        scores["parameter_distance"] = _excess_crps(found, reference, [(p, 0) for p in parameters])
    if "log_likelihood" in shared:
        scores["evidence_error"] = np.abs(found["log_likelihood"] - reference["log_likelihood"])
    return {name: float(value) for name, value in scores.items()}


def floors(estimate: Estimate, reference: Summary) -> dict[str, float]:
    """Score -> about what an exact method would get, with as many independent draws."""
    own = _sampling_floors(estimate)
    return {
        score: float(reference[error]) + own.get(score, 0.0)
        for score, error in ERRORS.items()
        if score != "mean_distance"
    }


def parameter_draws(estimate: Estimate) -> dict[str, np.ndarray]:
    """Address -> the pooled draws of an unknown parameter."""
    given = estimate.metadata.get("parameters")
    found = {}
    for address, draws in given.items() if isinstance(given, Mapping) else ():
        try:
            pooled = np.ravel(draws).astype(float)
        except (TypeError, ValueError):  # a method may keep anything else under that key
            continue
        if pooled.size and np.isfinite(pooled).all():
            found[str(address)] = pooled
    return found


def _sampling_floors(estimate: Estimate) -> dict[str, float]:
    """M independent draws from the true posterior have an expected excess CRPS of 100 / M %."""
    paths = 0.0 if estimate.draws is None else 100 * estimate.state.size / estimate.draws.size
    counts = [len(draws) for draws in parameter_draws(estimate).values()]
    return {
        "marginal_distance": paths if estimate.quantiles is None else 0.0,
        "joint_distance": paths,
        "parameter_distance": 100 / min(counts, default=np.inf),
    }


def _contrasts(paths: np.ndarray) -> list[np.ndarray]:
    """Linear functions of (M, N, K) paths, whose laws depend on how the states move together.

    The kinds are steps, sums over windows of each width, and sums over the components.
    """
    count, length, size = paths.shape
    kinds = [np.diff(paths, axis=1)]
    for width in _WINDOWS:
        windows = length // width
        kinds.append(paths[:, : windows * width].reshape(count, windows, width, size).sum(axis=2))
    if size > 1:
        kinds.append(paths.sum(axis=2))
    flat = [kind.reshape(count, -1) for kind in kinds if kind.size]
    return [kind[:, _scattered(kind.shape[1], _CONTRASTS_OF_A_KIND)] for kind in flat]


def _scattered(total: int, count: int) -> np.ndarray:
    """Indices spread evenly by the golden ratio, which keeps step with no period in the data."""
    return (np.arange(count) * (1 + 5**0.5) / 2 % 1 * total).astype(int)


def _points(draws: np.ndarray) -> Points:
    return Points(np.sort(draws, axis=0), draws)


def _described(name: str, marginals: Normal | Points) -> Summary:
    """The quantiles of (rows, columns) variables, and what their values beyond those would add to
    a distance: the integrals of F^2 below, and of (1 - F)^2 above. Wild draws show there."""
    quantiles = marginals.at_deviates(_DEVIATES)
    if isinstance(marginals, Normal):
        return {name: quantiles}
    count = len(marginals.values)
    outer = min(count // 300 + 2, count)
    below = np.diff(np.minimum(marginals.values[:outer], quantiles[0]), axis=0)
    above = -np.diff(np.maximum(marginals.values[::-1][:outer], quantiles[-1]), axis=0)
    tails = np.tensordot((np.arange(1, outer) / count) ** 2, below + above, 1)
    return {name: quantiles, _TAILS + name: tails.mean(axis=1)}


def _evenly_spaced(quantiles: np.ndarray, count: int) -> np.ndarray:
    """At the levels (q + 1/2) / count, from those at `_DEVIATES`."""
    places = np.interp(ndtri((np.arange(count) + 0.5) / count), _DEVIATES, range(len(_DEVIATES)))
    below = np.minimum(places.astype(int), len(_DEVIATES) - 2)
    share = (places - below).reshape(-1, *[1] * (quantiles.ndim - 1))
    return quantiles[below] + share * (quantiles[below + 1] - quantiles[below])


def _excess_crps(found: Summary, reference: Summary, groups: list[tuple[str, Any]]) -> float:
    """In per cent, as the mean over groups of variables, each some rows of a summary's quantiles.

    A group of which the reference is certain has no CRPS to exceed, and is left out.
    """
    ratios = []
    for name, rows in groups:
        ours, theirs = (s[name][:, rows].reshape(len(_DEVIATES), -1) for s in (found, reference))
        if ours.shape[1] > _MOST_STATES:
            chosen = _scattered(ours.shape[1], _MOST_STATES)
            ours, theirs = ours[:, chosen], theirs[:, chosen]
        distance, least = _cramer(ours, theirs)
        key = _TAILS + name
        tails = [np.mean(s[key][rows]) if key in s else 0 for s in (found, reference)]
        if least > 1e-10 * np.abs(theirs).mean():
            ratios.append((distance + max(tails[0] - tails[1], 0)) / least)
    return 100 * float(np.mean(ratios)) if ratios else np.nan


def _cramer(quantiles: np.ndarray, true_quantiles: np.ndarray) -> tuple[float, float]:
    """The integrals of (F - G)^2 and of G (1 - G), as means over the columns."""
    count = 400
    ours, theirs = _evenly_spaced(quantiles, count), _evenly_spaced(true_quantiles, count)
    levels = np.arange(1, count) / count
    # F - G rises by 1 / count at each of our points, and falls as much at each of theirs.
    points = np.concatenate([ours, theirs])
    order = np.argsort(points, axis=0, kind="stable")
    gaps = np.where(order < count, 1, -1).cumsum(axis=0)[:-1] / count
    widths = np.diff(np.take_along_axis(points, order, axis=0), axis=0)
    least = levels * (1 - levels) @ np.diff(theirs, axis=0)
    return (gaps**2 * widths).sum(axis=0).mean(), least.mean()
