"""A Gaussian approximation to the posterior, which tells exact methods where to look."""

from dataclasses import dataclass, replace

import numpy as np

from baselines._step_laws import Law
from workbench import Declined, Problem
from workbench._model.existence import require_optimum
from workbench._model.observations import channels
from workbench._numerics import newton
from workbench._numerics.blocks import Block
from workbench._numerics.model import Model
from workbench.measurements._base import parts_of


@dataclass(frozen=True, eq=False)
class Approximation:
    """The posterior's (N, K) `mode` and `sd` under Gaussian steps of the same moments.

    `information` is (N, K, K): the measurements' curvature at the mode, made non-negative.
    """

    mode: np.ndarray
    sd: np.ndarray
    information: np.ndarray


def approximate(problem: Problem, law: Law) -> Approximation:
    stand_in = problem.replace(prior=law.gaussian(), state_penalty=None)
    require_optimum(stand_in)
    measured = [_smoothed(channels(part)) for part in parts_of(problem.measurement)]
    model = Model(measured + [b for b in stand_in._blocks if b.on_steps], stand_in._dynamics)
    mode = newton.find_mode(model, tol=1e-5)
    if mode.hessian is None:
        raise Declined("The data leave a free first state undetermined; give initial a prior.")
    size = problem.shape[1]
    information = np.zeros((*problem.shape, size))
    for block in measured:
        point = block.apply(mode.states, mode.states)
        weights = block.penalty.positive_curvature(point, block.penalty.derivatives(point)[1])
        mix = np.eye(size)[None] if block.matrix is None else block.matrix
        information += mix.swapaxes(1, 2) * weights[:, None] @ mix
    return Approximation(mode.states, np.sqrt(mode.hessian.variances()), information)


def _smoothed(block: Block) -> Block:
    return (
        block if block.penalty.smooth else replace(block, penalty=block.penalty.convex_stand_in())
    )
