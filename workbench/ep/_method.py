"""EP as a method: its settings, checked."""

from dataclasses import replace

import numpy as np

from workbench._approximation.draws import with_draws
from workbench._approximation.existence import require_optimum
from workbench._approximation.linearisation import Errors
from workbench._approximation.posterior_linearisation import ONE_PEAK, posterior_linearisation
from workbench._approximation.start import unwrapped
from workbench._model.estimate import Estimate
from workbench._model.methods import method
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._support import checks
from workbench.ep._errors import PosteriorWithErrors
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior


@method(
    "ep",
    accepts="any built-in measurement and prior but LowRank",
    budget={"max_iter": [1, 3, 10, 1000, 1000], "draws": [None, None, None, None, 2000]},
    sizes=[np.inf, np.inf, np.inf, np.inf, 5000],
)
def ep(
    problem: Problem,
    rng: np.random.Generator,
    *,
    max_iter: int = Settings.max_iter,
    tol: float = Settings.tol,
    damping: float = Settings.damping,
    draws: int | None = None,
) -> Estimate:
    """The posterior mean and sd, by expectation propagation on ADMM's splitting: this project's
    addition, not the paper's.

    It also gives the log-likelihood and, under `JumpMixture`, `per_time["jump_probability"]`.
    Where `diagnostics["jump_ambiguity"]` is over 2, a note says that the answer is unreliable.

    Args:
        max_iter: the most sweeps to take.
        tol: how far, in sds, a marginal's mean and sd may be from its tilted ones.
        damping: the least share of each update that is held back. A site that overshoots holds
            back more.
        draws: how many paths to draw from the Gaussian approximation, if any.
    """
    max_iter = checks.whole("max_iter", max_iter)
    tol = checks.single("tol", checks.non_negative("tol", tol))
    damping = checks.single("damping", checks.non_negative("damping", damping))
    if damping >= 1:
        raise ValueError(f"damping is {damping}; give a share from 0 to below 1.")

    def finish(posterior: Posterior) -> Estimate:
        posterior.run(Settings(max_iter, tol, damping))
        draw = posterior.sweeps.smoother.draw
        size = problem.shape[1]
        return with_draws(posterior.estimate(), lambda *how: draw(*how)[..., :size], rng, draws)

    def solve(linear: Problem, errors: Errors) -> Estimate:
        require_optimum(linear)
        return finish(PosteriorWithErrors(linear, errors))

    if not problem.is_linear:
        return posterior_linearisation(problem, solve, max_iter, tol)
    require_optimum(linear := unwrapped(problem))
    found = finish(Posterior(linear))
    if sees_angles(problem.measurement):
        return replace(found, local_optimum=True, note=found.note or ONE_PEAK)
    return found
