"""From a model to an estimate: where ADMM starts, and when it may stop."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics import newton, optimality
from workbench._numerics.model import Model
from workbench._numerics.shifted import without_drift
from workbench._numerics.sweeps import orthogonal
from workbench.admm._certificate import Certificate, certify, has_run_off, paths
from workbench.admm._consensus import HISTORY, Checkpoint, Consensus
from workbench.admm._loop import NOT_FINITE, PASSED
from workbench.admm._passes import CONSENSUS, MULTIPLIER

_STAND_IN_TOL = 1e-3
_ATTEMPTS = 12  # at a check that only rounding can fail; each regains up to sixteen digits
_UNDETERMINED = "The model leaves some states undetermined, so other paths are as probable."
_RUN_OFF = (
    "The states ran off in a direction that the data hardly determine, as with collinear "
    "regressors; drop one, or give initial a priors.Gaussian."
)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Those of `admm`, once checked. A solve that only prepares another need not be `checked`."""

    max_iter: int
    tol: float
    abs_tol: float = 0.0
    rho: float | None = None
    trace: bool = False
    callback: Callable[[int, float], None] | None = None
    threads: int = 1
    checked: bool = True


def minimise(
    model: Model,
    settings: Settings,
    start: np.ndarray | None = None,
    checkpoint: Checkpoint | None = None,
) -> Estimate:
    convex = all(block.penalty.convex for block in model._blocks)
    consensus = Consensus(
        *without_drift(model._blocks, model._dynamics), settings.rho, settings.threads
    )
    if start is not None:
        entries = optimality.entries(consensus.smoother, np.ascontiguousarray(start))[0]
        consensus.start_from(entries, checkpoint)
    elif not convex and settings.rho is None:
        _start_from_convex_stand_in(consensus, settings.max_iter)

    objectives: list[float] = []

    def watch() -> None:
        if settings.trace:
            values = [
                value for path in paths(consensus) if (value := model.objective(path)) < math.inf
            ]
            objectives.append(min(values if consensus.adaptive else values[:1], default=math.inf))
        if settings.callback:
            primal, dual, threshold = consensus.latest
            settings.callback(consensus.iterations, max(primal, dual) / max(threshold, 1e-300))

    found, shortfall = _run(
        consensus, settings, watch if settings.trace or settings.callback else None
    )
    primal, dual, threshold = consensus.history.T
    history = dict(zip(HISTORY, (primal, dual, threshold, threshold), strict=True))
    if settings.trace:
        history["objective"] = np.array(objectives)
    resume = consensus.checkpoint(found.multipliers)
    feasible = found.gap < math.inf
    sd = newton.standard_deviations(consensus.smoother, found.points) if feasible else None
    singular = sd is None and all(block.penalty.smooth for block in model._blocks)
    objective = model.objective(found.states)
    if feasible and has_run_off(consensus, found, objective):
        shortfall = _RUN_OFF
    note = shortfall or (newton.NOT_UNIQUE if singular else "")
    note = note or ("" if consensus.determined else _UNDETERMINED)
    return Estimate(
        found.states,
        sd,
        not shortfall,
        consensus.iterations,
        history=history,
        objective=objective,
        local_optimum=not convex,
        diagnostics={"optimality_gap": found.gap, "allowed_gap": found.allowed},
        note=note if convex else f"{note} {newton.LOCAL_OPTIMUM}".strip(),
        _resume=resume,
    )


def _run(
    consensus: Consensus, settings: Settings, watch: Callable[[], None] | None
) -> tuple[Certificate, str]:
    """Iterate until the residuals are small and the check holds; or else say why not."""
    max_iter, tol, abs_tol = settings.max_iter, settings.tol, settings.abs_tol
    failures, until, asked = 0, max_iter, tol
    while True:
        status = consensus.run(until, asked, abs_tol * (not failures), watch)
        with np.errstate(all="ignore"):
            found = certify(consensus, max(tol, abs_tol))
        if (status == PASSED or failures) and (found.holds or not settings.checked):
            return found, ""
        failures += 1
        if status == NOT_FINITE:
            return found, _not_finite(consensus)
        if failures > _ATTEMPTS and (found.misses_pins or consensus.all_direct):
            grown = not np.abs(found.states).max() < 1e100
            contradicted = found.gap == math.inf and not grown
            return found, optimality.CONTRADICTION if contradicted else newton.LOST_DIGITS
        if consensus.iterations >= max_iter:
            return found, f"{newton.stopped_at(max_iter)} {_distance(found)}"
        careful = consensus.smoother.sweeps is orthogonal
        if not careful and failures > 2 and not found.imbalance <= optimality.BALANCED:
            consensus.take_care()
        # The residuals flattered the path, so ask more of them; but look again before long.
        primal, dual, threshold = consensus.latest
        shortfall = min(max(found.allowed / found.gap if found.gap else 1, 1e-3), 0.3)
        asked *= min(max(primal, dual) / (threshold + 1e-300), 1) * shortfall
        until = min(consensus.iterations + 2 + 2 * failures, max_iter)
        # Residuals at their rounding pass at once, and a check costs a few iterations.
        while failures > _ATTEMPTS and consensus.iterations < until - 1:
            if consensus.run(until - 1, asked, 0.0, watch) == NOT_FINITE:
                break


def _distance(found: Certificate) -> str:
    if found.gap == math.inf:
        return "The path still breaks a bound or a pin; see whether any path can meet them all."
    return f"The check puts its objective about {found.gap:.2g} above the optimum."


def _not_finite(consensus: Consensus) -> str:
    if any(block.penalty.is_users for block in consensus.blocks):
        return "The iterates stopped being finite; check the terms that you wrote."
    return (
        "The iterates outgrew double precision; see whether the objective has a minimum, and "
        "whether the transition's powers stay finite."
    )


def _start_from_convex_stand_in(consensus: Consensus, max_iter: int) -> None:
    """Seen from zero all data may look like outliers, so find the right basin first."""
    blocks = [dataclasses.replace(b, penalty=b.penalty.convex_stand_in()) for b in consensus.blocks]
    if all(block.penalty.convex for block in blocks):
        rough = Consensus(blocks, consensus.dynamics, None)
        rough.run(max_iter, _STAND_IN_TOL, 0.0)
        consensus.start_from(rough.rows[CONSENSUS], rough.checkpoint(rough.rows[MULTIPLIER]))
