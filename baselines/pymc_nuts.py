"""The full posterior, from `Problem.log_density` sampled by nutpie's NUTS.

The No-U-Turn Sampler (Hoffman and Gelman, 2014) follows the Hamiltonian -log p(x, y) + v'M^-1 v / 2
by leapfrog steps, and doubles each trajectory until its ends turn towards each other.
"""

import inspect
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method, priors, toolkit

_FIRST_DRAWS = 600
_MOST_RUNS = 4
_MOST_LOW_RANK = 250  # variables; beyond, learning their correlations costs more than it saves


@method(
    "pymc",
    accepts="built-in terms and noisy observations",
    # Unknown variances need the last: its short steps do not diverge, and its draws settle R-hat.
    # Jumps make those steps too slow, so the second is the first try of the default settings.
    budget={"draws": [150, 600, 2000], "tune": [100, 200, 200], "target_accept": [0.8, 0.8, 0.98]},
    sizes=[50_000, 50_000, 5000],
)
def pymc_nuts(
    problem: Problem,
    rng: np.random.Generator,
    *,
    draws: int | None = None,
    tune: int = 200,
    chains: int = 4,
    target_accept: float = 0.8,
    unknown: Mapping[str, Any] | None = None,
    centred: bool | None = None,
) -> Estimate:
    """Posterior draws from a PyMC model, by the No-U-Turn Sampler (NUTS).

    It has converged if every R-hat is at most 1.01, every bulk ESS is at least 100 for each chain,
    and no transition diverged. Unless `draws` is given, it takes 600 a chain and has three more
    tries: it doubles them, or after a divergence starts again with shorter steps.

    `unknown` and `centred` are the arguments of `Problem.log_density`. The (chain, draw, ...) draws
    of unknown parameters are in `metadata["parameters"]`. Problems of one form share one
    compiled model.
    """
    count = _FIRST_DRAWS if draws is None else toolkit.whole("draws", draws, 4)
    chains = toolkit.whole("chains", chains, 2)
    tune = toolkit.whole("tune", tune)
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept is {target_accept}; give a number between 0 and 1.")
    toolkit.require_optimum(problem)
    density = problem.log_density(unknown, centred=centred)
    if (centred or not problem.is_linear) and not isinstance(problem.prior, priors.Gaussian):
        _require_slopes(density, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about BLAS and coming releases; faults are in the result
        model = _for_nutpie(density)
        runs = []
        for _ in range(_MOST_RUNS if draws is None else 1):
            trace = _sample(model, rng, count, tune, chains, target_accept)
            # A new run is the second half of each chain, so the split R-hat compares the two.
            runs.append(np.asarray(trace["posterior"]["theta"]))
            divergences = int(np.asarray(trace["sample_stats"]["diverging"]).sum())
            estimate = density.estimate(np.hstack(runs), divergences=divergences)
            if estimate.converged:
                break
            count = sum(run.shape[1] for run in runs)
            if divergences:
                runs = []
                tune += 200
                target_accept = 1 - (1 - target_accept) / 4
    return estimate


def _require_slopes(density: Any, rng: np.random.Generator) -> None:
    """nutpie stops at a slope of exactly 0, as where those of two Laplace steps cancel."""
    if not all(density.value_and_gradient(density.start(rng))[1].all() for _ in range(10)):
        raise Declined(
            "pymc cannot sample a density that is level in places; give centred=False, or use "
            "numpyro."
        )


def _for_nutpie(density: Any) -> Any:
    """The machine code of the density's form, with this one's data and starts."""
    model = density.to_pymc()
    compiled = _compile(model)
    for container in model.data_vars:
        with suppress(KeyError):  # a rewrite may have dropped it
            compiled = compiled.with_data(**{container.name: container.get_value()})
    return replace(
        compiled, initial_point_func=lambda seed: density.start(np.random.default_rng(seed))
    )


@lru_cache(maxsize=16)
def _compile(model: Any) -> Any:
    import nutpie
    import pytensor

    # nutpie compiles through numba; a C compiler would only slow the steps before that.
    with pytensor.config.change_flags(cxx=""):
        return nutpie.compile_pymc_model(model)


def _sample(
    model: Any, rng: np.random.Generator, draws: int, tune: int, chains: int, target_accept: float
) -> Any:
    import nutpie

    settings: dict[str, Any] = {}
    if model.n_dim <= _MOST_LOW_RANK:
        named = "adaptation" in inspect.signature(nutpie.sample).parameters
        settings = {"adaptation": "low_rank"} if named else {"low_rank_modified_mass_matrix": True}
    # Left to wait by itself, nutpie would swallow Ctrl-C, and pad its chains with NaN.
    sampler = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=1,
        seed=int(rng.integers(2**63)),
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **settings,
    )
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
