import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from workbench import Problem, measurements, priors, solve
from workbench.analysis import learn
from workbench.analysis._curves.lattice import Lattice

RNG = np.random.default_rng(0)
STATE = np.linspace(0, 3, 80)
TRIALS = pd.DataFrame(
    {"ok": RNG.random(80) < expit(STATE), "rt": np.exp(RNG.normal(-STATE / 3, 0.3))}
)


def test_the_curve_and_its_learning_trial():
    result = learn(TRIALS, "ok", rt="rt")
    curve, learnt = result.curve, int(result.summary.learning_trial[0])
    assert list(curve) == ["trial", "state", "sd", "p_correct", "p_low", "p_high"]
    assert np.abs(curve.p_correct - expit(STATE)).mean() < 0.08
    assert curve.p_low[learnt - 2] <= 0.5 < curve.p_low[learnt - 1 :].min()


@pytest.mark.parametrize("y", [TRIALS.ok[:40].to_numpy(), np.ones(40, bool)])
def test_the_interval_against_quadrature_over_states_and_parameters(y):
    x = np.linspace(-4.5, 4.5, 91)
    move = stats.norm.pdf(x, x[:, None], 1 / np.sqrt(40))
    gain, offset = (
        g.reshape(-1, 1) for g in np.meshgrid(np.arange(0.1, 20, 0.2), np.arange(-4, 4, 0.2))
    )
    odds = offset + gain * x
    density = stats.t.pdf(gain, 4, scale=2.5) * stats.norm.pdf(offset, 0, 1.5) * np.isclose(x, 0)
    for correct in y:
        density = density @ move * expit(odds if correct else -odds)

    last = learn(y).curve.iloc[-1][["p_low", "p_correct", "p_high"]]
    order = odds.ravel().argsort()
    below = density.ravel()[order].cumsum() / density.sum()
    exact = np.interp([0.025, 0.5, 0.975], below, odds.ravel()[order])
    assert last.tolist() == pytest.approx(expit(exact), abs=0.02)


def test_the_lattice_agrees_with_grid_on_every_modality():
    rng, point = np.random.default_rng(0), np.array([[2, -0.5, 0.4, 0.1, 0.2, -0.1, -0.3]])
    parts = [
        measurements.Binomial(np.where(np.arange(20) == 3, np.nan, TRIALS.ok[:20]), 1, 2, 0.1),
        measurements.Gaussian(rng.normal(size=20), -0.5, 0.2, np.exp(-0.3)),
        measurements.Poisson(rng.poisson(5, 20), np.full(20, 5), 0.4, -0.1),
    ]
    for steps in (priors.Gaussian(0, 0.05), priors.JumpMixture(0.9, 0.25, symmetric=True)):
        exact = solve(Problem(sum(parts), steps), "grid")
        _, median, _, sd = Lattice(parts, steps).summary(point, [1], 0.95)
        assert_allclose(sd, 2 * exact.sd[:, 0], rtol=0.02)
        assert (np.abs(median - 0.1 - 2 * exact.state[:, 0]) < 0.4 * sd).all()


def test_seconds_milliseconds_arrays_and_frames_agree():
    assert_allclose(
        learn(TRIALS.ok.to_numpy(), rt=1000 * TRIALS.rt).curve,
        learn(TRIALS, "ok", rt="rt").curve,
        atol=1e-6,
    )


def test_faster_answers_alone_are_not_learning():
    guesses = TRIALS.assign(ok=np.arange(80) % 4 == 0)
    result = learn(guesses, "ok", rt="rt", chance=0.25)
    assert np.isnan(result.summary.learning_trial[0])
    assert_allclose(result.curve.p_correct, 0.25, atol=0.08)


@pytest.mark.parametrize("method", ["grid", "admm"])
def test_abrupt_learning_is_steeper(method):
    y = np.r_[np.arange(40) % 5 == 0, np.arange(40) % 10 != 9]
    smooth, abrupt = (
        np.diff(learn(y, learning=kind, method=method).curve.p_correct[[36, 43]])
        for kind in ("smooth", "abrupt")
    )
    assert abrupt > 1.2 * smooth > 0


def test_constant_data_give_a_finite_curve_and_a_warning():
    with pytest.warns(UserWarning, match="reaction times are constant"):
        curve = learn(np.ones(30), rt=np.full(30, 0.7)).curve
    assert np.isfinite(curve).all(axis=None)
    assert curve.p_low.iloc[-1] > 0.8


@pytest.mark.parametrize("first", [0, 1])
def test_spikes_as_rows_or_as_a_matrix(first):
    bins = np.random.default_rng(1).random((80, 100)) < 0.04 * np.exp(STATE[:, None] / 2)
    trial, time = bins.nonzero()
    by_rows = learn(TRIALS, "ok", spikes=pd.DataFrame({"trial": trial + first, "time": time / 100}))
    assert_allclose(by_rows.curve, learn(TRIALS, "ok", spikes=bins).curve)
    assert by_rows.summary.spikes_gain[0] > 0.3


def test_curves_keep_the_tables_order_and_names(tmp_path):
    table = TRIALS.assign(who=["=b", "007"] * 40, state="x").iloc[:-1]
    result = learn(table, "ok", by=["who", "state"])
    result.save(tmp_path)
    saved = pd.read_csv(tmp_path / "curve.csv", dtype={"who": str})
    assert list(saved)[:4] == ["who", "by_state", "trial", "state"]
    assert saved.who.unique().tolist() == ["'=b", "007"]
    assert_allclose(saved.p_low[40:], learn(table.ok[1::2]).curve.p_low, rtol=1e-6)
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert (fit.format_version, fit.label.values[:, 0].tolist()) == (1, ["=b", "007"])
    assert fit.p_correct.notnull().sum("trial").values.tolist() == [40, 39]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chance": 1}, "chance is 1; give a number between 0 and 1"),
        ({"learning": "fast"}, "choose from smooth, abrupt"),
        ({"spikes": np.zeros((79, 5))}, "for 80 trials; give one row for each"),
        (
            {"spikes": pd.DataFrame({"trial": [80, 81], "time": [0, 0]})},
            "trial 81, which is not among",
        ),
        ({"method": "irls"}, "irls needs one Fourier measurement"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        learn(TRIALS, "ok", **options)
