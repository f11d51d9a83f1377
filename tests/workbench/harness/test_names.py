"""Budgets, and who keeps a name that two modules register."""

import numpy as np
import pytest

from workbench import Problem, measurements, method, priors
from workbench._model.methods import all_methods
from workbench.harness import Experiment, Row, Scenario, register
from workbench.harness._planning.plan import plan
from workbench.harness._plugins import plugged_in
from workbench.harness._spec import find_experiment

OURS, THEIRS = "baselines.advi", ["__main__", "their_package", "baselines.my_advi"]


@pytest.fixture(autouse=True)
def _registries_are_restored():
    with plugged_in([]):
        yield


def define(name, module, **options):
    def function(problem, rng, *, steps=1, width=1):
        raise NotImplementedError

    function.__module__ = module
    return method(name, **options)(function)


def register_from(module, experiment):
    exec("register(e)", {"__name__": module, "register": register, "e": experiment})
    return experiment


def rows_of(experiment):
    (scenario,) = plan(experiment, 0, None, None, {}, {}, {}, {}).scenarios
    return {row.name: row.method for row in scenario.rows}


@pytest.mark.parametrize("theirs", THEIRS)
@pytest.mark.parametrize("order", [1, -1])
def test_a_users_method_keeps_its_name(theirs, order):
    functions = {module: define("advi", module) for module in [OURS, theirs][::order]}
    assert all_methods()["advi"].function is functions[theirs]
    assert all_methods()["advi-built-in"].function is functions[OURS]


def test_other_clashes_are_refused():
    with pytest.raises(ValueError, match="'admm' is taken"):
        define("admm", "__main__")
    define("advi", "one")
    with pytest.raises(ValueError, match="'advi' is taken by one"):
        define("advi", "another")


def test_our_experiment_runs_both_and_a_users_runs_theirs():
    def experiment(*rows):
        return Experiment("toy", [Scenario("any", print, rows)])

    define("advi", OURS)
    define("dropped-in", "baselines.dropped_in")
    assert "advi" not in rows_of(experiment())
    assert "dropped-in" in rows_of(experiment())
    define("advi", "__main__")
    ours = rows_of(register_from("experiments.toy", experiment(Row("advi"), Row("wide", "advi"))))
    assert [ours[name] for name in ("advi-built-in", "wide")] == ["advi-built-in"] * 2
    assert ours["advi"] == "advi"
    assert "advi-built-in" not in rows_of(register(experiment(Row("advi"))))


@pytest.mark.parametrize("order", [1, -1])
def test_a_users_experiment_keeps_its_name(order):
    for module in ["experiments.board", "__main__"][::order]:
        register_from(module, Experiment("board", [Scenario("any", print)], title=module))
    assert find_experiment("board").title == "__main__"


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        ({"particles": [1]}, "no setting 'particles'"),
        ({"steps": 10}, "write it like"),
        ([1, 2], "write it like"),
        ({"steps": []}, "at least one"),
        ({"steps": [1, 2], "width": [1]}, "as many values"),
    ],
)
def test_a_bad_budget_is_refused(budget, message):
    with pytest.raises((TypeError, ValueError), match=message):
        define("mine", "__main__", budget=budget)


def test_every_iterative_or_sampling_method_has_a_budget():
    for name, found in all_methods().items():
        if found.function.__module__.startswith(("workbench.", "baselines.")):
            assert found.budget or not found.defaults.keys() & {"max_iter", "particles"}, name


def test_a_method_says_at_what_sizes_each_budget_is_run():
    def simulate(rng):
        return Problem(measurements.Gaussian(np.zeros((10, 3))), priors.Gaussian()), None

    define("mine", "__main__", budget={"steps": [1, 5, 5], "width": [1, 1, 2]}, sizes=[99, 30, 29])
    board = Experiment("toy", [Scenario("any", simulate)], waits=[1])
    (scenario,) = plan(board, 0, None, ["mine"], {}, {}, {}, {}).scenarios
    assert {row.name: row.absent for row in scenario.rows} == {
        "mine [steps=1]": "",
        "mine [steps=5]": "",
        "mine [steps=5, width=2]": "it is run on up to 29 unknowns, not 30",
    }
    with pytest.raises(ValueError, match="give a list of 2"):
        define("mine", "__main__", budget={"steps": [1, 5]}, sizes=[10])
