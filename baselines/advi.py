"""Automatic differentiation variational inference (Kucukelbir and others, 2017), by PyMC.

Stochastic gradients find the Gaussian q, over unconstrained variables z, that has the largest
evidence lower bound: ELBO = E_q[log p(y, z) - log q(z)] <= log p(y).
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method, priors, toolkit

_FAMILIES = ("mean-field", "full-rank")
_FIRST_RATE = 0.1
_FIRST_SD = 0.1
_CLIPPED = 10.0  # the largest root mean square of a gradient
_LEVEL = 0.2  # the largest slope of an ELBO that has converged
_MOST_FULL_RANK = 5000  # variables; a step then holds several matrices of 200 MB
_CHECKS = 200  # draws at which the ELBO and its slopes are measured
_MEAN_FIELD = "Mean-field intervals ignore correlations, so they can be far too narrow."
_JUMPS = "A Gaussian fits steps with a point mass badly; compare with ep or particle-gibbs."


@method(
    "advi",
    accepts="as pymc",
    budget={"iterations": [300, 3000, 10_000], "draws": [300, 1000, 4000]},
    sizes=[50_000, 50_000, 5000],
)
def advi(
    problem: Problem,
    rng: np.random.Generator,
    *,
    family: str = "mean-field",
    iterations: int = 10_000,
    draws: int = 1000,
    unknown: Mapping[str, Any] | None = None,
    centred: bool | None = None,
) -> Estimate:
    """Automatic differentiation variational inference (ADVI): the nearest Gaussian, by PyMC.

    `family` is "mean-field", with independent variables, or "full-rank". Adam's step size falls
    to zero over the `iterations`, and the last half of its iterates are averaged. It has converged
    if the evidence lower bound (ELBO) is level there; that says nothing of how near the Gaussian
    is to the posterior. `unknown` and `centred` are as for `pymc`.

    `diagnostics["elbo"]` estimates that bound on log p(y), with all constants, from 200 draws. It
    is left out where the prior has no normalising constant.
    """
    if family not in _FAMILIES:
        raise ValueError(f"family is {family!r}; choose from {', '.join(_FAMILIES)}.")
    iterations = toolkit.whole("iterations", iterations, 4)
    draws = toolkit.whole("draws", draws, 2)
    toolkit.require_optimum(problem)
    if centred is None and _is_unconstrained(problem):
        centred = True  # over l1 steps, mean-field's error is a sixth of that over raw steps
    density = problem.log_density(unknown, centred=centred)
    if family == "full-rank" and density.size > _MOST_FULL_RANK:
        raise Declined(f"The full rank of {density.size:,} variables fills memory; use mean-field.")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about BLAS and coming releases; faults are in the result
        optimiser = _compiled(density.to_pymc(), family)
        mean, root = optimiser.run(rng, iterations)
        points = mean + _times(rng.standard_normal((draws, len(mean))), root.T)
        elbo, slope = optimiser.elbo_and_slope(rng, mean, root)
    diagnostics = {"elbo_slope": slope}
    if not (isinstance(problem.prior, priors.LowRank) or problem.state_penalty):
        diagnostics["elbo"] = elbo
    notes = {
        _MEAN_FIELD: family == "mean-field",
        _JUMPS: isinstance(problem.prior, priors.JumpMixture),
        "The ELBO was still rising; take more iterations.": not slope <= _LEVEL,
    }
    return replace(
        density.estimate(points[None], diagnose=False),
        converged=slope <= _LEVEL,
        iterations=iterations,
        diagnostics=diagnostics,
        note=" ".join(note for note, applies in notes.items() if applies),
    )


def _is_unconstrained(problem: Problem) -> bool:
    """Whether every path has a positive density."""
    if not isinstance(problem.prior, priors.Gaussian | priors.StudentT | priors.L1):
        return False
    try:
        model = problem.state_space()
        return all(law.has_density for law in map(model.step, range(model.shape[0])) if law)
    except Declined:
        return False


def _times(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The product with a matrix, or with the diagonal one that a vector stands for."""
    return rows @ root if root.ndim == 2 else rows * root


