import numpy as np
import pandas as pd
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


def _table(results):
    columns = suite.ratios(results).data_vars.values()
    return pd.DataFrame({column.attrs["long_name"]: column.values for column in columns})


def test_every_method_has_a_place_where_it_was_accurate_and_a_reason_where_not(everyone):
    table = _table(everyone)
    placed = table[table["Over the quickest"].notna()]
    always = {"ADMM", "Clarabel alone", "CVXPY with Clarabel", "twin"}
    for (_, lines), own in zip(
        placed.groupby("Problem", sort=False), ("condat", "pava"), strict=True
    ):
        assert set(lines["Method"]) == always | {own}
        times = lines.set_index("Method")["Time (ms)"]
        assert list(lines["Over the quickest"]) == pytest.approx(list(times / times.min()))
        assert list(lines["Over ADMM's"]) == pytest.approx(list(times / times["ADMM"]))
    reasons = table.set_index("Method")["Not solved"]
    assert reasons["admm-zeros"].str.startswith("gap ").all()
    assert list(reasons["shy"]) == ["declined", "declined"]
    assert (set(table["N"]), set(table["K"])) == ({1000}, {1})


def test_if_no_setting_is_accurate_the_doubt_goes_against_us():
    loose = [race.Finish(1.0, 0.5, 1e-2), race.Finish(2.0, 1.5, 1e-4)]
    assert [race.quickest(loose, ours).seconds for ours in (True, False)] == [2, 1]
    assert race.quickest([*loose, race.Finish(3.0, 2.5, 0.0)], ours=False).seconds == 3


def test_the_profile_ends_at_each_methods_share_of_the_problems(everyone):
    profile = suite.profile(everyone)
    ends = dict(zip(profile["label_0"].values, profile["panel_0"].values[:, 1, -1], strict=True))
    assert [ends[n] for n in ("ADMM", "twin", "admm-zeros")] == [100, 100, 0]
    assert ends["the best specialist"] == 100  # condat solves one problem, and pava the other


def test_a_rival_races_at_the_best_of_all_its_variants(everyone):
    found = race.heat(everyone, "tv")
    assert "cvxpy-dual" not in found
    for row in ("cvxpy", "cvxpy-dual [tol=1e-08]"):
        own = _shared.scores(everyone, "solver_time", "tv", row)
        assert found[race.ALONE].seconds <= np.median(own)


def test_only_a_row_that_was_handed_its_problem_is_charged_for_it(everyone):
    for row, charged in (("admm", False), ("twin [tol=1e-07]", True)):
        runtime, building = (
            _shared.scores(everyone, s, "tv", row) for s in ("runtime", "building")
        )
        assert race.finish(everyone, "tv", row).seconds == np.median(runtime + charged * building)


def test_a_method_that_runs_alone_is_not_its_own_yardstick(raced):
    table = _table(raced("admm-zeros"))
    assert table["Over ADMM's"].isna().all()
    assert table["Not solved"].str.startswith("gap ").all()
