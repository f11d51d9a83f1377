import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from experiments import audit, pairings, speed, suite
from experiments._claims import Claim, verdict
from experiments._racing import race, timing
from simulators import linear
from workbench import report
from workbench.harness._planning.rows import choose_rows, split_settings
from workbench.harness._spec import all_experiments
from workbench.report._results.ranking import Ranking


@pytest.mark.parametrize("name", sorted(all_experiments().keys() - {"volatility", "vector-jumps"}))
def test_the_stored_results_have_todays_rows_and_no_fault(name, committed_results):
    results = report.open_results(committed_results / name)
    summary = report.summarise(results)
    scenarios = choose_rows(all_experiments()[name], None, {}, {})
    planned = {(s.name, row.name) for s in scenarios for row in s.rows}
    stored = set(zip(summary.scenario, summary.method, strict=True))
    assert stored == planned
    if name != "leaderboard":  # where a method's failure is a finding
        assert summary[["failed", "timeout"]].to_numpy().sum() == 0
    assert not any(node.attrs.get("title", "").startswith("Not made") for node in results.subtree)


@pytest.mark.parametrize("name", sorted(all_experiments()))
def test_tuned_rivals_get_as_many_candidates_as_admm(name):
    for scenario in all_experiments()[name].scenarios:
        tuned = [row for row in scenario.rows if row.tune]
        assert len({np.prod([len(values) for values in row.tune.values()]) for row in tuned}) <= 1
        for row in tuned:
            assert any(split_settings(row.method, row.tune))


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("suite", suite.ratios),
        ("audit", audit.claims),
        ("speed", speed.ratios),
        ("pairings", pairings.objective_gaps),
    ],
)
def test_the_stored_tables_are_those_that_todays_code_makes(name, extra, committed_results):
    results = report.open_results(committed_results / name)
    stored = results[f"extras/{extra.__name__}"].to_dataset(inherit=False)
    assert extra(results).equals(stored)


def scored(settings, **scores):
    """Results of one scenario, "s", from each row's settings and its scores on each series."""
    axes = "scenario", "method", "trial"
    root = xr.Dataset({name: (axes, [values]) for name, values in scores.items()})
    root["status"] = xr.full_like(root[next(iter(scores))], "ok", object)
    root["settings"] = axes[:2], [[json.dumps(each) for each in settings.values()]]
    root["title"] = "scenario", ["S"]
    return xr.DataTree(root.assign_coords(scenario=["s"], method=list(settings)))


def test_a_race_takes_each_methods_quickest_accurate_row():
    rows = {name: {"method": name.partition("-")[0]} for name in ("admm-loose", "admm", "irls")}
    results = scored(
        rows,
        runtime=[[1, 1, 1], [2, 3, 40], [12, 11, 13]],
        objective=[[10, 10, 10.1], [10, 10, 10], [10, 10 + 1e-6, 10]],
    )
    ours, theirs = race.heat(results, "s").values()
    assert (ours.seconds, theirs.seconds) == (3, 12)
    assert theirs.gap == pytest.approx(1e-7)
    assert list(race.factors(race.heat(results, "s")).values()) == [1, 4]


def test_a_claim_is_judged_by_students_paired_interval():
    errors = np.array([[0.5, 0.9, 0.6, 1.4], [0.6, 1.1, 0.7, 1.6]])
    results = scored({"a": {}, "b": {}}, rmse=errors)
    low, high = stats.ttest_rel(*errors).confidence_interval()
    line = Claim("a beats b", "rmse", ("s", "a"), ("s", "b")).judge(results)
    assert line["Measured [95%]"] == f"difference -0.1500 [{low:+.4f}, {high:+.4f}]"
    assert line["Verdict"] == "holds"


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ((-2, -1), "holds"),
        ((-1, 1), "undecided"),
        ((1, 2), "fails"),
        ((np.nan, np.nan), "undecided"),
        ((-1, 2, 3), "holds"),
        ((-4, 2, 3), "undecided"),
        ((-5, -4, 3), "fails"),
    ],
)
def test_verdicts(interval, expected):
    assert verdict(*interval) == expected


def test_a_rebuilt_problem_is_the_same_problem():
    problem, truth = linear.switching(np.random.default_rng(0))
    again = timing.rebuilt(problem)
    assert again.measurement is not problem.measurement
    assert again.objective(truth) == problem.objective(truth)


def test_a_method_that_declines_some_series_is_not_said_to_have_failed(committed_results):
    results = report.open_results(committed_results / "leaderboard")
    ranking = Ranking(results)
    assert ranking.absence("grid", "long-jumps") == "declined"
    assert ranking.absence("pathfinder", "low-rank") == "failed"
