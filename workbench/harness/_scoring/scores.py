"""Checking one estimate, and scoring it against the truth."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._summaries.marginals import marginals_of
from workbench.harness._scoring.distances import ERRORS, Summary, distances, floors, summary_of

RESERVED = (
    *("scenario", "method", "trial", "status", "reason", "machine", "note", "settings", "title"),
    *("family", "swept", "swept_value", "reference", "floor", "featured", "quoted_rmse"),
    *("quoted_runtime", "runtime", "warm_up", "iterations", "converged", "log_likelihood"),
    *("paths", "histories", "tuning", "extras", "traceback", "draws", "level", "remark", "row"),
    *("place", "stored", "division", "scenario_description", "left_out", "stand_in", "effort"),
    *("description", "outsider", "cap", "series_check", "rank_ecdf", "warnings"),
    *("repeats", "sitting", "reused", "scenario_family", "scenario_swept", "scenario_value"),
)
# A method never scores itself, so a diagnostic of one of these names is stored under another.
_SCORES = (
    *("rmse", "coverage", "width", "objective", "crps", "ess_per_second", "predictive_loss"),
    *("mean_distance", "sd_distance", "excess_rmse", "reference_error"),
    *(score + end for score in ERRORS for end in ("", "_floor")),
)
LEVELS = np.array([0.025, *np.arange(1, 20) / 20, 0.975])
RANK_KEYS = [f"rank_ecdf.{level}" for level in LEVELS]
_MOST_DRAWN = 750_000  # numbers, in all the kept draws of one row in one scenario


def find_fault(estimate: Any, shape: tuple[int, ...]) -> str:
    """What is wrong with a method's answer, if anything."""
    if not isinstance(estimate, Estimate):
        return f"It returned a {type(estimate).__name__}, not an Estimate."
    for name in ("state", "sd", "draws", "quantiles"):
        if (values := getattr(estimate, name)) is None:
            continue
        if name in ("state", "sd") and values.shape != shape:
            return f"Its {name} has shape {values.shape}, not {shape}."
        if not np.isfinite(values).all():
            return f"Its {name} holds NaN or infinity."
    if estimate.quantiles is not None and (np.diff(estimate.quantiles, axis=0) < 0).any():
        return "Its quantiles do not rise with their level."
    return "Its sd is negative." if estimate.sd is not None and (estimate.sd < 0).any() else ""


def scores(estimate: Estimate, truth: np.ndarray) -> dict[str, float]:
    """The scores, over the states whose truth is not NaN, and the method's own diagnostics."""
    found = {
        _variable(name, "diagnostic", _SCORES): float(value)
        for name, value in estimate.diagnostics.items()
        if isinstance(value, int | float | np.integer | np.floating)
    }
    found |= {"iterations": float(estimate.iterations), "converged": float(estimate.converged)}
    if estimate.log_likelihood is not None:
        found["log_likelihood"] = float(estimate.log_likelihood)
    if (known := ~np.isnan(truth)).any():
        found["rmse"] = _rmse(estimate.state, truth)
    if (marginals := marginals_of(estimate)) is None:
        return found
    low, high = marginals.quantile(0.025), marginals.quantile(0.975)
    found["width"] = float(np.mean(high - low))
    if known.any():
        found["coverage"] = float(np.mean(((low <= truth) & (truth <= high))[known]))
        found["crps"] = float(marginals.crps(truth)[known].mean())
        least, most = (ranks[known] for ranks in marginals.ranks(truth))
        found |= zip(RANK_KEYS, rank_ecdf(least, most).tolist(), strict=True)
    return found


def against_reference(
    estimate: Estimate, reference: Summary, truth: np.ndarray
) -> dict[str, float]:
    """The distances from the reference, their Monte Carlo floors, and the RMSE above its RMSE."""
    if not reference:
        return {"reference_error": np.inf, "mean_distance": np.nan}
    found = distances(summary_of(estimate), reference)
    found |= {f"{k}_floor": v for k, v in floors(estimate, reference).items() if k in found}
    if not np.isnan(truth).all():
        found["excess_rmse"] = _rmse(estimate.state, truth) - _rmse(reference["state"], truth)
    return found | {"reference_error": float(reference["reference_error"])}


def _rmse(state: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((state - truth)[~np.isnan(truth)] ** 2)))


def rank_ecdf(least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The share of ranks up to each of `LEVELS`, each rank being spread evenly over its range."""
    sharp = least == most
    counts = np.searchsorted(np.sort(least[sharp]), LEVELS, side="right")
    starts, widths = least[~sharp], (most - least)[~sharp]
    return (counts + ((LEVELS[:, None] - starts) / widths).clip(0, 1).sum(axis=1)) / len(least)


def series_scores(
    series: tuple[Any, ...], view: str, solved: Any, estimate: Estimate
) -> dict[str, float]:
    """`series_check`, and if times were held out of the series, `predictive_loss`.

    The check is a weighted sum of the truth and the data. It tells series apart, and unlike a
    digest it survives another machine's rounding.
    """
    from workbench.harness._scoring.held_out import data_of, predictive_loss

    check = 0.0
    for values in (series[1], *data_of(series[0])):
        rows = np.reshape(values, (series[0].shape[0], -1))
        totals = np.nansum(rows, axis=1) if rows.dtype.kind == "f" else rows.sum(1, np.int32)
        check += float(totals @ np.cos(np.arange(len(totals))))
    if len(series) < 4:
        return {"series_check": check}
    loss = predictive_loss(series[3], view, solved, estimate)
    return {"series_check": check, "predictive_loss": loss}


def scenario_scores(given: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise TypeError(f"the scenario's score is {given!r}; return it as {{name: number}}.")
    return {_variable(name, "score"): float(value) for name, value in given.items()}


def kept_arrays(estimate: Estimate, truth: np.ndarray, kept: int) -> dict[str, np.ndarray]:
    """What is stored of each of the first `kept` trials. Draws are thinned to fit."""
    arrays = {"state": estimate.state, "truth": truth}
    if estimate.sd is not None:
        arrays["sd"] = estimate.sd
    if estimate.draws is not None or estimate.quantiles is not None:
        arrays["low"], arrays["high"] = estimate.interval()
    for name, values in estimate.per_time.items():
        taken = ("state", "truth", "sd", "low", "high", "example", "time", "component")
        label = _variable(name, "per_time", taken)
        arrays[label] = np.broadcast_to(values.reshape(len(values), -1), truth.shape)
    for name, values in estimate.history.items():
        if np.ndim(values) == 1 and np.asarray(values).dtype.kind in "biuf":
            label = _variable(name, "history", ("iteration", "example"))
            arrays[f"history.{label}"] = np.asarray(values, float)
    if estimate.draws is not None:
        step = math.ceil(estimate.draws.size * kept / _MOST_DRAWN)
        draws = estimate.draws[:, ::step]
        # Single precision halves the file, if its rounding is lost in the posterior's spread.
        coarse = draws.astype(np.float32)
        fine_enough = (np.abs(coarse - draws) <= 1e-4 * draws.std(axis=(0, 1))).all()
        arrays["draws.states"] = coarse if fine_enough else draws
        arrays["draws.thinning"] = np.array(step)
    return arrays


def _variable(name: Any, kind: str, taken: tuple[str, ...] = ()) -> str:
    """A name that netCDF can hold, and that is not one of the dataset's own."""
    plain = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return f"{kind}_{plain}" if plain in RESERVED + taken or not plain[:1].isalpha() else plain
