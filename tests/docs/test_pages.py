"""Follow each page as a reader would: run its Python, save its files, and give its commands."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import ssml
from workbench import Problem, measurements, priors, solve
from workbench.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\s+)?```(python|sh|latex)\n(.*?)```", re.S)
# Each row's process takes seconds to start. So of the pages that run one experiment with a plug-in,
# one does it in workers, and the others in this process.
IN_WORKERS = {"table3": "README.md", "leaderboard": "docs/tutorial.md"}


@pytest.fixture
def follow(tmp_path, monkeypatch, committed_results):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    Path("results").symlink_to(committed_results)

    def follow(page):
        names = {}
        for file, language, code in BLOCK.findall((ROOT / page).read_text("utf-8")):
            if file:
                Path(file).write_text(code, "utf-8")
            elif language == "python":
                exec(code, names)
            else:
                for line in code.splitlines():
                    words = shlex.split(line)[1:]
                    if words[0] == "run" and IN_WORKERS.get(words[1], page) != page:
                        words.append("--debug")
                    with pytest.raises(SystemExit, match=r"^0$"):
                        main(words)
        return names

    return follow


def saved(name, problem, **settings):
    """Solve by the method in the page's short file of this name, without registering it."""
    code = Path(f"{name}.py").read_text()
    assert len(code.splitlines()) <= 25
    names = {}
    exec(re.sub(r"@method.*", "", code), names)
    return names[name](problem, np.random.default_rng(0), **settings)


def test_the_readme(follow):
    assert follow("README.md")["estimate"].converged
    assert "| ekf" in Path("mine/table.md").read_text("utf-8")
    assert ">ekf" in Path("mine/report.html").read_text("utf-8")
    walk = Problem(measurements.Gaussian([1, np.nan, 3]), priors.Gaussian(0.1, 0.5), 0.9)
    assert_allclose(saved("ekf", walk).state, solve(walk, "fis", lag=0).state)
    assert (
        Path("curves/curve.csv")
        .read_text()
        .startswith("subject,trial,state,sd,p_correct,p_low,p_high\n")
    )
    assert {file.name for file in Path("spectrum").iterdir()} == {"spectrum.nc", "spectrum.png"}


def test_the_tutorial(follow):
    legend = follow("docs/tutorial.md")["ax"].get_legend()
    assert legend.get_texts()[0].get_text() == "Ours (filter)"
    assert Path("frontier.pdf").read_bytes().startswith(b"%PDF")
    assert "RMSE minus admm" in Path("table3/report.html").read_text("utf-8")
    assert ">bootstrap" in Path("placed/report.html").read_text("utf-8")
    sparse = ssml.sparse(np.random.default_rng(0))[0]
    filtered, exact = saved("bootstrap", sparse, particles=20_000), solve(sparse, "grid", lag=0)
    assert_allclose([filtered.state, filtered.sd], [exact.state, exact.sd], atol=0.03)
    assert filtered.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.2)


def test_the_new_prior_reaches_its_optimum(follow):
    names, x = follow("docs/models.md"), cp.Variable(200)
    least_squares = np.linalg.lstsq(names["regressors"], names["response"], rcond=None)[0]
    assert_allclose(names["coefficients"], least_squares, rtol=1e-6)
    ahead = names["forecast"]["mean"].values.ravel()
    assert_allclose(ahead[:4], ahead[4:])
    assert_allclose(ahead[:4], 20 + names["pattern"][:4], atol=1)
    cost = (
        cp.sum(cp.logistic(x))
        - names["correct"] * 1.0 @ x
        + cp.sum_squares(names["log_rt"] + 0.4 * x) / 0.2
    )
    cost += 20 * cp.sum(cp.pos(cp.abs(cp.diff(cp.hstack([0, x]))) - 0.01))
    assert names["gentle"].objective == pytest.approx(
        cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL), rel=1e-6
    )


def test_fitting(follow):
    names = follow("docs/fitting.md")
    assert names["learnt"].parameters["prior.variance[1]"] == 0
    roots = np.linalg.eigvals(names["factor"].parameters["transition"])
    assert roots == pytest.approx([0.8, 0.8], abs=0.1)
    assert names["honest"].sd.mean() > names["learnt"].estimate.sd.mean()
    assert 0.9 < names["jumps"].parameters["prior.zero_probability"] < 0.99


def test_adding_a_baseline_and_an_experiment(follow):
    follow("docs/baselines.md")
    assert "modes [newton_steps=1]" in Path("mine/table.md").read_text("utf-8")
    smooth, sparse = (make(np.random.default_rng(0))[0] for make in (ssml.gaussian, ssml.sparse))
    filtered, exact = saved("bootstrap", sparse, particles=20_000), solve(sparse, "grid", lag=0)
    assert_allclose([filtered.state, filtered.sd], [exact.state, exact.sd], atol=0.03)
    assert filtered.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.2)
    smoothed, exact = saved("modes", smooth), solve(smooth, "fis")
    assert_allclose([smoothed.state, smoothed.sd], [exact.state, exact.sd], atol=1e-6)
    assert_allclose(saved("lbfgs", smooth).state, solve(smooth).state, atol=1e-4)
    assert "the best of 3 on 30 other series" in Path("drift/table.md").read_text("utf-8")


def test_learning_curves(follow):
    names = follow("docs/learning-curves.md")
    curves = names["learning"].curve
    first, second = curves[curves.p_low > 0.5].groupby("subject").trial.min()
    assert first < 40 < second == names["learning"].summary.learning_trial[1]
    # Subject A errs on 5 of the last 13 trials, and fast answers do not make up for that.
    assert (
        f"no learning trial of 80 (above chance on trials {first} to"
        in names["learning"].describe()
    )


def test_spectra(follow):
    names = follow("docs/spectra.md")
    for alpha in (names["alpha_power"], names["alpha"].amplitude ** 2):
        assert alpha.sel(time=slice(11, 30)).mean() > 5 * alpha.sel(time=slice(0, 9)).mean()


@pytest.fixture
def runs_write_no_report(monkeypatch):
    monkeypatch.setattr("workbench.report.write", lambda *_: [])


def test_from_two_folders_to_a_paper(follow, runs_write_no_report):
    labels = follow("docs/reports.md")["ax"].get_yticklabels()
    assert [label.get_text() for label in labels] == ["FIS", "shrunk"]
    assert r"$\nu$-FIS &" in Path("paper/compact.tex").read_text("utf-8")
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
        subprocess.run(command, check=True, capture_output=True)


def test_from_a_plug_in_to_the_leaderboards_figure(follow, runs_write_no_report):
    follow("docs/leaderboard.md")
    assert re.search(r"L-BFGS.* & 4.33\\%", Path("paper/standings.tex").read_text("utf-8"))
    assert Path("frontiers.pdf").read_bytes().startswith(b"%PDF")


def test_scoring_real_data(follow, runs_write_no_report, capsys):
    follow("docs/scores.md")
    assert "Predictive loss minus" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page, committed_results):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    targets = [(page.parent / link).resolve().relative_to(ROOT.resolve()) for link in links]
    homes = {"results": committed_results.parent}
    assert [path for path in targets if not (homes.get(path.parts[0], ROOT) / path).exists()] == []


def test_nonlinear_models(follow):
    names = follow("docs/nonlinear.md")
    errors = [np.abs(names[key].state - names["truth"]).mean() for key in ("estimate", "filtered")]
    assert errors[0] < errors[1] < 0.3
    assert names["learnt"].parameters["gravity"] == pytest.approx(9.81, abs=0.7)
