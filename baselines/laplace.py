"""Laplace's approximation N(mode, Hessian^-1), by Durbin and Koopman's mode estimation."""

from typing import Any

import numpy as np

from workbench import Estimate, Problem, method, toolkit


@method(
    "laplace",
    accepts="any problem whose terms all have derivatives",
    budget={"max_iter": [1, 3, 200, 200], "draws": [None, None, None, 2000]},
    sizes=[np.inf, np.inf, np.inf, 5000],
)
def laplace(
    problem: Problem,
    rng: np.random.Generator,
    *,
    max_iter: int = 200,
    tol: float = 1e-7,
    evidence: bool = True,
    draws: int | None = None,
    start: Any = None,
) -> Estimate:
    """The most probable path by damped Newton steps, each one Kalman smoother pass.

    `sd` and `log_likelihood` come from the Gaussian with the same mode and Hessian, so they are
    exact for linear Gaussian models. Without `evidence` it leaves out the latter, as ADMM does.
    With `draws`, it also draws that many paths from that Gaussian. `start` is (N, K) states to
    start from, or an `Estimate`.
    """
    return toolkit.newton(
        problem, max_iter=max_iter, tol=tol, evidence=evidence, start=start, draws=draws, rng=rng
    )
