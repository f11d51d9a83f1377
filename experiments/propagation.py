"""Expectation propagation (EP) beside the exact posterior: where it is good, and where poor."""

import subprocess
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from experiments import _shared
from experiments._tasks.catalogue import TASKS
from simulators import heavy_tails, jumps, spectra, ssml
from workbench import Declined, Estimate, Problem, measurements, priors, report, solve
from workbench.harness import Outcome, Row, register

_COUNTED = partial(ssml.sparse, binned=False)  # bins hold one spike, so high rates need counts
_RARER = 1 - 0.1 / 3
_BINARY = Problem(measurements.Binomial(np.zeros(50)), priors.L1(3.0))
_HEAVY = Problem(measurements.StudentT(np.zeros(50), 3), priors.StudentT(3, 0.3))
_CASES = {
    "Sparse": _COUNTED,
    "Sparse, 3 times rarer": partial(_COUNTED, zero_probability=_RARER),
    "Sparse, 10 times larger, N = 15": partial(_COUNTED, length=15, scale=1.0),
    "Sparse, larger and rarer": partial(_COUNTED, zero_probability=_RARER, scale=1.0),
    **{f"Two-sided, {n} noise sds": partial(jumps.two_sided, size=n) for n in (2, 5, 10, 30)},
    "Laplace steps, binary data": _BINARY.simulate,
    "Student-t steps": partial(heavy_tails.leaps, length=50),
    "Student-t steps and noise": _HEAVY.simulate,
}
_LONG = """
import sys, time
import numpy as np
from simulators import ssml
from workbench import solve
for length in (50, int(sys.argv[1])):
    problem, _ = ssml.sparse(np.random.default_rng(0), length, transition=0.98, binned=False)
    started = time.process_time()
    estimate = solve(problem, "ep")
    seconds = time.process_time() - started
# The peak of getrusage would include the parent's.
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(int(estimate.converged), estimate.iterations, seconds, int(peak.split()[1]) * 1024 / 1e6)
"""


def _likelihood(outcome: Outcome) -> dict[str, float]:
    return {"evidence": outcome.estimate.log_likelihood or np.nan}


def _beside(estimate: Estimate, exact: Estimate, truth: np.ndarray) -> list[float]:
    assert estimate.sd is not None and exact.sd is not None
    return [
        np.sqrt(np.mean((estimate.state - truth) ** 2)),
        np.mean(np.abs(estimate.state - truth) < 1.96 * estimate.sd),
        estimate.converged,
        float(np.linalg.norm(estimate.state - exact.state) / np.linalg.norm(exact.sd)),
        (estimate.log_likelihood or np.nan) - (exact.log_likelihood or np.nan),
    ]


def _one_series(simulate: Any, rng: np.random.Generator) -> list[list[float]] | None:
    """Scores of the exact posterior, EP, and EP with jumps learnt; None if the first fails."""
    try:
        problem, truth = simulate(rng)
        exact = solve(problem, "grid")
    except (Declined, ValueError):  # counts so large that the lattice, or the sampler, gives up
        return None
    if not exact.converged:
        return None
    found = [exact, solve(problem, "ep")]
    if isinstance(problem.prior, priors.JumpMixture):
        found.append(_shared.learn_jumps(problem).averaged())
    return [_beside(each, exact, truth) for each in found]


