"""The mode of a nonlinear problem, by solving one linearisation after another.

    x <- x + t (argmin_z objective_x(z) - x),

where objective_x has the functions' tangents at x in their place, and a line search gives t.
For Gaussian terms this is the Gauss-Newton method, or iterated Kalman smoother. Other terms stay as
they are in each linear problem, as in Burke and Ferris, "A Gauss-Newton method for convex composite
optimization" (1995). A path is stationary if its own linear problem cannot improve on it.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from workbench._approximation.linearisation import linearised
from workbench._approximation.start import extended_smoother
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.functions import NotFinite, scales_of
from workbench._model.nonlinear.objective import Cost, Objective
from workbench._model.problem import Problem
from workbench._support import checks

LOCAL_OPTIMUM = (
    "The model is nonlinear, so this is a local optimum; another start may find a better."
)
_MOST_LINEARISATIONS = 500
_HALVINGS = 30
_MEMORY = 10  # iterates, from which the limit is extrapolated
_ROUNDING = 1e-13  # of the objective
_STALLED = 1e-7  # of the objective: a promised gain that may be lost in the states' rounding
_LOST_IN_NOISE = 0.02  # the most gain, a move of 0.2 sd, that a coarse function may excuse
_NOWHERE = Cost(math.inf, 0.0)


def gauss_newton(
    problem: Problem,
    solve: Callable[[Problem, Estimate], Estimate],
    start: Any,
    max_iter: int,
    tol: float,
) -> Estimate:
    """Linearise, solve, and search along the line, until that promises under `tol` of the value.

    `solve(linear, start)` minimises a linear problem. `start` is (N, K) states, an `Estimate`, or
    None for the extended Kalman smoother's.
    """
    start = extended_smoother(problem) if start is None else start
    given = start.state if isinstance(start, Estimate) else start
    path = checks.as_path("start", checks.numbers("start", given), problem.shape)
    found = start if isinstance(start, Estimate) else Estimate(path)
    objective = problem._nonlinear_objective()
    objective.check_jacobians(path)
    cost = objective.cost(path)
    step, extent = scales_of(problem.prior, problem.initial, problem.shape)
    search = _LineSearch(objective, np.where(step, step, extent))
    objectives = []
    inner = 0
    noise = None  # of the objective; it is measured once the optimum is near
    for _ in range(min(max_iter, _MOST_LINEARISATIONS)):
        found = solve(linearised(problem, path), replace(found, state=path))
        assert found.objective is not None
        inner += found.iterations
        promised = cost.value - found.objective
        # A loss on counts has an arbitrary constant, which must not loosen the test.
        size = min(max(abs(found.objective), 1), path.size)
        if noise is None and abs(promised) < _LOST_IN_NOISE:
            noise = min(10 * objective.noise(path), _LOST_IN_NOISE)
        slack = tol * size + _ROUNDING * abs(found.objective) + (noise or 0.0)
        settled = not cost.violation and promised <= slack
        moved = None if settled else search.along(path, cost, found)
        if moved is None:
            if (reached := search.cost(found.state)).objective <= cost.objective + slack:
                path = found.state
                cost = reached
            slack = max(slack, _STALLED * size, found.diagnostics.get("allowed_gap", 0))
            fault = _fault(found, cost, abs(promised) <= slack)
            moved = None if fault else _off_a_saddle(search, path, cost.value - slack, found.sd)
        path, cost = moved or (path, cost)
        objectives.append(cost.objective)
        if moved is None:
            break
    else:
        fault = f"It stopped after {len(objectives)} linearisations, short of its tolerance."
    objective.check_jacobians(path)
    return replace(  # type: ignore[call-arg]
        found,
        state=path,
        draws=None if found.draws is None else found.draws + (path - found.state),
        converged=not fault,
        iterations=len(objectives),
        history={"objective": np.array(objectives)},
        objective=cost.objective,
        local_optimum=True,
        diagnostics={"optimality_gap": abs(promised), "inner_iterations": inner},
        note=fault or LOCAL_OPTIMUM,
        covariance=lambda: found.covariance,
    )


def _fault(found: Estimate, cost: Cost, stationary: bool) -> str:
    if not found.converged:
        return f"The last linearisation was not solved. {found.note}"
    if cost.objective == math.inf:
        return "The path still breaks a bound or an equality constraint; give another start."
    if not stationary:
        return (
            "No step towards the linearisation's optimum lowers the objective; see whether the "
            "functions are smooth there, or give another start."
        )
    return ""


class _LineSearch:
    """Backtracking on value + weight violation, since a move meets exact nonlinear steps only to
    first order. The weight grows as in Nocedal and Wright, "Numerical Optimization", (18.36)."""

    def __init__(self, objective: Objective, units: np.ndarray) -> None:
        self.objective = objective
        self.units = units  # (K,), in which moves of different components compare
        self.weight = 0.0
        self._latest: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)

    def cost(self, path: np.ndarray) -> Cost:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return self.objective.cost(path)
        except NotFinite:
            return _NOWHERE

    def along(
        self, path: np.ndarray, cost: Cost, found: Estimate
    ) -> tuple[np.ndarray, Cost] | None:
        """A better path on the way to the linear problem's optimum, if there is one."""
        assert found.objective is not None
        if not math.isfinite(found.objective):
            return None
        if cost.violation:
            self.weight = max(self.weight, 2 * (found.objective - cost.value) / cost.violation)
        merit = self._merit(cost)
        promised = merit - found.objective
        if not promised > 0:
            return None
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = found.state if length == 1 else path + length * (found.state - path)
            reached = self.cost(trial)
            if merit == math.inf and reached is not _NOWHERE:
                return trial, reached  # the start lies outside a prior's open domain
            if self._merit(reached) < merit - 0.1 * length * promised:
                return self._accelerated(path, found.state, trial, reached)
        return None

    def _accelerated(
        self, path: np.ndarray, optimum: np.ndarray, trial: np.ndarray, reached: Cost
    ) -> tuple[np.ndarray, Cost]:
        """Anderson's extrapolation, if it beats the trial. Under large residuals the plain
        iteration converges only linearly, and may take over five times the steps."""
        self._latest.append((optimum, (optimum - path) / self.units))
        if len(self._latest) < 2:
            return trial, reached
        optima, moves = (np.array(each) for each in zip(*self._latest, strict=True))
        changes = np.diff(moves, axis=0).reshape(len(moves) - 1, -1)
        shares = np.linalg.lstsq(changes.T, moves[-1].ravel(), rcond=1e-10)[0]
        limit = optimum - np.tensordot(shares, np.diff(optima, axis=0), 1)
        candidates = (trial, reached), (limit, self.cost(limit))
        return min(candidates, key=lambda each: self._merit(each[1]))

    def _merit(self, cost: Cost) -> float:
        return cost.value + self.weight * cost.violation


def _off_a_saddle(
    search: _LineSearch, path: np.ndarray, level: float, sd: np.ndarray | None
) -> tuple[np.ndarray, Cost] | None:
    """A nearby path whose objective is below `level`, if moving one component finds it.

    Symmetry can hold the iterations where a gain has no slope, as x^2 has none at zero.
    """
    reach = 0.1 * sd if sd is not None else 0.1 * search.units
    for direction in np.eye(path.shape[1]):
        trial = path + reach * direction
        if (reached := search.cost(trial)).objective < level:
            return trial, reached
    return None
