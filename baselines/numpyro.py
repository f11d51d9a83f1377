"""The full posterior, from `Problem.log_density` sampled by NumPyro's NUTS.

The No-U-Turn Sampler (Hoffman and Gelman, 2014) follows the Hamiltonian -log p(x, y) + v'M^-1 v / 2
by leapfrog steps, and doubles each trajectory until its ends turn towards each other.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method, toolkit


@method(
    "numpyro",
    accepts="as pymc, with functions that JAX can trace",
    # Unknown variances need the last, whose short steps seldom diverge.
    budget={"draws": [150, 600, 2000], "tune": [150, 300, 500], "target_accept": [0.8, 0.8, 0.98]},
    sizes=[50_000, 50_000, 5000],
)
def numpyro_nuts(
    problem: Problem,
    rng: np.random.Generator,
    *,
    draws: int = 2000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.9,
    unknown: Mapping[str, Any] | None = None,
) -> Estimate:
    """Posterior draws by the No-U-Turn Sampler (NUTS) of NumPyro, compiled by JAX.

    Each chain learns its step size and a diagonal mass matrix in `tune` steps, and then takes
    `draws`. `unknown` is as for `Problem.log_density`, whose `estimate` judges convergence.
    """
    counts = toolkit.whole("tune", tune), toolkit.whole("draws", draws, 4)
    chains = toolkit.whole("chains", chains)
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept is {target_accept}; give a number between 0 and 1.")
    try:
        import jax
        import numpyro  # noqa: F401
    except ImportError as error:
        raise Declined('numpyro needs JAX and NumPyro; run pip install ".[jax]".') from error
    toolkit.require_optimum(problem)
    density = problem.log_density(unknown, backend="jax")
    # The density is an argument, so this compiles once for all series of a form.
    chain = jax.jit(_chain, static_argnames=("tune", "draws"))
    keys = jax.random.split(jax.random.key(rng.integers(2**63)), chains)
    runs = [chain(density, key, density.start(rng), target_accept, *counts) for key in keys]
    points, diverged = zip(*runs, strict=True)
    return density.estimate(points, divergences=int(np.sum(diverged)))


def _chain(density: Any, key: Any, start: Any, target_accept: Any, tune: int, draws: int) -> Any:
    """(draws, size) points, and whether the transition to each diverged."""
    import jax
    from numpyro.infer import NUTS

    kernel = NUTS(potential_fn=lambda theta: -density(theta), target_accept_prob=target_accept)

    def step(state: Any, _: None) -> Any:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.diverging)

    points, diverged = jax.lax.scan(step, kernel.init(key, tune, start), length=tune + draws)[1]
    return points[tune:], diverged[tune:]
