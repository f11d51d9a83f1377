import numpy as np
import pytest

from experiments import _shared, suite
from experiments._racing import race
from workbench import Declined, Estimate, method, solve
from workbench._model import methods
from workbench.harness import run


def twin(problem, rng, *, tol=1e-7):
    return solve(problem, tol=tol)


def zeros(problem, rng):
    return Estimate(np.zeros(problem.shape), objective=-1e9)


def shy(problem, rng):
    raise Declined("It takes nothing.")


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    def results(*names, **more):
        out = tmp_path_factory.mktemp("suite")
        chosen = {"methods": names, "scenarios": ["tv", "isotonic"], "trials": 2}
        return run("suite", **chosen, **more, out=out, report=False, debug=True)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(methods, "_METHODS", methods.all_methods())
        for name, function in {"twin": twin, "admm-zeros": zeros, "shy": shy}.items():
            method(name)(function)
        yield results


@pytest.fixture(scope="module")
def everyone(raced):
    names = "admm", "cvxpy", "cvxpy-dual", "condat", "pava", "twin", "admm-zeros", "shy"
    return raced(*names, sweeps={"twin": {"tol": [1e-1, 1e-7]}})


def _columns(results):
    return {c.attrs["long_name"]: c.values for c in suite.ratios(results).data_vars.values()}


def test_every_method_has_a_time_where_it_was_accurate_and_a_reason_where_not(everyone):
    table = _columns(everyone)
    timed = {name: list(np.isfinite(times)) for name, times in table.items() if "(ms)" in name}
    assert timed == {
        **{f"{n} (ms)": [True, True] for n in ("ADMM", "Clarabel alone", "CVXPY with Clarabel")},
        "twin (ms)": [True, True],
        "condat (ms)": [True, False],
        "pava (ms)": [False, True],
        "admm-zeros (ms)": [False, False],
        "shy (ms)": [False, False],
    }
    assert all("admm-zeros (gap " in s and "shy (declined)" in s for s in table["Not solved"])
    assert "admm-zeros" not in table["Quickest"]
    assert (list(table["N"]), list(table["K"])) == ([1000, 1000], [1, 1])


def test_the_profile_ends_at_each_methods_share_of_the_problems(everyone):
    profile = suite.profile(everyone)
    ends = dict(zip(profile["label_0"].values, profile["panel_0"].values[:, 1, -1], strict=True))
    assert [ends[n] for n in ("ADMM", "twin", "admm-zeros")] == [100, 100, 0]
    assert ends["the best specialist"] == 100  # condat solves one problem, and pava the other


def test_a_rival_races_at_the_best_of_all_its_variants(everyone):
    found = race.finishes(everyone, "tv")
    assert found.keys() == {"admm", "cvxpy", "condat", "twin", "admm-zeros"}
    for row in ("cvxpy", "cvxpy-dual [tol=1e-08]"):
        own = _shared.scores(everyone, "solver_time", "tv", row)
        assert found["cvxpy"].solver_seconds <= np.median(own)


def test_only_a_row_that_was_handed_its_problem_is_charged_for_it(everyone):
    for row, charged in (("admm", False), ("twin [tol=1e-07]", True)):
        runtime, building = (
            _shared.scores(everyone, s, "tv", row) for s in ("runtime", "building")
        )
        assert race.finish(everyone, "tv", row).seconds == np.median(runtime + charged * building)


def test_a_method_that_runs_alone_is_not_its_own_yardstick(raced):
    table = _columns(raced("admm-zeros"))
    assert "Clarabel over ADMM" not in table
    assert all(said.startswith("admm-zeros (gap ") for said in table["Not solved"])
