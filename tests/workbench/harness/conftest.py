import textwrap

import pytest

from workbench import harness
from workbench.cli import main

# Light enough that a worker starts without compiling anything.
TOY = """
import numpy as np
from workbench import Estimate, Problem, measurements, method, priors
from workbench.harness import Experiment, Row, Scenario, register

def walk(rng):
    states = rng.normal(size=(8, 1)).cumsum(axis=0)
    return Problem(measurements.Gaussian(rng.normal(states)), priors.Gaussian()), states

@method("raw")
def raw(problem, rng, *, shrink=1.0):
    return Estimate(shrink * problem.measurement.y, np.ones(problem.shape))

@method("noisy")
def noisy(problem, rng):
    return Estimate(rng.normal(problem.measurement.y))

register(Experiment("toy", [Scenario("walk", walk, [Row("raw"), Row("noisy")])], trials=4))
"""


@pytest.fixture
def plugin(tmp_path):
    """Write the toy experiment, with more source after it."""

    def plugin(more="", name="toy.py"):
        (tmp_path / name).write_text(TOY + textwrap.dedent(more))
        return tmp_path / name

    return plugin


@pytest.fixture
def run(tmp_path):
    def run(file, methods=("raw", "noisy"), out="out", **options):
        return harness.run(
            "toy", plugins=[file], methods=methods, out=tmp_path / out, report=False, **options
        )

    return run


@pytest.fixture
def command(tmp_path, capsys):
    """`workbench run toy` with a plug-in and flags: its exit code or message, and its output."""

    def command(file, *flags):
        with pytest.raises(SystemExit) as stopped:
            main(["run", "toy", "--plugin", *map(str, (file, "--out", tmp_path / "out", *flags))])
        return stopped.value.code, "".join(capsys.readouterr())

    return command


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes seconds, and has its own tests."""

    def write(results, folder):
        for name in ("report.html", f"{results.attrs['seed']}.png", f"{results.attrs['seed']}.pdf"):
            (folder / name).write_text(str(results.sizes["trial"]))

    monkeypatch.setattr("workbench.report.write", write)