def hard_cases(results: xr.DataTree) -> xr.Dataset | None:
    rng = _shared.generator(results)
    count = max(results.sizes["trial"] // 10, 2)
    rows = []
    for title, simulate in _CASES.items():
        with warnings.catch_warnings(action="ignore"):
            series = [_one_series(simulate, rng) for _ in range(count)]
        if not any(series):
            continue
        exact, *ours = np.swapaxes([each for each in series if each], 0, 1)
        for name, scores in zip(("known", "learnt"), ours, strict=False):
            excess, low, high = report.interval(scores[:, 0] - exact[:, 0])
            rows.append(
                {
                    "Case": title,
                    "Parameters": name,
                    "Series": len(exact),
                    "Exact RMSE": exact[:, 0].mean(),
                    "Excess": f"{excess:+.4f} ± {(high - low) / 2:.4f}",
                    "Excess (%)": 100 * excess / exact[:, 0].mean(),
                    "Coverage (%)": 100 * scores[:, 1].mean(),
                    "Converged (%)": 100 * scores[:, 2].mean(),
                    "Error of the mean (sd)": scores[:, 3].mean(),
                    "Log-likelihood above exact": report.interval(scores[:, 4])[0],
                }
            )
    caption = (
        f"Of {count} series a case, those on which `grid` converges. The excess is EP's RMSE above "
        "that of the exact posterior mean, paired, with its 95% interval."
    )
    return report.table("Harder cases", rows, caption)


def _errors(estimate: Estimate, mean: Any, sd: Any, evidence: Any) -> dict[str, float]:
    return {
        "Largest error of a mean (sd)": np.abs((estimate.state - mean) / sd).max(),
        "Median error of an sd (%)": 100 * np.median(estimate.sd / sd - 1),
        "Largest error of an sd (%)": 100 * np.abs(estimate.sd / sd - 1).max(),
        "Log-likelihood above exact": estimate.log_likelihood - evidence,
    }


def groups(results: xr.DataTree) -> xr.Dataset | None:
    rng = _shared.generator(results)
    rows = []
    for length in (5, 30, 100):
        seen = measurements.Gaussian(rng.normal(rng.normal(0, 0.4, length).cumsum()))
        for ratio in (1 / 3, 1, 3):
            beta = ratio * np.sqrt(length + 1) / 0.4
            law = stats.gamma((length + 1) / 2, scale=2 / beta**2)
            low, high = np.log(law.mean() * np.array([2e-3, 50]))
            logs, step = np.linspace(low, high, 150, retstep=True)
            parts = [solve(Problem(seen, priors.Gaussian(0, s)), "fis") for s in np.exp(logs)]
            masses = law.logpdf(np.exp(logs)) + logs + [part.log_likelihood for part in parts]
            shares = special.softmax(masses)
            means, sds = np.swapaxes([(part.state, part.sd) for part in parts], 0, 1)
            mean = np.tensordot(shares, means, 1)
            sd = np.sqrt(np.tensordot(shares, sds**2 + (means - mean) ** 2, 1))
            estimate = solve(Problem(seen, priors.GroupSparse(beta)), "ep")
            errors = _errors(estimate, mean, sd, special.logsumexp(masses) + np.log(step))
            rows.append({"Steps": length, "Beta over the fitting one": ratio} | errors)
    caption = "A walk in unit noise, against a sum of Kalman smoothers over the steps' variance."
    return report.table("A group across time", rows, caption)


def windows(results: xr.DataTree) -> xr.Dataset | None:
    problem = spectra.tones(_shared.generator(results), 33.0)[0]
    rows = []
    tones = np.isin(np.arange(problem.shape[1]), (22, 145))
    for title, variance in [("All", 0.01), ("The two tones'", np.where(tones, 0.1, 1e-5))]:
        posed = problem.replace(prior=priors.Gaussian(0, variance))
        exact = solve(posed, "fis")
        errors = _errors(solve(posed, "ep"), exact.state, exact.sd, exact.log_likelihood)
        rows.append({"Coefficients that may move": title} | errors)
    caption = "33 s of the test signal under Gaussian steps, against the Kalman smoother."
    return report.table("A site for each Fourier coefficient", rows, caption)


def long_series(results: xr.DataTree) -> xr.Dataset | None:
    if sys.platform != "linux":
        return None
    length = 1000 * results.sizes["trial"]
    output = subprocess.check_output([sys.executable, "-c", _LONG, str(length)], text=True)
    converged, sweeps, seconds, peak = map(float, output.split())
    row = {"N": length, "Converged": "yes" if converged else "no", "Sweeps": int(sweeps)}
    costs = {"Time (s)": seconds, "Memory (MB)": peak}
    caption = "Sparse jumps that decay by 0.98. The memory is the whole process's, at its peak."
    return report.table("A long series", [row | costs], caption)


PROPAGATION = _shared.experiment(
    "propagation",
    [TASKS["sparse"].scenario([Row("grid"), _shared.EP, _shared.EP_JUMPS], score=_likelihood)],
    title="Expectation propagation against the exact posterior",
    description=(
        "Expectation propagation (EP) is this project's addition, not the paper's. It is "
        "approximate, so here it meets answers that are exact."
    ),
    trials=1000,
    columns={"evidence": "Log-likelihood"},
    featured=("ep", "ep-learnt", "grid"),
    extras=[hard_cases, groups, windows, long_series],
)
register(PROPAGATION)

if __name__ == "__main__":
    _shared.run_as_script(PROPAGATION)
