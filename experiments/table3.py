"""The paper's Table III: its three rows at its settings, and then the further rivals."""

from collections.abc import Sequence
from dataclasses import replace

from experiments import _references, _shared
from experiments._tasks.catalogue import TASKS
from workbench.harness import Row, register


def _quoting(rows: Sequence[Row], rmse: Sequence[float], runtime: Sequence[float]) -> list[Row]:
    return [
        replace(row, quoted={"rmse": error, "runtime": seconds})
        for row, error, seconds in zip(rows, rmse, runtime, strict=True)
    ]


GAUSSIAN = TASKS["gaussian"].scenario(
    [
        *_quoting(_shared.PAPER_GAUSSIAN, [0.165, 0.168, 0.188], [1.8, 2.6, 53.5]),
        Row("admm-converged", "admm"),
        *map(Row, ["fis-matched", "laplace", "smc-guided", "pymc", "grid"]),
        _shared.EP,
        _shared.EP_STEPS,
    ],
    posterior=_references.grid_marginals,
)
SPARSE = TASKS["sparse"].scenario(
    [
        *_quoting(_shared.PAPER_SPARSE, [0.141, 0.181, 0.186], [7.0, 5.2, 105.7]),
        Row("admm-converged", "admm", {"prior": _shared.PAPER_L1}, note="the same l1 prior"),
        Row("fis-matched", note="Gaussian steps with the true mean and variance"),
        Row("laplace"),
        _shared.SMC_SMOOTHER,
        Row("smc-guided", note="100 particles, the true prior"),
        _shared.SPARSE_PYMC,
        Row("grid"),
        _shared.EP,
        _shared.EP_JUMPS,
        _shared.EP_L1,
    ],
    posterior=_references.grid_marginals,
)
TABLE_3 = _shared.experiment(
    "table3",
    [GAUSSIAN, SPARSE],
    title="Table III: the state-space model of learning",
    description=(
        "A hidden state is seen through an outcome, a reaction time and spikes in each trial. "
        f"The first three rows are those of {_shared.PAPER}. Its printed figures are quoted "
        "beside ours; they come from other code, series and hardware."
    ),
    kept=15,  # enough to find a typical series among
    featured=("admm", "fis", "smc", "grid"),
)
register(TABLE_3)

if __name__ == "__main__":
    _shared.run_as_script(TABLE_3)
