"""From a model to an estimate: where ADMM starts, and what it reports."""

import math
import warnings
from dataclasses import replace

import numpy as np

from workbench import priors
from workbench._model.estimate import Estimate
from workbench._numerics import newton
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.expansion import Expansion
from workbench._numerics.model import Model
from workbench._numerics.rounding import swamping_note
from workbench._numerics.smoother import Smoother
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.admm._adaptive_rho import AdaptiveRho, FixedRho
from workbench.admm._certificate import Certificate, paths
from workbench.admm._consensus import Checkpoint, Consensus
from workbench.admm._loop import iterate
from workbench.admm._stopping import Settings, StoppingRule
from workbench.priors._base import prior_block

HISTORY = ("primal_residual", "dual_residual", "primal_threshold", "dual_threshold")
_STAND_IN_TOL = 1e-3
_UNDETERMINED = "The model leaves some states undetermined, so other paths are as probable."


@np.errstate(all="ignore")  # the stopping rule watches for numbers that are not finite
def minimise(
    model: Model,
    settings: Settings,
    start: np.ndarray | None = None,
    checkpoint: Checkpoint | None = None,
) -> Estimate:
    blocks = model._blocks
    fixed = settings.rho
    convex = all(block.penalty.convex for block in blocks)
    if start is None and not convex and fixed is None:
        start, checkpoint = _convex_start(model, settings.max_iter)
    consensus = Consensus(blocks, model._dynamics, split_all=fixed is not None)
    rho = AdaptiveRho(consensus, settings.tol) if fixed is None else FixedRho(consensus, fixed)
    if start is not None:
        if not convex:  # the start chooses the basin
            consensus.origin = start
        consensus.start_from(start)
        if checkpoint and [y.shape for y in checkpoint.multipliers] == consensus.layout.shapes:
            for split in consensus.splits:
                split.multiplier = split.share_of(checkpoint.multipliers[split.block]).copy()

    objectives: list[float] = []

    def trace() -> None:
        values = [v for path in paths(consensus) if (v := model.objective(path)) < math.inf]
        objectives.append(min(values if fixed is None else values[:1], default=math.inf))

    stopping = StoppingRule(consensus, settings, trace if settings.trace else None)
    found, shortfall = iterate(consensus, rho, stopping)

    primal, dual, threshold = np.array(stopping.history).T
    history = dict(zip(HISTORY, (primal, dual, threshold, threshold), strict=True))
    if settings.trace:
        history["objective"] = np.array(objectives)
    resume = consensus.checkpoint(found.multipliers)
    objective = model.objective(found.states)
    feasible = found.gap < math.inf
    smooth = all(block.penalty.smooth for block in blocks)
    sd, hessian = _laplace(consensus, found) if feasible and smooth else (None, None)
    if feasible:
        checked = found.states, consensus.weights, found.value, 10 * found.allowed
        shortfall = swamping_note(model, consensus.layout, *checked) or shortfall
    note = shortfall or (newton.NOT_UNIQUE if smooth and sd is None else "")
    note = note or ("" if consensus.determined else _UNDETERMINED)
    return Estimate(
        found.states,
        sd,
        not shortfall,
        len(stopping.history),
        history=history,
        objective=objective,
        local_optimum=not convex,
        diagnostics={"optimality_gap": found.gap, "allowed_gap": found.allowed},
        note=note if convex else f"{note} {newton.LOCAL_OPTIMUM}".strip(),
        covariance=hessian.lazy_covariances() if hessian else None,
        _resume=resume,
    )


def joint_prox(blocks: list[Block], v: np.ndarray, rho: float) -> np.ndarray:
    """argmin over (N, K) x of the sum of f(M x), plus rho |x - v|^2 / 2.

    That is the mode under a prior N(v, 1 / rho) on steps with no transition.
    """
    prior = prior_block(priors.Gaussian(v, 1 / rho), v.shape, EVERY_ROW, on_steps=True)
    found = minimise(Model([*blocks, prior], Dynamics(0.0, v.shape)), Settings(10_000, 1e-9))
    if not found.converged:
        warnings.warn("prox did not converge.", ConvergenceWarning, stacklevel=3)
    return found.state


def _convex_start(model: Model, max_iter: int) -> tuple[np.ndarray | None, Checkpoint | None]:
    """Seen from zero all data may look like outliers, so find the right basin first."""
    blocks = [replace(block, penalty=block.penalty.convex_stand_in()) for block in model._blocks]
    if not all(block.penalty.convex for block in blocks):
        return None, None
    rough = minimise(
        Model(blocks, model._dynamics), Settings(max_iter, _STAND_IN_TOL, checked=False)
    )
    return rough.state, rough._resume


def _laplace(consensus: Consensus, found: Certificate) -> tuple[np.ndarray | None, Smoother | None]:
    """The (N, K) sds from the inverse Hessian, and that Hessian; None unless it is definite."""
    local = Expansion(consensus.blocks, consensus.layout, consensus.smoother)
    try:
        if local.expand(found.points):
            return np.sqrt(local.smoother.variances().states), local.smoother
    except Declined:
        pass
    return None, None
