"""Each comparative claim of the paper's section IV-A, on 1,000 series."""

import xarray as xr

from experiments import _shared
from experiments._claims import Claim
from experiments._tasks.catalogue import TASKS
from workbench import priors, report
from workbench.harness import Row, register

_PARTICLES = (1000,)  # `convergence` has the whole curve
_L1_GUESS = {"prior": _shared.PAPER_L1, "prior.beta": 1.0}
_TO_CONVERGENCE = {"rho": 30.0, "tol": 1e-4}
_STEPS = {"prior.mean": [0.01, 0.02, 0.03], "prior.variance": _shared.ladder(0.003, 1.6, 4)}

GAUSSIAN = TASKS["gaussian"].scenario(
    [
        *_shared.PAPER_GAUSSIAN,
        Row("admm-rho30", "admm", _TO_CONVERGENCE, note="rho = 30, run to a tolerance of 1e-4"),
        Row("admm-converged", "admm"),
        Row("laplace"),
        Row("grid"),
        _shared.EP,
        _shared.EP_STEPS,
        *Row("smc").sweep("particles", _PARTICLES),
    ],
)
# Each tuned row has twelve candidates.
SPARSE = TASKS["sparse"].scenario(
    [
        *_shared.PAPER_SPARSE,
        Row("admm-rho30", "admm", _TO_CONVERGENCE | {"prior": _shared.PAPER_L1}),
        _shared.TUNED_L1,
        _shared.CROSS_VALIDATED,
        Row(
            "admm-bounded",
            "admm",
            {"prior": priors.Bounded()},
            tune={"prior.beta": [0, 2, 6], "prior.precision": [10, 20, 40, 80]},
            note="non-negative steps with l1 and ridge terms",
        ),
        Row(
            "admm-gamma",
            "admm",
            {"prior": priors.Gamma(1.1, 1)},
            tune={"prior.shape": [1.02, 1.05, 1.1], "prior.rate": [3, 5, 8, 12]},
            note="positive steps with a gamma prior",
        ),
        Row("fis-matched"),
        Row("fis-tuned", "fis", {"prior": priors.Gaussian()}, tune=_STEPS),
        _shared.SMC_SMOOTHER,
        Row("smc-guided", note="100 particles, the true prior"),
        Row("grid"),
        _shared.EP,
        _shared.EP_JUMPS,
        _shared.EP_L1,
        _shared.learnt_ep("the l1 prior's beta", _L1_GUESS, "ep-l1-learnt"),
        *Row("admm-converged", "admm", {"prior": _shared.PAPER_L1}).sweep(
            "prior.beta", (2, 4, 7, 15, 30)
        ),
        *Row("fis", settings={"prior": priors.Gaussian()}).sweep(
            "prior.variance", (0.0025, 0.005, 0.01, 0.02, 0.04)
        ),
        *Row("smc").sweep("particles", _PARTICLES),
    ],
)


def _claim(scenario: str, words: str, score: str, less: str, more: str, margin: float = 0) -> Claim:
    words = f"{scenario.capitalize()}: {words}"
    return Claim(words, score, (scenario, less), (scenario, more), margin)


_OF_THE_PAPER = [
    _claim("gaussian", "ADMM is more accurate than FIS", "rmse", "admm", "fis"),
    _claim("gaussian", "ADMM is more accurate than SMC", "rmse", "admm", "smc"),
    _claim("gaussian", "ADMM and FIS differ negligibly (by under 5%)", "rmse", "admm", "fis", 0.05),
    _claim("gaussian", "ADMM and SMC differ negligibly (by under 5%)", "rmse", "admm", "smc", 0.05),
    _claim("gaussian", "ADMM is faster than FIS", "runtime", "admm", "fis"),
    _claim("gaussian", "ADMM is faster than SMC", "runtime", "admm", "smc"),
    _claim(
        "gaussian", "SMC gains from more particles (1,000)", "rmse", "smc [particles=1000]", "smc"
    ),
    _claim("sparse", "ADMM is more accurate than FIS", "rmse", "admm", "fis"),
    _claim("sparse", "ADMM is more accurate than SMC, a filter only", "rmse", "admm", "smc"),
    _claim("sparse", "FIS is faster than ADMM", "runtime", "fis", "admm"),
    _claim("sparse", "ADMM is faster than SMC, a filter only", "runtime", "admm", "smc"),
    _claim("sparse", "FIS is faster than SMC, a filter only", "runtime", "fis", "smc"),
    Claim(
        "ADMM needs fewer iterations on the Gaussian state than on the sparse one",
        "iterations",
        ("gaussian", "admm-rho30"),
        ("sparse", "admm-rho30"),
    ),
]
_WITH_EQUAL_CARE = [
    _claim("sparse", f"{ours} is more accurate than {rival}", "rmse", ours, rival)
    for ours, rival in [
        ("admm", "fis-matched"),
        ("admm", "smc-smoother"),
        ("admm-tuned", "smc-smoother"),
        ("admm-tuned", "fis-tuned"),
        ("admm-tuned", "admm-cv"),
        ("admm-bounded", "fis-tuned"),
        ("admm-gamma", "fis-tuned"),
        ("admm-gamma", "smc-smoother"),
        ("admm-gamma", "smc-guided"),
        ("admm-gamma", "grid"),
    ]
]


def _verdicts(results: xr.DataTree, claims: list[Claim]) -> list[dict[str, str]]:
    return [row for claim in claims if (row := claim.judge(results))]


def claims(results: xr.DataTree) -> xr.Dataset | None:
    caption = (
        "At the paper's settings. A difference in RMSE, or a ratio, is of the first named to the "
        "second. A claim holds or fails only if its whole interval says so; the intervals are not "
        "corrected for their number. The times are those of this code, not of the authors'."
    )
    return report.table("The paper's claims", _verdicts(results, _OF_THE_PAPER), caption)


def equal_care(results: xr.DataTree) -> xr.Dataset | None:
    caption = (
        "Every tuned row had twelve candidates, on series that are not scored. The paper's sparse "
        "SMC is a filter, which sees no later trials; smc-smoother has as many particles, and sees "
        "the whole series as ADMM does."
    )
    return report.table(
        "With equal care for the rivals", _verdicts(results, _WITH_EQUAL_CARE), caption
    )


AUDIT = _shared.experiment(
    "audit",
    [GAUSSIAN, SPARSE],
    title="An audit of the paper's comparisons",
    description=f"The comparative claims of section IV-A of {_shared.PAPER}, tested afresh.",
    trials=1000,
    featured=("admm", "admm-gamma", "fis-matched", "grid"),
    extras=[claims, equal_care],
)
register(AUDIT)

if __name__ == "__main__":
    _shared.run_as_script(AUDIT)
