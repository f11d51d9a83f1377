"""Pathfinder (Zhang, Carpenter, Gelman and Vehtari, 2022), by pymc-extras.

At each iterate z of L-BFGS, with its inverse Hessian H, it tries N(z + H grad log p(z), H), and
keeps the Gaussian with the largest evidence lower bound.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method, toolkit

_PACKAGE = "pymc_extras.inference.pathfinder"
_DRAWS_A_PATH = 1000
_MOST_STARTS = 10
_LARGEST_K = 0.7  # the Pareto shape beyond which importance weights are unreliable


@method("pathfinder", accepts="as pymc", budget={"paths": [1, 4, 16]}, sizes=[50_000, 50_000, 5000])
def pathfinder(
    problem: Problem,
    rng: np.random.Generator,
    *,
    paths: int = 4,
    draws: int = 1000,
    unknown: Mapping[str, Any] | None = None,
    centred: bool | None = None,
) -> Estimate:
    """Pathfinder: the best Gaussian along each of a few L-BFGS paths, then importance resampling.
    pymc-extras (0.3.1 and 0.12.1) draws with the transpose of the Cholesky factor, so its Gaussians
    have the wrong covariance. On the paper's Gaussian state its sds are off by 21%, and not 12%.

    It has converged if the weights' Pareto k is at most 0.7, and then resamples with replacement,
    as the paper does. Beyond, the weights cannot mend the Gaussians, and it resamples without, as
    pymc-extras does. `unknown` and `centred` are as for `pymc`.
    """
    paths = toolkit.whole("paths", paths)
    draws = toolkit.whole("draws", draws, 2)
    toolkit.require_optimum(problem)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about BLAS and coming releases; faults are in the result
        resample = _library("importance_sampling").importance_sampling
        density = problem.log_density(unknown, centred=centred)
        tried = [_path(density, rng) for _ in range(paths)]
        if not (ends := [(start, end) for start, end in tried if end.samples is not None]):
            said = {f"{end.path_status.name} (L-BFGS: {end.lbfgs_status.name})" for _, end in tried}
            raise FloatingPointError(
                f"every path of Pathfinder failed, with {', '.join(sorted(said))}; use pymc."
            )
        parts = [(start + end.samples, end.logP, end.logQ) for start, end in ends]
        pooled = list(map(np.concatenate, zip(*parts, strict=True)))
        last = int(rng.integers(2**30))
        chosen = resample(*pooled, draws, "psir", last)
        if not chosen.pareto_k <= _LARGEST_K:  # a few heavy draws would be chosen again and again
            chosen = resample(*pooled, min(draws, len(ends) * _DRAWS_A_PATH), "psis", last)
    k = float(chosen.pareto_k)
    return replace(
        density.estimate(chosen.samples[None], diagnose=False),
        converged=k <= _LARGEST_K,
        iterations=int(sum(np.sum(end.lbfgs_niter) for _, end in ends)),
        diagnostics={"pareto_k": k, "failed_paths": paths - len(ends)},
        note="" if k <= _LARGEST_K else f"Pareto k is {k:.2g}, so the draws may be far off.",
    )


def _path(density: Any, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
    """A start, and the result of the path from it, which starts afresh a few times if it fails."""
    origin, follow = _compile(density.to_pymc())
    for _ in range(_MOST_STARTS):
        origin.set_value(density.start(rng))
        if (end := follow(int(rng.integers(2**30)))).samples is not None:
            break
    return origin.get_value(), end


@lru_cache(maxsize=16)
def _compile(model: Any) -> tuple[Any, Any]:
    """A container for the start, and one path's moves from there as a function of its seed.

    `fit_pathfinder` would compile that for each problem, and start blind to the data.
    """
    import pymc as pm
    from pytensor.graph import graph_replace

    (size,) = model["theta"].type.shape
    with pm.Model(model=None) as moved:
        origin = pm.Data("origin", np.zeros(size), shape=(size,))
        theta = {model.value_vars[0]: origin + pm.Flat("move", shape=size)}
        pm.Potential("density", graph_replace(model.logp(), theta))
    # Its own defaults, but Stan's 25 draws for the ELBO and a tolerance near Stan's.
    history = max(int(np.ceil(3 * np.log(size))), 5)
    search: dict[str, Any] = {"maxcor": history, "maxiter": 1000, "maxls": 1000}
    search |= {"ftol": 1e-11, "gtol": 1e-8, "epsilon": 1e-12}
    if find_spec(f"{_PACKAGE}.single_path"):
        library = _library("single_path")
        search = {"lbfgs_config": library.LBFGSConfig(**search)}
    else:  # its releases for PyMC 5
        library = _library("pathfinder")
    return origin, library.make_single_pathfinder_fn(
        moved, num_draws=_DRAWS_A_PATH, num_elbo_draws=25, jitter=0.0, **search
    )


def _library(module: str) -> Any:
    if find_spec("pymc_extras") is None:
        raise Declined('pathfinder needs pymc-extras; run pip install ".[pathfinder]".')
    if version("pymc-extras").startswith("0.3."):
        from pymc import progress_bar, util

        # The last release for NumPy 1, which particles needs, seeks these where PyMC 5.23 had them.
        for name in ("CustomProgress", "default_progress_theme"):
            vars(util).setdefault(name, getattr(progress_bar, name))
    return import_module(f"{_PACKAGE}.{module}")
