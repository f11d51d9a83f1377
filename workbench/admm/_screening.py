"""Group-sparse problems on a working set of components, checked against all the others.

A component whose steps are all zero is optimal if the loss's gradient in those steps has a norm of
at most beta. So ADMM runs on the few other components, and the set grows until none outside it
violates that. This is the active-set method of Roth and Fischer (2008) for the group lasso.
"""

from dataclasses import replace

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics.blocks import EVERY_ROW
from workbench._numerics.model import Model
from workbench._numerics.newton import stopped_at
from workbench.admm._consensus import Checkpoint
from workbench.admm._solver import HISTORY, minimise
from workbench.admm._stopping import Settings
from workbench.measurements._window_fit import WindowFit
from workbench.priors._group_norms import GroupNorms

_FIRST_SET = 8
_ROUGH_TOL = 3e-3  # enough to tell which components are missing


def minimise_screened(
    model: Model,
    settings: Settings,
    start: np.ndarray | None = None,
    checkpoint: Checkpoint | None = None,
) -> Estimate:
    """Run `minimise` on a working set; or on the whole model, if screening cannot shrink it."""
    if settings.rho is not None or not _can_screen(model):
        return minimise(model, settings, start, checkpoint)
    search = _WorkingSet(model, settings, start)
    exact = False
    while search.iterations < settings.max_iter:
        violators = search.violators()
        if exact and not len(violators):
            return search.estimate(converged=True)
        tol = max(settings.tol, _ROUGH_TOL) if len(violators) else settings.tol
        solved = search.solve(violators, tol)
        if solved is None:
            checkpoint = Checkpoint(search.multipliers) if search.rounds else checkpoint
            whole = minimise(model, search.remaining(settings.tol), search.states, checkpoint)
            search.rounds.append(whole)
            return replace(search.estimate(whole.converged, whole), _resume=whole._resume)
        if not solved.converged:
            break
        exact = tol == settings.tol
    return search.estimate(converged=False)


def _can_screen(model: Model) -> bool:
    if model._dynamics.drift is not None:
        return False
    if len(model._blocks) != 2 or model._dynamics.diagonal is None:
        return False
    measured, prior = model._blocks
    in_time = isinstance(prior.penalty, GroupNorms) and prior.penalty.axis == 0
    return isinstance(measured.penalty, WindowFit) and in_time and prior.rows == EVERY_ROW


class _WorkingSet:
    def __init__(self, model: Model, settings: Settings, start: np.ndarray | None) -> None:
        self.model, self.settings = model, settings
        self.measured, self.prior = model._blocks
        self.loss = WindowFit.require(self.measured.penalty)
        self.norms = GroupNorms.require(self.prior.penalty)
        self.beta = self.norms.beta[0]
        self.states = np.zeros(model._dynamics.shape)
        if start is not None:
            self.states[:] = np.where(np.isinf(self.beta), 0, start)
        self.members = np.flatnonzero(self.states.any(axis=0))
        self.rounds: list[Estimate] = []

    @property
    def iterations(self) -> int:
        return sum(each.iterations for each in self.rounds)

    def violators(self) -> np.ndarray:
        """The components outside the set that fail the optimality check, the worst first."""
        gradient = self.loss.gradient(self.states)
        of_prior = self.model._dynamics.on_steps(-gradient)
        self.multipliers = [gradient, of_prior]
        excess = np.sqrt(np.einsum("nk,nk->k", of_prior, of_prior))
        self.needed = excess > 0.99 * self.beta
        excess -= self.beta * (1 + self.settings.tol)
        excess[self.members] = 0
        return np.argsort(-excess)[: np.count_nonzero(excess > 0)]

    def solve(self, violators: np.ndarray, tol: float) -> Estimate | None:
        """Admit some violators and solve; None if the set is too large to pay."""
        kept = self.members[(self.needed | self.states.any(axis=0))[self.members]]
        members = np.union1d(kept, violators[: max(_FIRST_SET, len(kept))])
        members = members if len(members) else np.zeros(1, int)
        loss = self.loss.restricted(members)
        if loss is None:
            return None
        prior = replace(self.prior, penalty=self.norms.with_table(self.beta[None, members]))
        dynamics = self.model._dynamics.restricted(members)
        small = Model([replace(self.measured, penalty=loss), prior], dynamics)
        checkpoint = Checkpoint([each[:, members] for each in self.multipliers])
        warm = (self.states[:, members], checkpoint) if len(kept) else ()
        solved = minimise(small, self.remaining(tol), *warm)
        self.members = members
        self.states[:, members] = solved.state
        self.rounds.append(solved)
        return solved

    def remaining(self, tol: float) -> Settings:
        done = self.iterations
        callback = self.settings.callback
        counted = None if callback is None else lambda n, excess: callback(done + n, excess)
        return replace(
            self.settings,
            tol=tol,
            max_iter=self.settings.max_iter - done,
            callback=counted,
            checked=tol == self.settings.tol,
        )

    def estimate(self, converged: bool, whole: Estimate | None = None) -> Estimate:
        states = self.states if whole is None else whole.state
        names = (*HISTORY, "objective") if self.settings.trace else HISTORY
        return Estimate(
            states,
            converged=converged,
            iterations=self.iterations,
            history={n: np.concatenate([each.history[n] for each in self.rounds]) for n in names},
            objective=self.model.objective(states),
            diagnostics=self.rounds[-1].diagnostics,
            note="" if converged else stopped_at(self.iterations),
        )
