"""Causal estimates: fixed-lag ADMM, on a stream or replayed over a whole problem."""

import warnings
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.methods import method
from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._numerics.newton import LOCAL_OPTIMUM
from workbench._support.checks import Values
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.admm._window import Moment, Window, require_markov

_TOL = 1e-6
_MAX_ITER = 1000


class Online:
    """Estimates states as observations arrive, in time and memory that depend on `lag` alone.

    The first four arguments are those of `Problem`. Each update solves by ADMM for the last
    max(lag, 20) + 1 states. On a linear Gaussian model this is the exact fixed-lag smoother.
    """

    def __init__(
        self,
        prior: Any,
        transition: Values = 1.0,
        initial: Any = None,
        state_penalty: Any = None,
        *,
        lag: int = 10,
        tol: float = _TOL,
        max_iter: int = _MAX_ITER,
    ) -> None:
        self._model = {"prior": prior, "transition": transition, "state_penalty": state_penalty}
        self._initial = initial
        self._window = Window(lag, None, tol, max_iter)

    def update(self, measurement: Any) -> Estimate:
        """Take a measurement of one time (N = 1), of the same kind as those before it.

        Returns the estimate of the last lag + 1 states, or of all if there are fewer so far. The
        last row is the present state, and the first has then had all its revisions.
        """
        problem = Problem(measurement, **self._model)
        if problem.shape[0] != 1:
            raise ValueError(
                f"measurement has {problem.shape[0]} times; give one at a time, with y shaped "
                "(1,) or (1, P)."
            )
        require_markov(problem._blocks)
        moment = Moment(problem._blocks, problem._dynamics.matrices()[0])
        if not self._window.moments:
            self._window.arrival = _arrival(problem.replace(initial=self._initial))
        elif _layout(moment) != _layout(self._window.moments[-1]):
            raise ValueError(
                "measurement differs in kind or shape from the one before; keep every modality, "
                "with NaN where it is missing."
            )
        estimate = self._window.advance(moment)
        if not estimate.converged:
            warnings.warn(f"update did not converge. {estimate.note}", ConvergenceWarning, 2)
        return estimate


def _layout(moment: Moment) -> list[Any]:
    return [
        (
            block.penalty.table.shape,
            np.shape(block.matrix),  # type: ignore[arg-type]
            getattr(block.penalty, "families", None),
        )
        for block in moment.blocks
    ]


def _arrival(problem: Problem) -> list[Block] | None:
    """The blocks on the first state alone, or None if it shares the prior."""
    if problem.initial is None:
        return None
    if not isinstance(problem.initial, str):
        return [b for b in problem._blocks if b.on_steps and b.rows == slice(0, 1)]
    if any(block.penalty.has_counts for block in problem._blocks):
        raise Declined(
            "The first counts may leave a free start no finite estimate; give initial a "
            "priors.Gaussian."
        )
    return []


@method("admm-online", accepts="built-in terms that treat each time apart")
def admm_online(
    problem: Problem,
    rng: np.random.Generator,
    *,
    lag: int = 10,
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
) -> Estimate:
    """Fixed-lag ADMM: each state is estimated from the data up to `lag` times after it."""
    require_markov(problem._blocks)
    window = Window(lag, _arrival(problem), tol, max_iter)
    streamed = [block for block in problem._blocks if block.rows.stop is None]
    transitions = problem._dynamics.matrices()
    state, sd = np.empty(problem.shape), np.full(problem.shape, np.nan)
    iterations, converged = 0, True
    for time in range(problem.shape[0]):
        transition = transitions[min(time, len(transitions) - 1)]
        latest = window.advance(Moment([_row(block, time) for block in streamed], transition))
        revised = slice(time + 1 - len(latest.state), time + 1)
        state[revised], sd[revised] = latest.state, np.nan if latest.sd is None else latest.sd
        iterations, converged = iterations + latest.iterations, converged and latest.converged
    return Estimate(
        state,
        None if np.isnan(sd).any() else sd,
        converged,
        iterations,
        local_optimum=latest.local_optimum,
        note=LOCAL_OPTIMUM if latest.local_optimum else "",
    )


def _row(block: Block, time: int) -> Block:
    # A prior that starts at the second step has no first row, and the window never reads one.
    row = max(time - block.rows.start, 0)
    penalty = block.penalty.with_table(block.penalty.table[..., row : row + 1, :])
    matrix = None if block.matrix is None else block.matrix[min(row, len(block.matrix) - 1)][None]
    return Block(penalty, matrix, block.rows, block.on_steps)
