"""What the Markov chain methods share: their diagnostics, and the estimate from their draws."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate


def estimate_from_chains(
    draws: Mapping[str, np.ndarray],
    largest_r_hat: float,
    least_ess: float,
    divergences: int | None = None,
) -> Estimate:
    """The estimate from (chain, draw, ...) arrays of "states" and of any unknown parameters.

    The worst R-hat and bulk effective sample size (ESS) of them all decide whether it converged.
    """
    states = draws["states"]
    every = np.concatenate([each.reshape(*states.shape[:2], -1) for each in draws.values()], axis=2)
    r_hat, ess = _worst(every)
    diagnostics = {"r_hat": r_hat, "ess_bulk": ess}
    faults = []
    if not r_hat <= largest_r_hat:
        faults.append(f"an R-hat is above {largest_r_hat}")
    if not ess >= least_ess:
        faults.append(f"a bulk ESS is below {least_ess}")
    remedy = "take more draws"
    if divergences is not None:
        diagnostics["divergences"] = divergences
    if divergences:
        faults.append("some transitions diverged")
        remedy = "take shorter steps, as by a higher target_accept, and more draws"
    return summarised(
        draws,
        converged=not faults,
        iterations=states.shape[0] * states.shape[1],
        diagnostics=diagnostics,
        note=f"In its chains {' and '.join(faults)}; {remedy}." if faults else "",
    )


def summarised(draws: Mapping[str, np.ndarray], **fields: Any) -> Estimate:
    """The estimate with the mean and sd of (chain, draw, ...) `draws`, and any other `fields`."""
    states = draws["states"]
    parameters = {name: each.tolist() for name, each in draws.items() if name != "states"}
    return Estimate(
        states.mean(axis=(0, 1)),
        states.std(axis=(0, 1)),
        metadata={"parameters": parameters} if parameters else {},
        draws=states,
        **fields,
    )


def _worst(draws: np.ndarray) -> tuple[float, float]:
    """The largest R-hat and least ESS, over the last axis of (chain, draw, variable)."""
    varies = np.ptp(draws, axis=(0, 1)) > 1e-13 * np.abs(draws).max(axis=(0, 1))
    if not varies.any():  # an exact state has nothing to diagnose, but one must have moved
        return np.inf, 0.0
    if len(draws) == 1:  # ArviZ gives one chain no R-hat, so its halves are compared
        half = draws.shape[1] // 2
        draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    with warnings.catch_warnings(action="ignore"):
        import arviz
        import xarray as xr

        posterior = xr.Dataset({"all": (("chain", "draw", "entry"), draws[..., varies])})
        r_hat, ess = arviz.rhat(posterior)["all"], arviz.ess(posterior, method="bulk")["all"]
    return float(np.max(np.asarray(r_hat))), float(np.min(np.asarray(ess)))
