"""The errors of linearising, as Gaussian components z of the state, beside x.

    x_n = A_n x_(n-1) + b_n + F_n z_n + w_n,    eta_n = H_n x_n + c_n + G_n z_n,    z_n ~ N(0, I)

The prior still sees w and each measurement its eta, so this serves every family alike. Under
Gaussian terms it comes to adding F F' and G G' to their covariances.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from workbench import priors
from workbench._approximation.linearisation import Errors
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.dynamics import Dynamics
from workbench.ep._posterior import Posterior
from workbench.measurements._base import is_built_in, measurement_blocks, parts_of
from workbench.priors._base import prior_block


class PosteriorWithErrors(Posterior):
    """It sweeps over (x, z), and reports on x alone."""

    def __init__(self, linear: Problem, errors: Errors) -> None:
        super().__init__(_widened(linear, errors))

    def estimate(self) -> Estimate:
        found = super().estimate()
        x = slice(self.problem.shape[1])
        assert found.sd is not None and found.covariance is not None
        return replace(  # type: ignore[call-arg]
            found,
            state=found.state[:, x].copy(),
            sd=found.sd[:, x].copy(),
            covariance=found.covariance[:, x, x].copy(),
            per_time=super()._events(),
        )

    def _events(self) -> dict[str, np.ndarray]:
        return {}  # they have the shape of x, so `estimate` adds them once z is dropped


def _widened(linear: Problem, errors: Errors) -> Problem:
    """A copy whose blocks and dynamics act on (x, z)."""
    length, size = linear.shape
    ends = size + np.cumsum([each.shape[2] for each in (errors.transition, *errors.gains)])
    if (whole := ends[-1]) == size:
        return linear
    identity = np.eye(whole)[None]
    blocks = []
    for part, error, end in zip(parts_of(linear.measurement), errors.gains, ends[1:], strict=True):
        if error.size:
            gain = part.gain @ identity[:, :size] + error @ identity[:, end - error.shape[2] : end]
            blocks.append(part.replace(gain=gain)._entrywise())
        else:
            own = [part._entrywise()] if is_built_in(part) else measurement_blocks(part)
            blocks += [_after(block, identity[:, :size]) for block in own]
    standard = prior_block(priors.Gaussian(), (length, whole - size), EVERY_ROW, on_steps=True)
    blocks.append(replace(standard, matrix=identity[:, size:], first_step=size))
    steps = identity[:, :size] - errors.transition @ identity[:, size : ends[0]]
    for block in linear._prior_blocks():
        blocks.append(_after(block, steps[block.rows] if block.on_steps else identity[:, :size]))
    known = linear._dynamics
    padding = (0, whole - size)
    transition = np.pad(known.matrices(), [(0, 0), padding, padding])
    drift = None if known.drift is None else np.pad(known.drift, [(0, 0), padding])
    wide = copy(linear)
    wide._store(
        _blocks=blocks,
        _dynamics=Dynamics(
            transition if len(transition) > 1 else transition[0], (length, whole), drift
        ),
    )
    return wide


def _after(block: Block, matrix: np.ndarray) -> Block:
    return replace(block, matrix=matrix if block.matrix is None else block.matrix @ matrix)
