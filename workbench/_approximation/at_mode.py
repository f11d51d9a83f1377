"""A Gaussian approximation to the posterior, which tells exact methods where to look."""

from dataclasses import dataclass, replace

import numpy as np

from workbench import priors
from workbench._approximation.existence import require_optimum
from workbench._approximation.gauss_newton import gauss_newton
from workbench._approximation.linearisation import linearised
from workbench._approximation.start import unwrapped
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._numerics import newton
from workbench._numerics.model import Model
from workbench._numerics.penalty import Differentiable
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, measurement_blocks, parts_of


@dataclass(frozen=True, eq=False)
class Approximation:
    """The posterior's (N, K) `mode` and `sd` if the steps were Gaussian, and any kink rounded.

    Attributes:
        problem: the problem with those Gaussian steps, and linearised at the mode if need be.
        information: (N, K, K), the measurements' curvature at the mode, made non-negative.
        local: whether a nonlinear function, or angles, may give the posterior peaks far from this.
    """

    problem: Problem
    mode: np.ndarray
    sd: np.ndarray
    information: np.ndarray
    local: bool = False


def matched(problem: Problem) -> Problem:
    """The problem with Gaussian steps of the same mean and covariance, and no state_penalty.

    Steps that have no variance, such as Cauchy's, get one of their typical size.
    """
    problem = problem if problem.state_penalty is None else problem.replace(state_penalty=None)
    model = problem.state_space()
    if type(problem.prior) is priors.Gaussian:
        return problem
    if problem.initial is None:
        law = problem.prior._law(problem.shape, slice(None))
        return problem.replace(prior=priors.Gaussian(law.mean, law._typical_covariance()))
    means, covariances = model._step_moments()
    varies = len(covariances) > 1
    return problem.replace(prior=priors.Gaussian(means, covariances if varies else covariances[0]))


def approximate(problem: Problem) -> Approximation:
    """The Gaussian approximation at the mode of the `matched` problem."""
    if problem.is_linear:
        return replace(_of_linear(unwrapped(problem)), local=sees_angles(problem.measurement))
    stand_in = matched(problem)
    mode = gauss_newton(stand_in, _rough_mode, None, max_iter=30, tol=1e-5).state
    return replace(_of_linear(linearised(stand_in, mode)), local=True)


def _of_linear(problem: Problem) -> Approximation:
    stand_in = matched(problem)
    require_optimum(stand_in)
    measured = [
        block if block.penalty.smooth else replace(block, penalty=block.penalty.convex_stand_in())
        for part in parts_of(problem.measurement)
        for block in ([part._entrywise()] if is_built_in(part) else measurement_blocks(part))
    ]
    model = Model(measured + [b for b in stand_in._blocks if b.on_steps], stand_in._dynamics)
    mode = newton.find_mode(model, tol=1e-5)
    if mode.hessian is None:
        raise Declined("The data leave a free first state undetermined; give initial a prior.")
    size = problem.shape[1]
    information = np.zeros((*problem.shape, size))
    for block in measured:
        point = block.apply(mode.states, mode.states)
        loss = Differentiable.require(block.penalty)
        weights = loss.positive_curvature(point, loss.derivatives(point)[1])
        mix = np.eye(size)[None] if block.matrix is None else block.matrix
        information += weights if weights.ndim == 3 else _gram(mix, weights)
    return Approximation(
        stand_in, mode.states, np.sqrt(mode.hessian.variances().states), information
    )


def _rough_mode(linear: Problem, start: Estimate) -> Estimate:
    rough = _of_linear(linear)
    return Estimate(rough.mode, rough.sd, objective=linear.objective(rough.mode))


def _gram(mix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(N, K, K): mix' diag(weights) mix, which is infinite only where an exact channel looks."""
    exact = weights == np.inf
    finite, signs = (
        mix.swapaxes(1, 2) * each[:, None] @ mix for each in (np.where(exact, 0, weights), exact)
    )
    return np.where(signs != 0, np.copysign(np.inf, signs), finite)
