"""Microcanonical Langevin Monte Carlo (Robnik, De Luca, Silverstein and Seljak, 2023), by BlackJAX.

A point moves at unit speed in the direction u, which turns by (I - uu') grad log p / (d - 1), and
is partly refreshed at every step. No step is rejected, so the draws have a bias, which grows with
the variance of each step's error in energy.
"""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method, toolkit


@method(
    "mclmc",
    accepts="as numpyro, with at least two unknowns",
    budget={"draws": [150, 600, 2000], "thin": [4, 8, 32], "energy_variance": [5e-4, 1e-4, 1e-5]},
    sizes=[50_000, 50_000, 5000],
)
def mclmc(
    problem: Problem,
    rng: np.random.Generator,
    *,
    draws: int = 1000,
    thin: int = 16,
    chains: int = 4,
    energy_variance: float = 5e-5,
    unknown: Mapping[str, Any] | None = None,
) -> Estimate:
    """Microcanonical Langevin Monte Carlo (MCLMC) of BlackJAX, which trades a bias for speed.

    Each chain keeps `draws` points, `thin` steps apart. First it tunes its step size to give the
    `energy_variance` for each unknown. R-hat and the ESS judge convergence, and miss the bias.
    """
    counts = toolkit.whole("draws", draws, 4), toolkit.whole("thin", thin)
    chains = toolkit.whole("chains", chains)
    variance = toolkit.positive("energy_variance", energy_variance)
    try:
        import blackjax  # noqa: F401
        import jax
    except ImportError as error:
        raise Declined('mclmc needs JAX and BlackJAX; run pip install ".[jax]".') from error
    toolkit.require_optimum(problem)
    density = problem.log_density(unknown, backend="jax")
    if density.size < 2:
        raise Declined("mclmc cannot turn in one dimension; use numpyro.")
    # The density is an argument, so this compiles once for all series of a form.
    chain = jax.jit(_chain, static_argnames=("draws", "thin"))
    keys = jax.random.split(jax.random.key(rng.integers(2**63)), chains)
    return density.estimate(
        [chain(density, k, density.start(rng), variance, *counts) for k in keys]
    )


def _chain(density: Any, key: Any, start: Any, variance: Any, draws: int, thin: int) -> Any:
    """(draws, size) points."""
    import blackjax
    import jax

    first, tuning, sampling = jax.random.split(key, 3)
    integrator = blackjax.mcmc.integrators.isokinetic_mclachlan
    tune = blackjax.mclmc_find_L_and_step_size
    if "logdensity_fn" in inspect.signature(tune).parameters:
        tune = partial(tune, blackjax.mclmc.build_kernel(integrator), logdensity_fn=density)
    else:  # its releases for NumPy 1
        tune = partial(tune, partial(blackjax.mclmc.build_kernel, density, integrator=integrator))
    state = blackjax.mclmc.init(start, density, first)
    state, tuned, _ = tune(draws * thin, state, tuning, desired_energy_var=variance)
    sampler = blackjax.mclmc(density, **tuned._asdict())

    def draw(state: Any, keys: Any) -> Any:
        state = jax.lax.scan(lambda state, key: sampler.step(key, state), state, keys)[0]
        return state, state.position

    return jax.lax.scan(draw, state, jax.random.split(sampling, (draws, thin)))[1]
