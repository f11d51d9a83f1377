import numpy as np
import pytest

from experiments import audit, pairings, speed, suite
from experiments._claims import verdict
from experiments._racing import timing
from simulators import linear
from workbench import report
from workbench.harness._planning.rows import choose_rows, split_settings
from workbench.harness._spec import all_experiments


@pytest.mark.parametrize("name", sorted(all_experiments().keys() - {"volatility", "vector-jumps"}))
def test_the_stored_results_have_todays_rows_and_no_fault(name, committed_results):
    results = report.open_results(committed_results / name)
    summary = report.summarise(results)
    scenarios = choose_rows(all_experiments()[name], None, {}, {})
    assert {(s.name, row.name) for s in scenarios for row in s.rows} >= set(
        zip(summary.scenario, summary.method, strict=True)
    )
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
def test_tables_follow_from_the_stored_scores(name, extra, committed_results):
    results = report.open_results(committed_results / name)
    stored = results[f"extras/{extra.__name__}"].to_dataset(inherit=False)
    assert extra(results).equals(stored)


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
