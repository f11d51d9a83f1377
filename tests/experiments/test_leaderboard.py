from dataclasses import replace

import numpy as np
import pytest

from experiments import _references
from experiments._board import LABELS
from experiments._tasks.catalogue import TASKS
from experiments._tasks.task import REAL
from experiments.leaderboard import LEADERBOARD
from workbench import Estimate, harness, report, toolkit
from workbench.harness._planning.plan import plan


def test_every_row_has_a_name_to_print_and_none_joins_unasked():
    planned = plan(LEADERBOARD, 0, None, None, {}, {}, {}, {})
    names = {row.name.partition(" [")[0] for s in planned.scenarios for row in s.rows}
    assert names == set(LABELS)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_no_method_is_told_an_unknown_parameter(task):
    problem, truth, *views = task.simulate(np.random.default_rng(0))
    assert (truth is None) == (task.division == REAL)
    if task.unknown:
        assert not views
        assert all(row.prepare or "unknown" in row.settings for row in task.scenario().rows)
        assert task.scenario().newcomer("mine", []).prepare
    if task.truth:
        assert task.truth.keys() == task.unknown.keys()
        assert repr(toolkit.with_parameters(problem, task.truth).prior) != repr(problem.prior)


def test_long_runs_must_agree():
    def pooled(gap, converged=True):
        first = Estimate(np.zeros((5, 1)), np.ones((5, 1)), converged)
        return _references.pooled(first, Estimate(first.state + gap, first.sd))

    assert pooled(0.08).converged and pooled(0.08).state == pytest.approx(0.04)
    assert not pooled(0.1).converged
    assert not pooled(0, converged=False).converged


def test_a_small_board(tmp_path):
    results = harness.run(
        replace(LEADERBOARD, stored=None),
        scenarios=["counts", "unknown-variances", "pound"],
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
    # All three are exact at the fitted parameters, and only the reference has the true ones.
    learnt = lines.excess["unknown-variances"]
    assert learnt.min() > 0.1 and np.ptp(learnt.to_numpy()) < 1e-3
    assert lines.yardstick["pound"].eq("predictive_loss").all()


def test_a_users_method_with_a_built_in_name_keeps_it_and_takes_no_label(tmp_path):
    (plugin := tmp_path / "own_advi.py").write_text(
        "import numpy as np\nfrom workbench import Estimate, method\n"
        "@method('advi')\ndef zeros(problem, rng):\n    return Estimate(np.zeros(problem.shape))\n"
    )
    asked = {"scenarios": ["counts"], "methods": ["advi"], "debug": True, "report": False}
    lines = report.standings(harness.run("leaderboard", plugins=[plugin], out=tmp_path, **asked))
    labels = dict(zip(lines.curve, lines.label, strict=True))
    assert (labels["advi"], labels["advi-built-in"]) == ("advi", "ADVI, mean-field")
