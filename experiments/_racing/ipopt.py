"""The turning target as a nonlinear program for IPOPT, with casadi's exact derivatives."""

import time
from typing import Any

import numpy as np

from workbench import Problem, priors


class Ipopt:
    """For a `turning_target` with Gaussian ranges, under Gaussian or L1 steps.

    An L1 step is the difference of two non-negative variables. Making the program, which
    differentiates it, is not timed.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        import casadi as ca

        (length, size) = problem.shape
        self.problem = problem
        x = ca.MX.sym("x", size, length)
        seen = problem.measurement
        first = problem.initial
        state = ca.SX.sym("state", size)
        east, north, speed, heading, rate = ca.vertsplit(state)
        moved = east + speed * ca.cos(heading), north + speed * ca.sin(heading)
        turn = ca.Function("turn", [state], [ca.vertcat(*moved, speed, heading + rate, rate)])
        each = [ca.sqrt((east - e) ** 2 + (north - n) ** 2) for e, n in seen.gain.function.beacons]
        ranges = ca.Function("ranges", [state], [ca.vertcat(*each)])

        steps = x[:, 1:] - turn.map(length - 1)(x[:, :-1])
        cost = ca.sumsqr(ranges.map(length)(x) - seen.y.T) / (2 * seen.variance)
        cost += ca.sumsqr((x[:, 0] - first.mean) / np.sqrt(first.variance)) / 2
        self.split = type(problem.prior) is priors.L1
        if self.split:
            up, down = (ca.MX.sym(name, size, length - 1) for name in ("up", "down"))
            cost += ca.dot(ca.DM(problem.prior.beta), ca.sum2(up + down))
            program = {"x": ca.veccat(x, up, down), "f": cost, "g": ca.vec(steps - up + down)}
        else:
            cost += ca.dot(ca.DM(0.5 / problem.prior.variance), ca.sum2(steps**2))
            program = {"x": ca.vec(x), "f": cost}
        quiet = {"print_level": 0, "sb": "yes"}
        settings: Any = {"ipopt": quiet | options, "print_time": False, "record_time": True}
        self.solver = ca.nlpsol("solver", "ipopt", program, settings)

    def solve(self, start: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The path, the seconds, and those without evaluations, which compiling would shorten."""
        given: dict[str, Any] = {"x0": start.ravel()}
        if self.split:
            steps = self.problem.steps(start)[1:].ravel()
            lower = np.r_[np.full(start.size, -np.inf), np.zeros(2 * steps.size)]
            first = np.r_[start.ravel(), np.maximum(steps, 0), np.maximum(-steps, 0)]
            given = {"x0": first, "lbx": lower, "lbg": 0, "ubg": 0}
        started = time.perf_counter()
        found = self.solver(**given)
        seconds = time.perf_counter() - started
        stats = self.solver.stats()
        evaluating = sum(value for name, value in stats.items() if name.startswith("t_wall_nlp"))
        states = np.array(found["x"])[: start.size].reshape(start.shape)
        return states, seconds, seconds - evaluating
