"""From a problem to the blocks that EP sweeps, and from their sites to an estimate."""

import math

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._support.errors import Declined
from workbench.ep import _ambiguity
from workbench.ep._loop import Propagation, Settings
from workbench.measurements._base import is_built_in, parts_of
from workbench.measurements._window_fit import WindowFit

# N K^3 times the likely number of sweeps, up to which windows are held as matrices: some seconds.
_DENSE_WORK = 2e9
_LIKELY_SWEEPS = 30
_BY_COEFFICIENT = (
    "Each coefficient of a window has its own site, as the problem is large. That widens the sds "
    "and raises the log-likelihood where many frequencies are loosely held."
)


class Posterior:
    """EP's posterior for a problem. That of a like problem, as `start`, saves it some sweeps.

    Attributes:
        sweeps: the propagation over the whole model.
        proper: false if the prior is known to have no finite mass.
    """

    def __init__(self, problem: Problem, start: "Posterior | None" = None) -> None:
        self.problem = problem
        self.sweeps = Propagation(_blocks(problem), problem._dynamics)
        each = [block.penalty.log_normaliser() for block in problem._blocks if block.on_steps]
        known = [constants.sum() for constants in each if constants is not None]
        self._normaliser = sum(known)
        self.proper = problem.state_penalty is not None or len(known) == len(each)
        # Priors on both the steps and the states have no known mass, so EP finds that too.
        self._priors: Propagation | None = None
        if problem.state_penalty is not None:
            *others, on_states = problem._blocks
            on_steps = [block for block in others if block.on_steps]
            self._priors = Propagation([*on_steps, on_states], problem._dynamics)
        if start is not None:
            self.sweeps.resume(start.sweeps)
            if self._priors and start._priors:
                self._priors.resume(start._priors)

    def run(self, settings: Settings) -> "Posterior":
        with np.errstate(over="ignore", invalid="ignore"):  # the sweeps watch for those
            self.sweeps.run(settings)
            try:
                if self._priors:
                    self._priors.run(settings)
            except Declined:
                self.proper = False
        return self

    @property
    def converged(self) -> bool:
        return self.sweeps.converged and (self._priors is None or self._priors.converged)

    def log_likelihood(self) -> float | None:
        """log p(y) under the present sites, if there is one. A free first state has density 1."""
        if not self.proper or self.sweeps.broken or (self._priors and self._priors.broken):
            return None
        ours = filter(is_built_in, parts_of(self.problem.measurement))
        total = self.sweeps.log_mass() + sum(part._log_constants().sum() for part in ours)
        total += -self._priors.log_mass() if self._priors else self._normaliser
        return float(total) if math.isfinite(total) else None

    def estimate(self) -> Estimate:
        sweeps = self.sweeps
        ambiguity = _ambiguity.jump_ambiguity(sweeps) if sweeps.converged else None
        return Estimate(
            sweeps.mean,
            np.sqrt(sweeps.variance),
            sweeps.converged,
            len(sweeps.mismatches),
            self.log_likelihood() if self.converged == sweeps.converged else None,
            {"mismatch": np.array(sweeps.mismatches)},
            diagnostics={} if ambiguity is None else {"jump_ambiguity": ambiguity},
            note=_ambiguity.NOTE if ambiguity and ambiguity > _ambiguity.LIMIT else self._note(),
            per_time=self._events(),
            covariance=sweeps.smoother.lazy_covariances(),
        )

    def _events(self) -> dict[str, np.ndarray]:
        found = {}
        for block, sites in zip(self.sweeps.blocks, self.sweeps.sites, strict=True):
            for name, chances in sites.penalty.events(sites.cavities).items():
                whole = np.zeros(self.problem.shape)
                found[name if block.on_steps else f"state_{name}"] = whole
                whole[block.rows] = chances.reshape(-1, whole.shape[1])
        return found

    def _note(self) -> str:
        if self.sweeps.converged:
            return _BY_COEFFICIENT if any(map(_is_fourier, self.sweeps.blocks)) else ""
        if self.sweeps.broken or math.inf in self.sweeps.mismatches:
            return (
                "Its variances ran to zero or infinity; check that the posterior has finite mass."
            )
        return (
            f"Its moments still differ by {self.sweeps.mismatches[-1]:.2g} sd; raise max_iter or "
            "damping, or use grid or pymc."
        )


def _blocks(problem: Problem) -> list[Block]:
    """The blocks to sweep. Gaussian windows become matrices, which is exact, if affordable."""
    blocks = problem._blocks
    length, size = problem.shape
    if not any(map(_is_fourier, blocks)):
        return blocks
    known = (block.penalty.quadratic_part() for block in blocks if not _is_fourier(block))
    gaussian = all(part is not None and not np.isnan(part[1]).any() for part in known)
    if length * size**3 * (1 if gaussian else _LIKELY_SWEEPS) > _DENSE_WORK:
        return blocks
    ours = filter(is_built_in, parts_of(problem.measurement))
    try:
        dense = {part._block: part._entrywise() for part in ours}
    except Declined:  # windows far longer than their period
        return blocks
    return [dense[block] if _is_fourier(block) else block for block in blocks]


def _is_fourier(block: Block) -> bool:
    return isinstance(block.penalty, WindowFit)
