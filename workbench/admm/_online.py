"""Causal estimates: fixed-lag ADMM, on a stream or replayed over a whole problem."""

import dataclasses
import warnings
from itertools import takewhile
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.methods import method
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._numerics.newton import LOCAL_OPTIMUM
from workbench._numerics.penalty import Tabulated
from workbench._support.checks import Values
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.admm._window import Moment, Window, kind_of, require_markov
from workbench.measurements._base import require_measurement
from workbench.priors._base import is_built_in

_TOL = 1e-7
_MAX_ITER = 1000


class Online:
    """Estimates states as observations arrive, in time and memory that depend on `lag` alone.

    The first four arguments and `drift` are those of `Problem`. A parameter with an axis of times
    gives its next row to each update. Each update solves by ADMM for the last max(lag, 20) + 1
    states. On a linear Gaussian model this is the exact fixed-lag smoother.
    """

    def __init__(
        self,
        prior: Any,
        transition: Values = 1.0,
        initial: Any = None,
        state_penalty: Any = None,
        *,
        drift: Values = 0.0,
        lag: int = 10,
        tol: float = _TOL,
        max_iter: int = _MAX_ITER,
    ) -> None:
        self._model = {"prior": prior, "transition": transition, "state_penalty": state_penalty}
        self._model["drift"], self._initial = drift, initial
        self._window = Window(lag, None, tol, max_iter)
        self._time = 0
        self._kinds: Any = None

    def update(
        self,
        measurement: Any,
        *,
        prior: Any = None,
        transition: Values | None = None,
        state_penalty: Any = None,
        drift: Values | None = None,
    ) -> Estimate:
        """Take a measurement of one time (N = 1), of the same kind as those before it.

        A `prior`, `transition`, `state_penalty` or `drift` given here holds for this time alone, as
        when the step's variance depends on how long the observation took to arrive.

        Returns the estimate of the last lag + 1 states, or of all if there are fewer so far. The
        last row is the present state, and the first has then had all its revisions.
        """
        require_measurement(measurement)
        if (length := measurement.shape[0]) != 1:
            raise ValueError(
                f"measurement has {length} times; give one at a time, with y shaped (1,) or (1, P)."
            )
        given: dict[str, Any] = {
            "prior": prior,
            "transition": transition,
            "state_penalty": state_penalty,
            "drift": drift,
        }
        for name, value in given.items():
            if value is None:
                given[name] = _at_time(name, self._model[name], self._time)
        problem = Problem(measurement, **given)
        require_markov(problem._blocks)
        # The measurement's blocks come first, and the prior's is the first on the steps.
        kinds = [kind_of(b) for b in takewhile(lambda b: not b.on_steps, problem._blocks)]
        if not self._time:
            self._window.arrival = _arrival(problem.replace(initial=self._initial))
        elif (kinds, problem.shape) != self._kinds:
            raise ValueError(
                "measurement differs in kind or shape from the one before; keep every modality, "
                "with NaN where it is missing."
            )
        into = problem._dynamics.matrices()[0], np.full(problem.shape, problem.drift)[0]
        estimate = self._window.advance(Moment(problem._blocks, *into))
        self._time += 1
        self._kinds = (kinds, problem.shape)
        if not estimate.converged:
            warnings.warn(f"update did not converge. {estimate.note}", ConvergenceWarning, 2)
        return estimate


def _at_time(name: str, value: Any, time: int) -> Any:
    """A transition, a built-in prior or one of its parameters, with any axis of times cut down."""
    if is_built_in(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        rows = {key: _at_time(key, each, time) for key, each in fields.items()}
        changed = {key: row for key, row in rows.items() if row is not fields[key]}
        return value.replace(**changed) if changed else value
    if np.ndim(value) < (3 if name in ("transition", "variance") else 2) or len(value) == 1:
        return value
    if time >= len(value):
        raise ValueError(
            f"{name} has {len(value)} times, and all are used; give update its own prior, "
            "transition or drift for each further time."
        )
    return value[time : time + 1]


def _arrival(problem: Problem) -> list[Block] | None:
    """The blocks on the first state alone, or None if it shares the prior."""
    if sees_angles(problem.measurement):
        raise Declined("A moving window cannot count an angle's turns; use extended, with a lag.")
    if problem.initial is None:
        return None
    if problem._free.any() and any(block.penalty.may_level_off for block in problem._blocks):
        raise Declined(
            "The first counts may leave a free start no finite estimate; give initial a "
            "priors.Gaussian."
        )
    return problem._first_blocks()


@method(
    "admm-online",
    accepts="built-in terms that treat each time apart",
    budget={"max_iter": [3, 10, 1000]},
)
def admm_online(
    problem: Problem,
    rng: np.random.Generator,
    *,
    lag: int = 10,
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
) -> Estimate:
    """The alternating direction method of multipliers (ADMM) with a fixed lag: each state is
    estimated from the data up to `lag` times after it."""
    require_markov(problem._blocks)
    window = Window(lag, _arrival(problem), tol, max_iter)
    streamed = [block for block in problem._blocks if block.rows.stop is None]
    transitions = problem._dynamics.matrices()
    drift = np.full(problem.shape, problem.drift)
    state = np.empty(problem.shape)
    sd = np.full(problem.shape, np.nan)
    iterations, gap, shortfall = 0, 0.0, ""
    for time in range(problem.shape[0]):
        transition = transitions[min(time, len(transitions) - 1)]
        rows = [_row(block, time) for block in streamed]
        latest = window.advance(Moment(rows, transition, drift[time]))
        revised = slice(time + 1 - len(latest.state), time + 1)
        state[revised] = latest.state
        sd[revised] = np.nan if latest.sd is None else latest.sd
        iterations += latest.iterations
        gap = max(gap, latest.diagnostics["optimality_gap"])
        if not (shortfall or latest.converged):
            shortfall = f"At time {time}: {latest.note}"
    return Estimate(
        state,
        None if np.isnan(sd).any() else sd,
        not shortfall,
        iterations,
        local_optimum=latest.local_optimum,
        diagnostics={"optimality_gap": gap},
        note=shortfall or (LOCAL_OPTIMUM if latest.local_optimum else ""),
    )


def _row(block: Block, time: int) -> Block:
    # A prior that starts at the second step has no first row, and the window never reads one.
    row = max(time - block.rows.start, 0)
    whole = Tabulated.require(block.penalty)
    penalty = whole.with_table(whole.table[..., row : row + 1, :])
    matrix = None if block.matrix is None else block.matrix[min(row, len(block.matrix) - 1)][None]
    return Block(penalty, matrix, block.rows, block.on_steps)