class _Optimiser:
    """PyMC's compiled step. `pm.fit` would compile it again for each problem."""

    def __init__(self, model: Any, family: str) -> None:
        import pymc as pm
        import pytensor

        (self.size,) = model["theta"].type.shape
        self.full = family == "full-rank"
        inference = (pm.FullRankADVI if self.full else pm.ADVI)(model=model)
        self.parameters = {each.name: each for each in inference.approx.params}
        self.rate = pytensor.shared(_FIRST_RATE)
        # PyMC's own start is so wide that sums of steps overflow.
        narrow = np.full(self.size, np.log(np.expm1(_FIRST_SD)))
        if self.full:
            self.parameters["L_tril"].set_value(np.diag(narrow)[np.tril_indices(len(narrow))])
        else:
            self.parameters["rho"].set_value(narrow)
        count = sum(each.get_value().size for each in self.parameters.values())
        self.step = inference.objective.step_function(
            obj_optimizer=pm.adam(learning_rate=self.rate, beta2=0.99),
            # One draw far in a tail would swell Adam's second moments, and stall it for good.
            total_grad_norm_constraint=_CLIPPED * np.sqrt(count),
            score=True,  # without an output, every step would draw the same noise
        )
        self.density_and_gradient = pytensor.function(
            model.value_vars, [model.logp(), model.dlogp()]
        )
        # What a step changes: the Gaussian's parameters, Adam's moments, and the generator.
        changing = [each.variable for each in self.step.maker.inputs if each.update is not None]
        self.fresh = {variable: variable.get_value() for variable in changing}

    def run(self, rng: np.random.Generator, iterations: int) -> tuple[Any, Any]:
        """The Gaussian's mean and the root of its covariance, averaged over the last half."""
        for variable, value in self.fresh.items():
            seeded = isinstance(value, np.random.Generator)
            variable.set_value(np.random.default_rng(rng.integers(2**63)) if seeded else value)
        # The noise in a row of the full root grows as the root of its length.
        first = _FIRST_RATE / (np.sqrt(self.size) if self.full else 1)
        late = iterations // 2
        totals = dict.fromkeys(self.parameters, np.zeros(1))
        for count, rate in enumerate(np.linspace(first, 0, iterations, endpoint=False)):
            self.rate.set_value(rate)
            self.step()
            if count >= iterations - late:
                totals = {name: totals[name] + p.get_value() for name, p in self.parameters.items()}
        if not all(np.isfinite(total).all() for total in totals.values()):
            raise FloatingPointError("ADVI met a point of no density; use pymc.")
        mean = totals["mu"] / late
        # PyMC holds the root's diagonal before a softplus.
        if not self.full:
            return mean, np.logaddexp(0, totals["rho"] / late)
        root = np.zeros((self.size,) * 2)
        root[np.tril_indices(len(root))] = totals["L_tril"] / late
        np.fill_diagonal(root, np.logaddexp(0, root.diagonal()))
        return mean, root

    def elbo_and_slope(self, rng: np.random.Generator, mean: Any, root: Any) -> tuple[float, float]:
        """The ELBO, and its largest slope less three standard errors.

        A slope is for an sd of a mean, or a factor e in an sd. The falling step size stills the
        iterates wherever they are, so they cannot show it.
        """
        noise = rng.standard_normal((_CHECKS, len(mean)))
        found = map(self.density_and_gradient, mean + _times(noise, root.T))
        log_p, gradients = map(np.array, zip(*found, strict=True))
        scales = root.diagonal() if self.full else root
        log_q = -(noise**2 / 2 + np.log(np.sqrt(2 * np.pi) * scales)).sum(axis=1)
        of_means = _times(gradients, root) + noise
        slopes = np.hstack([of_means, of_means * noise])
        # Wild gradients must not pass for a level ELBO, so no error excuses more than 1.
        errors = np.minimum(slopes.std(axis=0) / np.sqrt(_CHECKS), 1)
        slope = np.max(np.abs(slopes.mean(axis=0)) - 3 * errors, initial=0)
        return float(np.mean(log_p - log_q)), float(slope)


_compiled = lru_cache(maxsize=16)(_Optimiser)
