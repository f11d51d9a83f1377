from dataclasses import replace

import numpy as np
import pytest

from experiments._board import LABELS
from experiments._tasks.catalogue import TASKS
from experiments._tasks.task import REAL
from experiments.leaderboard import LEADERBOARD
from workbench import Declined, harness, report
from workbench._model.methods import find_method
from workbench.harness._planning.plan import plan
from workbench.report._figures.looks import styles


def drawn_or_skipped(task):
    try:
        return task.simulate(np.random.default_rng(0))
    except Declined as reason:
        assert task.division == REAL and "pip install" in str(reason)
        pytest.skip(str(reason))


def test_a_series_that_is_not_installed_is_left_out_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr("particles.datasets.get_path", lambda name: tmp_path / name)
    real = ["pound", "thalamus", "nutria"]
    with pytest.warns(UserWarning, match="is left out: .* --no-deps particles") as said:
        results = harness.run(LEADERBOARD, scenarios=real, out=tmp_path, report=False)
    assert [str(each.message).split()[0] for each in said] == real
    assert results.attrs["computed"] == 0 and (results["left_out"] == "not entered").all()
    assert results["reason"].str.contains("particles==0.4").all()


def test_every_method_that_can_learn_is_given_the_priors():
    for row in next(s for s in LEADERBOARD.scenarios if s.name == "nile").rows:
        assert ("unknown" in row.settings) == ("unknown" in find_method(row.method).defaults)


def test_every_row_has_a_name_to_print_and_none_joins_unasked():
    planned = plan(LEADERBOARD, 0, None, None, {}, {}, {}, {})
    names = {row.name.partition(" [")[0] for s in planned.scenarios for row in s.rows}
    assert names == set(LABELS)


def test_no_two_methods_look_alike_even_in_grey():
    looks = styles([*LABELS, "mine", "more"], outsiders=["mine", "more"]).values()
    assert len({(look["marker"], look["fillstyle"]) for look in looks}) == len(looks)
    assert len({look["color"] for look in looks}) == len(looks)
    assert [styles([name])[name] for name in LABELS] == list(looks)[:-2]


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_no_method_is_told_an_unknown_parameter(task):
    _, truth, *views = drawn_or_skipped(task)
    assert (truth is None) == (task.division == REAL)
    if task.unknown:
        assert not views
        (scenario,) = (s for s in LEADERBOARD.scenarios if s.name == task.name)
        assert all(row.prepare or "unknown" in row.settings for row in scenario.rows)
        assert scenario.newcomer("mine", []).prepare


def test_every_method_is_in_every_task():
    assert all([row.name for row in s.rows] == list(LABELS) for s in LEADERBOARD.scenarios)


@pytest.mark.filterwarnings("ignore:This series has no reference")
@pytest.mark.parametrize("name", [task.name for task in TASKS.values() if task.shipped])
def test_the_shipped_references_are_of_todays_series(name):
    (scenario,) = (s for s in LEADERBOARD.scenarios if s.name == name)
    board = replace(LEADERBOARD, scenarios=[replace(scenario, posterior=pytest.fail)])
    count = scenario.trials or board.trials
    series = [harness.series(board, name, trial) for trial in range(count)]
    series = [one for one in series if one.reference]
    assert len(series) == (6 if name == "vector-jumps" else count)
    assert all(one.reference.diagnostics["reference_error"] <= 0.045 for one in series)
    # Under a right posterior, the squared error is on average the posterior variance.
    errors = np.mean([(one.truth - one.reference.state) ** 2 for one in series])
    assert errors == pytest.approx(np.mean([one.reference.sd**2 for one in series]), rel=0.35)


def test_a_small_board(tmp_path):
    results = harness.run(
        replace(LEADERBOARD, stored=None),
        scenarios=["counts", "unknown-variances", "nile"],
        methods=["ep", "fis", "laplace"],
        trials=2,
        debug=True,
        report=False,
        out=tmp_path,
    )
    lines = report.standings(results).set_index(["scenario", "method"])
    assert lines.ranked.all()
    counts = lines.excess["counts"]
    assert counts["ep [max_iter=1000]"] < 0.1 < counts["laplace [max_iter=200]"]
    # All three are exact at the fitted parameters, over which the reference averages.
    learnt = lines.excess["unknown-variances"]
    converged = learnt[["ep [max_iter=1000]", "fis", "laplace [max_iter=200]"]]
    assert learnt.min() > 100 * lines.excess_floor["unknown-variances"].max() > 0
    assert np.ptp(converged.to_numpy()) < 1e-3
    assert lines.evidence_error["unknown-variances"].isna().all()
    assert lines.joint_distance["counts"]["ep [max_iter=1000, draws=2000]"] < 1
    assert lines.yardstick["nile"].eq("predictive_loss").all()


def test_a_users_method_with_a_built_in_name_keeps_it_and_takes_no_label(tmp_path):
    (plugin := tmp_path / "own_advi.py").write_text(
        "import numpy as np\nfrom workbench import Estimate, method\n"
        "@method('advi')\ndef zeros(problem, rng):\n    return Estimate(np.zeros(problem.shape))\n"
    )
    asked = {"scenarios": ["counts"], "methods": ["advi"], "debug": True, "report": False}
    lines = report.standings(harness.run("leaderboard", plugins=[plugin], out=tmp_path, **asked))
    labels = dict(zip(lines.curve, lines.label, strict=True))
    assert (labels["advi"], labels["advi-built-in"]) == ("advi", "ADVI, mean-field")


@pytest.mark.parametrize("name", ["rhythms", "wandering-rhythm"])
def test_a_users_spectrum_is_scored_by_its_power_and_not_by_its_phases(name, tmp_path):
    one = harness.series("leaderboard", name)
    np.save(tmp_path / "truth.npy", one.truth)
    (plugin := tmp_path / "own_spectrum.py").write_text(
        "import numpy as np\nfrom workbench import Estimate, method\n@method('mine')\n"
        f"def mine(problem, rng):\n    return Estimate(-np.load(r'{tmp_path}/truth.npy') / 2)\n"
    )
    asked = {"scenarios": [name], "methods": ["mine"], "trials": 1, "debug": True, "report": False}
    results = harness.run(
        replace(LEADERBOARD, stored=None), plugins=[plugin], out=tmp_path, **asked
    )
    found = results.dataset.sel({"scenario": name, "method": "mine", "trial": 0})
    band = one.problem.measurement.amplitude(one.truth)[:, 12:29]
    assert found.misplaced == pytest.approx(75)
    assert found.rmse**2 == pytest.approx(0.75 * np.sum(band**2 / 2) / len(band))
