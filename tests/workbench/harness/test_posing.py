import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from workbench import Problem, harness, measurements, priors, report
from workbench.cli import main
from workbench.cli._values import assignments
from workbench.harness._planning.plan import plan
from workbench.harness._spec import find_experiment


def rows(*flags, scenarios=None, methods=("admm",)):
    """What `workbench run table3` would run, as scenario -> its rows."""
    wishes = [
        assignments(
            flag, [text for name, text in zip(flags[::2], flags[1::2], strict=True) if name == flag]
        )
        for flag in ("--set", "--sweep", "--tune")
    ]
    planned = plan(find_experiment("table3"), 0, scenarios, methods, *wishes, {})
    return {scenario.name: scenario.rows for scenario in planned.scenarios}


def test_a_parameter_is_set_where_the_problem_has_it():
    with pytest.warns(UserWarning, match="admm.prior.beta is left out of gaussian"):
        found = rows("--set", "admm.prior.beta=7")
    assert found["gaussian"] == rows()["gaussian"]
    assert found["sparse"][0].settings["prior.beta"] == 7


def test_a_stand_in_for_one_scenario_wins_over_one_for_all():
    found = rows("--set", "sparse:admm.prior=L1(15)", "--set", "admm.prior=Gaussian(0, variance=2)")
    assert repr(found["sparse"][0].settings["prior"]) == "L1(beta=15.0)"
    assert found["gaussian"][0].settings["prior"].variance == 2


def test_a_stand_in_may_be_tuned():
    flags = "--set", "cvxpy.prior=L1(1)", "--tune", "cvxpy.prior.beta=3,10"
    found = rows(*flags, scenarios="sparse", methods=["cvxpy"])
    assert [(name, row.tune) for name, (row,) in found.items()] == [
        ("sparse", {"prior.beta": [3, 10]})
    ]


def test_choosing_a_scenario_leaves_its_rows_as_they_were():
    assert rows(scenarios=["sparse"], methods=None)["sparse"] == rows(methods=None)["sparse"]


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--set", "admm.prior.bta=7", "fits no scenario: prior has no parameter 'bta'"),
        ("--set", "admm.prior.beta=-1", "admm.prior.beta in sparse: beta is -1"),
        ("--set", "dense:admm.rho=1", "scenario 'dense' is not in this run; choose from gaussian"),
        ("--set", "admm.prior=L2(1)", r"write a prior like L1\(15\), choosing from .*L1"),
        ("--set", "admm.prior=L1()", "missing 1 required"),
        ("--set", "admm.prior=L1(print('run'))", "plain numbers"),
        ("--set", "admm.prior=L1(1).replace(beta=2)", "plain numbers"),
        ("--tune", "admm.rho=1,,2", "write it like"),
        ("--sweep", "sparse.lenght=5", "no parameter 'lenght'; choose from length"),
    ],
)
def test_a_mistake_is_named(flag, text, message, capsys):
    with pytest.raises(ValueError, match=message):
        rows(flag, text)
    assert capsys.readouterr().out == ""


def test_values_are_parsed():
    given = ["a [x=0.5].b=[1,2],-inf,true,1e-3,some text,Bounded(lower=-inf, upper=[1, 2])"]
    *plain, prior = assignments("--sweep", given)["a [x=0.5]"]["b"]
    assert plain == [[1, 2], -np.inf, True, 0.001, "some text"]
    assert (prior.lower, prior.upper.tolist()) == (-np.inf, [1, 2])


def test_scenarios_are_swept_from_the_command_line():
    found = rows(
        "--sweep", "length=5,10", "--sweep", "sparse.scale=0.5", "--set", "sparse:admm.rho=2"
    )
    assert {name: row.settings["rho"] for name, (row,) in found.items()} == {
        "gaussian-length-5": 30,
        "gaussian-length-10": 30,
        "sparse-length-5-scale-0_5": 2,
        "sparse-length-10-scale-0_5": 2,
    }


def test_the_points_of_a_sweep_share_their_random_numbers(plugin, tmp_path):
    def noisy(rng, *, noise=1.0):
        y = noise * rng.normal(size=6)
        return Problem(measurements.Gaussian(y), priors.Gaussian()), np.zeros(6)

    base = harness.Scenario("flat", noisy, [harness.Row("raw")])
    run = partial(
        harness.run, plugins=plugin(), methods="raw", out=tmp_path, report=False, debug=True
    )
    plain = run(harness.Experiment("sweep", [base], trials=3))
    swept = run(harness.Experiment("sweep", base.sweep("noise", [1, 2.5]), trials=3))
    assert swept["rmse"].values == pytest.approx(plain["rmse"].values * [[[1]], [[2.5]]])
    assert swept["scenario_value"].values.tolist() == [1, 2.5]
    assert {*swept["scenario_family"].values, *swept["scenario_swept"].values} == {"flat", "noise"}


def test_the_commands_of_the_page_on_experiments(tmp_path, monkeypatch, no_figures):
    page = (Path(__file__).parents[3] / "docs/experiments.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"```sh\nworkbench (.*?)\n```", page, re.S):
        with pytest.raises(SystemExit, match=r"^0$"):
            main([*shlex.split(command), "--debug", "--strict"])
    assert "the best of 3 on 10 other" in report.open_results("posed")["note"].values[0, 1]
    assert report.open_results("noise")["scenario_value"].values.tolist() == [0.01, 0.03, 0.1]
