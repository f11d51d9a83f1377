"""From a problem to the blocks that EP sweeps, and from their sites to an estimate."""

import math

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.ep._loop import Propagation, Settings
from workbench.measurements._base import is_built_in, parts_of


class Posterior:
    """EP's posterior for a problem. That of a like problem, as `start`, saves it some sweeps."""

    def __init__(
        self, problem: Problem, settings: Settings, start: "Posterior | None" = None
    ) -> None:
        self.problem, self._settings = problem, settings
        self.sweeps = Propagation(problem._blocks, problem._dynamics)
        if start is not None:
            self.sweeps.resume(start.sweeps)
        self.sweeps.run(settings)

    def log_likelihood(self) -> float | None:
        """log p(y), or None if the prior has no finite mass. A free first state has density 1."""
        if self.sweeps.broken or (normaliser := self._log_normaliser()) is None:
            return None
        ours = filter(is_built_in, parts_of(self.problem.measurement))
        total = self.sweeps.log_mass() + normaliser + sum(p._log_constants().sum() for p in ours)
        return float(total) if math.isfinite(total) else None

    def _log_normaliser(self) -> float | None:
        blocks, pairs = self.sweeps.blocks, zip(self.sweeps.blocks, self.sweeps.sites, strict=True)
        if self.problem.state_penalty is None:
            each = [sites.log_normaliser for block, sites in pairs if block.on_steps]
            return None if None in each else sum(filter(None, each))
        # Priors on both the steps and the states have no known mass, so EP finds that too.
        alone = Propagation(
            [*(b for b in blocks if b.on_steps), blocks[-1]], self.problem._dynamics
        )
        try:
            alone.run(self._settings)
        except Declined:
            return None
        return -alone.log_mass() if alone.converged else None

    def estimate(self) -> Estimate:
        sweeps = self.sweeps
        return Estimate(
            sweeps.mean,
            np.sqrt(sweeps.variance),
            sweeps.converged,
            len(sweeps.mismatches),
            self.log_likelihood(),
            {"mismatch": np.array(sweeps.mismatches)},
            note=self._note(),
            per_time=self._events(),
        )

    def _events(self) -> dict[str, np.ndarray]:
        found = {}
        for block, sites in zip(self.sweeps.blocks, self.sweeps.sites, strict=True):
            for name, chances in sites.penalty.events(sites.cavities).items():
                found[name if block.on_steps else f"state_{name}"] = whole = np.zeros(
                    self.problem.shape
                )
                whole[block.rows] = chances.reshape(-1, whole.shape[1])
        return found

    def _note(self) -> str:
        if self.sweeps.converged:
            return ""
        if self.sweeps.broken or not math.isfinite(self.sweeps.mismatches[-1]):
            return (
                "Its moments grew without bound; check that the data and priors hold every state."
            )
        return (
            f"Its moments still differ by {self.sweeps.mismatches[-1]:.2g} sd; raise max_iter or "
            "damping, or use grid or pymc."
        )
