"""Run methods side by side on the same simulated series, and record how they did."""

from workbench.harness._caching.inputs import depends_on
from workbench.harness._conformance import check_method
from workbench.harness._export import export
from workbench.harness._references.pooling import agreed
from workbench.harness._references.series import series
from workbench.harness._run import run
from workbench.harness._spec import Experiment, Outcome, Row, Scenario, register

__all__ = [
    "Experiment",
    "Outcome",
    "Row",
    "Scenario",
    "agreed",
    "check_method",
    "depends_on",
    "export",
    "register",
    "run",
    "series",
]
