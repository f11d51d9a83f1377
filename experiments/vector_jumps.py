"""Jumps in a state of three components, where no lattice can give the exact posterior."""

from functools import partial
from typing import Any

from experiments import _exact, _shared
from simulators import jumps
from workbench import priors
from workbench.harness import Experiment, Row, Scenario, register

_LONG: dict[str, Any] = {"particles": 200_000}
VECTOR_JUMPS = register(
    Experiment(
        "vector-jumps",
        [
            Scenario(
                "vector-jumps",
                jumps.vector,
                [
                    Row("smc-long", "smc-guided", _LONG, note="200,000 particles"),
                    _shared.EP,
                    _shared.EP_JUMPS,
                    Row(
                        "admm-tuned",
                        "admm",
                        {"prior": priors.L1(1)},
                        tune={"prior.beta": _shared.ladder(1, 1.4, 8)},
                        note="an l1 prior",
                    ),
                    Row("fis-matched"),
                    Row("smc-guided", note="100 particles"),
                    _shared.SMC_SMOOTHER,
                ],
                title="Three components, seen through four counts",
                floor="smc-long",
                score=partial(_exact.distances, method="smc-guided", **_LONG),
            )
        ],
        title="Jumps in a vector state",
        description=(
            "The distances are from a second run of 200,000 particles, which stands in for the "
            "exact posterior. Those of smc-long show how far two such runs differ."
        ),
        trials=20,
        tuning_trials=100,
        omit=(
            *_shared.SAME_ESTIMATE,
            *_shared.SPECTRAL,
            *("fis", "laplace", "grid", "smc", "pmmh", "pymc"),
        ),
        columns={"crps": "CRPS"},
        featured=("ep", "admm-tuned", "smc-long"),
    )
)

if __name__ == "__main__":
    _shared.run_as_script(VECTOR_JUMPS)
