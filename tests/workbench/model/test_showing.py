"""An estimate as text, as a picture, and in ArviZ."""

import pickle
from dataclasses import replace

import arviz as az
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from workbench import Estimate, Problem, measurements, priors, solve

Y = pd.Series(np.random.default_rng(0).normal(size=12), pd.date_range("2020", periods=12))
Y.iloc[3] = np.nan
PROBLEM = Problem(measurements.Gaussian(Y), priors.Gaussian(0, 0.05))


def test_a_summary_is_short():
    text = repr(Estimate(np.arange(500), None, False, 7, -1.5, note="Try more."))
    assert text.splitlines() == [
        "Estimate: did not converge in 7 iteration(s)",
        "  state           shape (500, 1), from 0 to 499",
        "  log_likelihood  -1.5",
        "  note            Try more.",
    ]


def test_a_plot_has_the_path_and_its_intervals():
    matplotlib.use("agg")
    estimate = solve(PROBLEM, "fis")
    (ax,) = estimate.plot()
    assert_allclose(ax.lines[0].get_ydata(), estimate.state[:, 0])
    assert ax.lines[0].get_xdata()[0] == Y.index[0]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(estimate.interval()[1].max())
    wide = Estimate(np.zeros((4, 9)))
    assert len(wide.plot()) == 6
    assert list(wide.plot(ax)) == [ax]
    pyplot.close("all")


def test_a_plot_can_show_the_data_and_the_truth():
    matplotlib.use("agg")
    truth = np.arange(len(Y))
    (ax,) = solve(PROBLEM, "fis").plot(data=True, truth=truth)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["fis", "truth", "data"]
    assert_allclose([line.get_ydata() for line in ax.lines[1:]], [truth, Y])
    # Data on another scale than the states' are kept off their axes.
    spikes = [[1, 1, 0], [np.nan] * 3, [0, 0, 1]]
    both = measurements.Gaussian([4, 5, 6], gain=2) + measurements.Spikes(spikes, 0.1)
    problem = Problem(both, priors.Gaussian())
    stored = Estimate(solve(problem).state)
    state, gaussian, counts = stored.plot(data=problem)
    assert len(state.lines) == 1 and list(gaussian.lines[0].get_ydata()) == [4, 5, 6]
    assert_allclose(counts.lines[0].get_ydata(), [2, np.nan, 1])
    for wrong, message in [
        ({"data": True}, "does not hold its data"),
        ({"data": PROBLEM}, "another shape"),
        ({"truth": [1, 2]}, "truth has shape"),
        ({"data": problem, "ax": state}, "need 2 axes of their own"),
    ]:
        with pytest.raises(ValueError, match=message):
            stored.plot(**wrong)
    pyplot.close("all")


def test_leave_one_out_matches_refitting():
    exact = 0
    for n in np.flatnonzero(Y.notna()):
        rest = solve(PROBLEM.replace(measurement=measurements.Gaussian(Y.mask(Y.iloc[n] == Y))))
        exact += stats.norm.logpdf(Y.iloc[n], rest.state[n, 0], np.hypot(rest.sd[n, 0], 1))
    data = solve(PROBLEM, "laplace", 0, draws=4000).to_arviz()
    assert az.loo(data, pointwise=True)["loo_i" if az.__version__ < "1" else "elpd_i"].sum() == (
        pytest.approx(exact, abs=0.05)
    )
    assert data["observed_data"]["y"].to_series().equals(Y.dropna())
    wrong = PROBLEM.replace(measurement=measurements.Gaussian(Y, offset=3, gain=0.1))
    ranked = az.compare({"wrong": solve(wrong, "fis", 0, draws=500).to_arviz(), "right": data})
    assert list(ranked.index) == ["right", "wrong"]


def test_a_stored_estimate_takes_its_problem():
    stored = pickle.loads(pickle.dumps(solve(PROBLEM, "laplace", 0, draws=5)))
    assert "log_likelihood" not in stored.to_arviz()
    assert stored.to_arviz(PROBLEM)["log_likelihood"]["y"].shape == (1, 5, 11)


def test_each_draw_has_its_own_parameters():
    problem = Problem(measurements.Gaussian(np.ones((3, 2)), variance=[1, 1]), priors.Gaussian())
    estimate, variances = solve(problem, "fis", 0, draws=2), np.array([[0.5, 3.0]])
    learnt = {"parameters": {"measurement.variance[1]": variances.tolist()}}
    data = replace(estimate, metadata=learnt).to_arviz()
    x = estimate.draws
    second = stats.norm.logpdf(1, x[..., 1], np.sqrt(variances)[..., None])
    assert_allclose(data["log_likelihood"]["y"], stats.norm.logpdf(1, x[..., 0]) + second)
    assert_allclose(data["posterior"]["measurement.variance[1]"], variances)
