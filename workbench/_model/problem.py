"""The estimation problem that every method reads."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from workbench import priors
from workbench._numerics.blocks import EVERY_ROW
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.model import Model
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._term import Described, require_term
from workbench.measurements._base import measurement_blocks
from workbench.priors._base import prior_block


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Described, Model):
    """Find the (N, K) states x that minimise

        measurement(x) + prior(w) + state_penalty(x),    w_n = x_n - D x_(n-1).

    Attributes:
        measurement: the negative log-likelihood L; it sets N and K.
        prior: the negative log-prior of the steps w, the paper's beta * phi.
        transition: D, as a scalar, (K,), (K, K), or (N, K, K) with entry n acting on step n.
        initial: None lets the first step, x_1 itself, share the prior. A `priors.Gaussian` is a
            prior for x_1 alone, and "free" leaves it none; `prior` then sees N - 1 steps.
        state_penalty: a prior applied to x.
    """

    measurement: Any
    prior: Any
    transition: Values = 1.0
    initial: Any = None
    state_penalty: Any = None

    def __post_init__(self) -> None:
        require_term("measurement", self.measurement, "measurements.Gaussian(y)")
        require_term("prior", self.prior, "priors.Gaussian()")
        blocks = measurement_blocks(self.measurement)
        shape = self.shape
        if self.initial is None:
            blocks.append(prior_block(self.prior, shape, EVERY_ROW, on_steps=True))
        else:
            later = prior_block(self.prior, shape, slice(1, None), on_steps=True)
            blocks += [later] if shape[0] > 1 else []
            if isinstance(self.initial, priors.Gaussian):
                blocks.append(prior_block(self.initial, (1, shape[1]), slice(0, 1), on_steps=True))
            elif not (isinstance(self.initial, str) and self.initial == "free"):
                raise ValueError(
                    f'initial is {self.initial!r}; give None, "free" or a priors.Gaussian.'
                )
        if self.state_penalty is not None:
            require_term("state_penalty", self.state_penalty, "priors.L1(1.0)")
            blocks.append(prior_block(self.state_penalty, shape, EVERY_ROW, on_steps=False))
        transition = checks.numbers("transition", self.transition)
        self._store(transition=transition, _dynamics=Dynamics(transition, shape), _blocks=blocks)

    @property
    def shape(self) -> Shape:
        """(N, K): the number of times, and of components in a state."""
        length, size = self.measurement.shape
        return length, size
