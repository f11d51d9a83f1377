"""Run each script of the gallery, and hold it to what the page says of it."""

import re
import runpy
from importlib.metadata import version
from pathlib import Path

import matplotlib
import numpy as np
import pytensor
import pytest
from matplotlib import pyplot
from statsmodels.tsa.statespace.structural import UnobservedComponents

from workbench import solve

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)

    def run(name):
        names = runpy.run_path(str(ROOT / f"examples/{name}.py"))
        assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return names

    yield run
    pyplot.close("all")


def test_every_script_has_its_picture_its_paragraph_and_its_test():
    scripts = {file.stem for file in ROOT.glob("examples/*.py")} - {"simulate"}
    page = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert scripts == set(re.findall(r"examples/(\w+)\.py\)", page))
    assert scripts == set(re.findall(r"gallery/(\w+)\.png", page))
    assert {f"test_{name}" for name in scripts} <= set(globals())


def test_nile(run):
    names = run("nile")
    # Durbin and Koopman's variances for this series.
    assert list(names["smooth"].parameters.values()) == pytest.approx([15099, 1469.1], rel=1e-3)
    steps = np.diff(names["exact"].state[:, 0])
    assert names["flow"].index[1 + steps.argmin()] == 1899
    assert steps.min() < 2 * np.diff(names["smooth"].estimate.state[:, 0]).min()


def test_forecast(run):
    names = run("forecast")
    known, forecast = names["known"], names["forecast"]
    assert known["1999":].isna().all()
    waves = {"freq_seasonal": [{"period": 12, "harmonics": 2}], "stochastic_freq_seasonal": [False]}
    theirs = UnobservedComponents(known[:"1998"], "lltrend", use_exact_diffuse=True, **waves)
    learnt = list(names["learnt"].parameters.values())
    np.testing.assert_allclose(learnt, theirs.fit(disp=0).params, 0.01)
    ends = theirs.smooth(learnt).get_forecast(36).conf_int()
    np.testing.assert_allclose(np.c_[forecast.low, forecast.high], ends, atol=1e-6)


def test_intervention(run):
    names = run("intervention")
    assert 0.3 < names["least"] < 0.5 < names["most"] < 0.8


def test_study(run):
    study = run("study")["study"]
    for name, truth in {"prior.mean": 0.03, "prior.variance": 0.04}.items():
        assert abs(study.parameters[name] - truth) < 2 * study.standard_errors[name] < 2 * truth


def test_target(run):
    names = run("target")
    sparse, smooth = (np.abs(np.diff(e.state[:, 4])) < 1e-6 for e in names["estimates"].values())
    assert smooth.mean() < 0.1 < 0.8 < sparse.mean()
    assert np.abs(names["estimates"]["ADMM"].state - names["truth"])[:, :2].mean() < 0.5


def test_spectrum(run):
    names = run("spectrum")
    assert names["rhythms"].rhythm.values == pytest.approx([8.2, 13], abs=0.2)
    peaks = names["rhythms"].amplitude[:, 1].sel(time=[5, 12, 25], method="nearest")
    assert float(peaks.mean()) == pytest.approx(25, rel=0.1)
    pursuit = names["spectra"]["pursuit"].to_xarray().sel(frequency=slice(15, 20)).median()
    assert pursuit.amplitude < 0.6 * pursuit.spectrogram


@pytest.mark.skipif(version("particles") == "0.3", reason="that release installs no data")
def test_posterior(run):
    # nutpie compiles the density; the rest is quicker to interpret.
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        names = run("posterior")
    counts, problem = names["counts"], names["problem"]
    assert ((names["low"] <= counts) & (counts <= names["high"])).mean() > 0.85
    # New counts must come from the sampled states, and not from their prior.
    assert (names["high"] - names["low"]).mean() < 6
    mean = names["trace"]["posterior"].mean(["chain", "draw"])
    steps = problem.prior.replace(variance=float(mean["prior.variance"]))
    near = solve(problem.replace(prior=steps), "ep")
    assert (np.abs(mean["states"] - near.state) < 0.5 * near.sd).all()


def test_population(run):
    names = run("population")
    assert names["learnt"].converged
    assert names["period"] == pytest.approx(25, rel=0.1)
    error = names["found"].signal - names["true_log_rates"]
    assert error.std() < 0.45 * names["true_log_rates"].std()
