"""The banded smoother, for measurements that a method has expanded to second order."""

from typing import Any

import numpy as np

from workbench._approximation.at_mode import matched
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._numerics import newton
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.model import Model
from workbench._numerics.penalty import Differentiable
from workbench._support import checks
from workbench._support.errors import Declined


def smooth(problem: Problem, at: Any, gradients: Any, hessians: Any) -> Estimate:
    """The Kalman smoother's means and sds, in time linear in N, if each log p(y_n | x) were

        gradients[n] @ d + d @ hessians[n] @ d / 2,    d = x - at[n],

    and the steps were those of `matched(problem)`. The arguments are (N, K), (N, K) and
    (N, K, K), signed as `StateSpace.derivatives` gives them.
    """
    length, size = shape = problem.shape
    at = checks.as_path("at", checks.numbers("at", at), shape)
    gradients = checks.as_path("gradients", checks.numbers("gradients", gradients), shape)
    hessians = checks.numbers("hessians", hessians)
    if np.shape(hessians) != (length, size, size):
        raise ValueError(f"hessians has shape {np.shape(hessians)}; give {(length, size, size)}.")
    steps = [block for block in matched(problem)._blocks if block.on_steps]
    expansion = Block(_Expansion(at, -gradients, -hessians), None, EVERY_ROW)
    mode = newton.find_mode(Model([expansion, *steps], problem._dynamics), at, max_iter=3)
    if mode.hessian is None:
        raise Declined(
            "The smoother's precision is not positive definite: a Hessian bends upwards, or the "
            "data leave a free first state undetermined."
        )
    sd = np.sqrt(mode.hessian.variances().states)
    return Estimate(mode.states, sd, covariance=mode.hessian.lazy_covariances())


class _Expansion(Differentiable):
    coupled = (1,)
    smooth = True

    def __init__(self, at: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray) -> None:
        self.at, self.slopes, self.curvatures = at, slopes, curvatures

    def value(self, u: np.ndarray) -> float:
        return 0.5 * float(np.vdot(u - self.at, self.slopes + self.derivatives(u)[0]))

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradients = self.slopes + np.einsum("njk,nk->nj", self.curvatures, u - self.at)
        return gradients, self.curvatures[..., 0] if u.shape[1] == 1 else self.curvatures
