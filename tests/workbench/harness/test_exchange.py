import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from workbench import Problem, harness, measurements, priors, report
from workbench.cli import main
from workbench.harness import _conformance
from workbench.harness._export import content_digest

PLANE = """
def plane(rng):
    states = rng.normal(size=(3, 2))
    return Problem(measurements.Gaussian(rng.normal(states)), priors.Gaussian()), states

scenarios = [Scenario(f.__name__, f, [Row("raw")]) for f in (walk, plane)]
register(Experiment("toy", scenarios, trials=3))
"""


def exported(index):
    return [json.loads((index.parent / file).read_text()) for file in pd.read_csv(index).file]


@pytest.fixture
def answers(plugin, tmp_path):
    """What `raw` answers, from the exported files alone, in no order."""
    lines = [
        (series["id"], n + 1, k + 1, y, 1.0, 0.25)
        for series in exported(
            harness.export("toy", plugins=plugin(PLANE), out=tmp_path / "series")
        )
        for (n, k), y in np.ndenumerate(series["channels"][0]["y"])
    ]
    columns = ["id", "time", "component", "state", "sd", "seconds"]
    return pd.DataFrame(lines, columns=columns).sample(frac=1, random_state=0)


@pytest.fixture
def score(plugin, run, tmp_path):
    def score(frame, **options):
        frame.to_csv(tmp_path / "answers.csv", index=False)
        return run(plugin(PLANE), ["raw"], answers={"mine": tmp_path / "answers.csv"}, **options)

    return score


def test_answers_score_as_the_same_method_does_here(answers, score):
    results = score(answers, debug=True)
    for name in ("rmse", "coverage"):
        assert results[name].values[:, 1] == pytest.approx(results[name].values[:, 0])
    assert (results["runtime"][:, 1] == 0.25).all()
    assert results["sitting"][:, 1].isnull().all()


def test_a_missing_answer_is_a_failure_and_a_missing_time_is_none(answers, score):
    some = answers[answers.id.str.match(r"walk\.[02]")].drop(columns=["seconds", "sd", "component"])
    mine = score(some).to_dataset().sel({"method": "mine"})
    assert mine.status.values.tolist() == [["ok", "failed", "ok"], ["declined"] * 3]
    assert mine.runtime.isnull().all() and mine.coverage.isnull().all()


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda frame: frame, {"seed": 1}, "answers another series"),
        (lambda frame: frame.assign(id="other"), {}, "no series of walk, plane"),
        (lambda frame: frame[1:], {}, r"has \d lines, not \d"),
        (lambda frame: frame.assign(time=frame.time.clip(2)), {}, "repeats or skips"),
        (lambda frame: frame.drop(columns="component"), {}, "add the columns time and component"),
        (lambda frame: frame.assign(seconds=frame.time), {}, "one time in seconds"),
        (lambda frame: frame.drop(columns="state"), {}, "no column 'state'"),
    ],
)
def test_answers_that_do_not_fit_are_refused(answers, score, spoil, options, message):
    with pytest.raises(ValueError, match=message):
        score(spoil(answers), **options)


def test_columns_under_other_names_are_not_passed_over(answers, score):
    walks = answers[answers.id.str.match("walk")].rename(columns={"time": "t", "sd": "std"})
    with (
        pytest.warns(UserWarning, match=r"not read: 't', 'std'\. Its lines are taken in order"),
        pytest.raises(ValueError, match="'t' seems to count times that are out of order"),
    ):
        score(walks)
    with pytest.warns(UserWarning, match="one of time, sd"):
        errors = score(walks.sort_values("t"), debug=True)["rmse"].values[0]
    assert errors[1] == pytest.approx(errors[0])


def test_ids_are_stable_and_only_tuning_series_have_their_truth(plugin, tmp_path):
    few = harness.export(
        "toy", plugins=plugin(PLANE), trials=1, scenarios="plane", out=tmp_path / "a"
    )
    more = harness.export("toy", plugins=plugin(PLANE), tuning_trials=1, out=tmp_path / "b")
    assert exported(few) == exported(more)[3:4]
    assert not any("truth" in series for series in exported(more))
    assert np.shape(exported(more.with_name("tuning.csv"))[1]["truth"]) == (3, 2)


def test_every_built_in_term_can_be_built_again_from_its_export(tmp_path):
    problems = [problem for kind, problem in _conformance._problems() if "user" not in kind]
    problems = [problem for problem in problems if problem.is_linear]
    spikes = measurements.Spikes([[0, 1, np.nan], [1, 0, 0]], 0.1, history=[-1.0])
    robust = measurements.StudentT([1.0, 2], 4) + measurements.Huber([0.0, 1])
    problems += [
        Problem(spikes, priors.Bounded(upper=3), initial=priors.Gaussian(1, 2)),
        Problem(
            robust + measurements.Laplace([3.0, 1]), priors.StudentT(4), 0.5, "free", priors.L1(2)
        ),
    ]
    scenarios = [
        harness.Scenario(f"s{i}", lambda rng, p=p: (p, np.zeros(p.shape)))
        for i, p in enumerate(problems)
    ]
    index = harness.export(harness.Experiment("all", scenarios, trials=1), out=tmp_path)

    def built(package, term):
        if not isinstance(term, dict):
            return term
        return getattr(package, term.pop("type"))(**term)

    for problem, series in zip(problems, exported(index), strict=True):
        again = Problem(
            sum(built(measurements, term) for term in series["measurements"]),
            *(
                built(priors, series[name])
                for name in ("prior", "transition", "initial", "state_penalty")
            ),
            drift=series["drift"],
        )
        path = np.linspace(0.1, 1, np.prod(problem.shape)).reshape(problem.shape)
        assert again.objective(path) == pytest.approx(problem.objective(path))
    assert len({content_digest(problem) for problem in problems}) == len(problems)


def has_r():
    probe = ["Rscript", "-e", "library(jsonlite)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def test_the_page_on_r(tmp_path, monkeypatch, no_figures):
    if not has_r():
        pytest.skip("R or jsonlite is not installed")
    page = (Path(__file__).parents[3] / "docs/other-languages.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.S):
        if language == "r":
            Path("mode.R").write_text(code)
        elif language == "console":
            subprocess.run(shlex.split(code)[1:], check=True)
        else:
            with pytest.raises(SystemExit, match=r"^0$"):
                main([*shlex.split(code)[1:], "--trials", "2", *["--debug"] * ("run" in code)])
    paths = report.open_results("with-r")["paths/gaussian"].to_dataset()
    for name in ("state", "sd"):
        ours, theirs = (paths[name].sel({"method": row}).values for row in ("laplace", "r-mode"))
        assert theirs == pytest.approx(ours, abs=1e-5)
