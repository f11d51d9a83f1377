"""The choice of beta without the truth: by how well held-out times are predicted."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench._approximation.existence import require_optimum
from workbench._model.estimate import Estimate
from workbench._model.methods import solve
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._numerics.model import Model
from workbench._numerics.penalty import Foldable, Norm
from workbench._support import checks
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.admm._screening import minimise_screened
from workbench.admm._solver import minimise
from workbench.admm._stopping import Settings
from workbench.measurements._base import measurement_blocks
from workbench.priors import L1
from workbench.priors._base import is_built_in

_PATH = Settings(max_iter=5000, tol=1e-5)
_SLOW_PATH = Settings(max_iter=5000, tol=1e-3)  # for norms over time, where digits cost more
_ALL_EXACT = Settings(max_iter=50_000, tol=1e-7, abs_tol=1e-16)
_STEPS_A_DECADE = 5
_MOST_DECADES = 8
_PATIENCE = 4  # the path ends after this many betas that are worse than the best


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """What `cross_validate` chose.

    Attributes:
        problem, estimate: the problem at the chosen beta, and its solution on all the data.
        beta: the choice. If beta is a vector, this is its largest finite entry.
        betas: (B,) the path, largest first.
        losses: (B, folds) the held-out negative log-likelihood, up to a constant.
    """

    problem: Problem
    estimate: Estimate
    beta: float
    betas: np.ndarray
    losses: np.ndarray


def cross_validate(
    problem: Problem, *, folds: int = 5, betas: Sequence[float] | None = None
) -> CrossValidation:
    """Choose the prior's beta. Fold f holds out times f, f + folds, ..., or scattered samples.

    The path begins at the smallest beta that gives no steps, and falls with warm starts until
    the held-out loss has clearly turned upwards; or it is `betas`. The entries of a vector beta
    keep their proportions.
    """
    if not (is_built_in(problem.prior) and hasattr(problem.prior, "beta")):
        raise Declined("cross_validate needs a prior with a beta; learn a smooth prior with fit.")
    folds = checks.whole("folds", folds, least=2)
    if folds > problem.shape[0]:
        raise ValueError(f"folds is {folds} but there are {problem.shape[0]} times; give fewer.")
    if sees_angles(problem.measurement):
        raise Declined("cross_validate cannot count the turns of held-out angles; use fit.")
    require_optimum(problem)
    if betas is None:
        falls = np.arange(_MOST_DECADES * _STEPS_A_DECADE + 1) / _STEPS_A_DECADE
        path = largest_beta(problem) * 10**-falls
    else:
        path = np.unique(checks.positive("betas", betas))[::-1]
        if not path.size:
            raise ValueError("betas is empty; give some, or leave it out.")

    measured = measurement_blocks(problem.measurement)
    splits = [_split(measured, fold, folds) for fold in range(folds)]
    latest: list[Estimate | None] = [None] * folds
    losses = []
    converged = True
    for beta in path:
        penalties = _at(problem, beta)._blocks[len(measured) :]
        settings = _SLOW_PATH if any(0 in b.penalty.coupled for b in penalties) else _PATH
        row = []
        for fold, (training, test) in enumerate(splits):
            model = Model(training + penalties, problem._dynamics)
            last = latest[fold]
            warm = (None, None) if last is None else (last.state, last._resume)
            latest[fold] = found = minimise_screened(model, settings, *warm)
            row.append(Model(test, problem._dynamics).objective(found.state))
            converged &= found.converged
        losses.append(row)
        totals = np.sum(losses, axis=1)
        best = int(np.argmin(totals))
        if betas is None and len(totals) - best > _PATIENCE:
            break
    if not converged:
        warnings.warn("Some of cross_validate's solves did not converge.", ConvergenceWarning, 2)
    chosen = _at(problem, path[best])
    return CrossValidation(
        chosen, solve(chosen), float(path[best]), path[: len(losses)], np.array(losses)
    )


def largest_beta(problem: Problem) -> float:
    """The smallest beta that gives no steps: the dual norm of the multipliers that hold them."""
    unit = _at(problem, 1.0)
    free = np.asarray(unit.prior.beta) == 0
    betas = np.where(np.broadcast_to(free, problem.shape), 0, np.inf)
    exact = problem.replace(prior=L1(betas))
    estimate = minimise(exact, _ALL_EXACT)
    for block, multiplier in zip(unit._blocks, estimate._resume.multipliers, strict=True):
        is_prior = block.on_steps and block.rows.stop is None
        if is_prior and (largest := Norm.require(block.penalty).dual_norm(multiplier)) > 0:
            return largest
    raise Declined("The data call for no steps at any beta, so there is none to choose.")


def _at(problem: Problem, beta: float) -> Problem:
    given = np.asarray(problem.prior.beta)
    size = given[np.isfinite(given)].max(initial=0)
    scaled = given / size * beta if given.ndim and size else beta
    return problem.replace(prior=problem.prior.replace(beta=scaled))


def _split(blocks: Sequence[Block], fold: int, folds: int) -> tuple[list[Block], list[Block]]:
    """The measurements for training, and those held out."""
    training, test = [], []
    for block in blocks:
        kept, held_out = Foldable.require(block.penalty).fold(fold, folds)
        training.append(replace(block, penalty=kept))
        test.append(replace(block, penalty=held_out))
    return training, test
