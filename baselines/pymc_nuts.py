"""The full posterior, from a PyMC model sampled by nutpie's NUTS."""

import warnings

import numpy as np

from baselines._pymc_model import compiled_model, describe
from workbench import Estimate, Problem, method, toolkit

_LARGEST_R_HAT = 1.01
_LEAST_ESS_A_CHAIN = 100


@method("pymc", accepts="built-in terms with a density, up to 2,000 unknowns")
def pymc_nuts(
    problem: Problem,
    rng: np.random.Generator,
    *,
    draws: int = 600,
    tune: int = 200,
    chains: int = 4,
    target_accept: float = 0.8,
) -> Estimate:
    """The posterior mean and sd by NUTS. Problems of the same form share one compiled model.

    It has converged if every R-hat is at most 1.01, every bulk ESS is at least 100 for each chain,
    and no transition diverged.
    """
    form, data = describe(problem)
    draws, chains = toolkit.whole("draws", draws, 4), toolkit.whole("chains", chains, 2)
    toolkit.require_optimum(problem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about BLAS and coming releases; faults are in the result
        import arviz
        import nutpie

        trace = nutpie.sample(
            compiled_model(form).with_data(**data),
            draws=draws,
            tune=toolkit.whole("tune", tune),
            chains=chains,
            cores=1,
            seed=int(rng.integers(2**63)),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
        )
        states = np.asarray(trace["posterior"]["states"])
        posterior = trace["posterior"]["states"].to_dataset()
        r_hat = float(np.max(np.asarray(arviz.rhat(posterior)["states"])))
        ess = float(np.min(np.asarray(arviz.ess(posterior, method="bulk")["states"])))
    divergences = int(np.asarray(trace["sample_stats"]["diverging"]).sum())
    converged = r_hat <= _LARGEST_R_HAT and ess >= _LEAST_ESS_A_CHAIN * chains and not divergences
    return Estimate(
        states.mean(axis=(0, 1)),
        states.std(axis=(0, 1)),
        converged,
        draws * chains,
        diagnostics={"r_hat": r_hat, "ess_bulk": ess, "divergences": divergences},
        note="" if converged else "Its R-hat, ESS or divergences fall short; take more draws.",
    )
