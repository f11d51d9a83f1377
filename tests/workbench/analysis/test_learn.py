import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, softmax

from simulators.learners import learner
from workbench.analysis import learn
from workbench.analysis._curves import courses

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


@pytest.mark.parametrize("learning", ["smooth", "abrupt"])
def test_the_interval_with_times_against_weighted_draws_from_the_prior(learning):
    rng, length, count = np.random.default_rng(0), 20, 100_000
    y = np.array([0, 1, 0, 0, 1, 0, 1, 1, 0, *[1] * 11])
    rt = np.exp(rng.normal(np.linspace(0, -1, length), 0.15))
    course = courses.follow(courses.log_times(rt))
    if learning == "smooth":
        steps = rng.normal(0, length**-0.5, (count, length))
    else:
        steps = rng.laplace(0, 0.5, (count, length)) * (rng.random((count, length)) < 2 / length)
    own = steps.cumsum(axis=1)
    if learning == "abrupt":  # a fifth of the subjects switch, at either of two rates
        rates, level = np.repeat([8 / length, 0.5], count // 10), 0
        for n in range(length):
            fresh = rng.normal(0, 6**-0.5, len(rates))
            own[: len(rates), n] = level = np.where(rng.random(len(rates)) < rates, fresh, level)
    r = np.tanh(rng.normal(0, 1.5, (count, 1)))
    walk = r * course.walk + np.sqrt(1 - r**2 * (1 - course.doubt)) * own
    odds = rng.normal(0, 1.5, (count, 1)) + 2.5 * rng.standard_t(4, (count, 1)) * walk
    weights = softmax(-np.logaddexp(0, (1 - 2 * y) * odds).sum(axis=1))

    curve = learn(y, rt=rt, learning=learning).curve
    below = [weights @ (expit(odds) < curve[name].values) for name in curve.columns[3:]]
    assert_allclose(below[0], 0.5, atol=0.04)
    assert_allclose(below[1:], np.tile([[0.025], [0.975]], length), atol=0.012)


STEP = np.r_[np.arange(50) % 2, np.arange(50) % 20 != 12]
NOISE = np.random.default_rng(2).normal(0, 0.15, 100)
PRACTICE, IN_STEP = np.exp(-np.arange(100) / 10), 1.0 * (np.arange(100) < 50)


def width(result):
    return (result.curve.p_high - result.curve.p_low).mean()


@pytest.fixture(scope="module")
def alone():
    return learn(STEP)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("rt", np.exp(PRACTICE + NOISE)),
        ("rt", np.exp(NOISE - (np.arange(100) > 80))),
        ("spikes", np.random.default_rng(0).poisson(10 + 40 * PRACTICE)),
    ],
)
def test_a_course_that_leads_or_lags_cannot_overrule_the_outcomes(alone, name, data):
    with pytest.warns(UserWarning, match="disagree with the outcomes, and are not used"):
        result = learn(STEP, **{name: data})
    assert_allclose(result.curve, alone.curve)
    assert abs(result.summary.learning_trial[0] - 51) <= 3
    assert result.summary[f"{name}_verdict"][0] == "disagree"
    assert "disagree" in result.describe()


def test_times_that_follow_sharpen_the_curve_despite_a_lapse_and_spikes_that_do_not(alone):
    rt = np.exp(0.6 * IN_STEP + NOISE)
    rt[[20, 75]] = np.nan, 60
    with pytest.warns(UserWarning, match="spike counts disagree"):
        result = learn(STEP, rt=rt, spikes=np.rint(10 + 40 * PRACTICE))
    assert result.summary.rt_verdict[0] == "agree"
    assert result.summary.rt_gain[0] < 0
    assert width(result) < 0.85 * width(alone)
    assert result.curve.p_correct[47] < 0.7 < 0.85 < result.curve.p_correct[52]


def test_times_and_spikes_that_both_follow_are_both_used(alone):
    spikes = np.random.default_rng(0).poisson(20 - 12 * IN_STEP)
    result = learn(STEP, rt=np.exp(0.6 * IN_STEP + NOISE), spikes=spikes)
    assert result.summary[["rt_verdict", "spikes_verdict"]].values.tolist() == [["agree"] * 2]
    assert width(result) < 0.9 * width(alone)


def test_noise_and_overdispersed_counts_have_no_course(alone):
    spikes = np.random.default_rng(0).negative_binomial(2, 0.1, 100)
    result = learn(STEP, rt=np.exp(NOISE), spikes=spikes)
    assert result.summary[["rt_verdict", "spikes_verdict"]].values.tolist() == [["flat"] * 2]
    assert_allclose(result.curve, alone.curve)


def test_a_long_session_is_pooled_for_its_course_and_its_first_proposal():
    session = learner(np.random.default_rng(0), 2500)
    course = courses.follow(courses.log_times(session.follow.values))
    assert np.corrcoef(course.walk, np.log(session.p / (1 - session.p)))[0, 1] < -0.99
    curve = learn(session.correct[::10]).curve
    assert session.p[::10].reset_index(drop=True).between(curve.p_low, curve.p_high).mean() > 0.9


def test_a_spike_matrix_goes_with_the_rows_as_the_table_has_them():
    table = TRIALS[:30].assign(trial=np.arange(30), block=np.arange(30) % 3 > 0)
    counts = np.arange(30) ** 2 // 20
    kept = table.block.to_numpy()
    expected = learn(table.ok[kept], spikes=counts[kept]).summary
    as_rows = pd.DataFrame({"trial": np.repeat(table.trial, counts), "time": 0.1})
    for spikes in (counts[::-1], counts[kept][::-1], as_rows):
        result = learn(table[::-1], "ok", spikes=spikes, where={"block": True}, trial="trial")
        pd.testing.assert_frame_equal(result.summary, expected)
    assert "20 used as trials, of which 0 blank; 10 left out" in result.describe()
    with pytest.raises(ValueError, match="--where would shift them"):
        learn(table.drop(columns="trial"), "ok", spikes=as_rows, where="block=true")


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


def test_abrupt_learning_is_steeper_and_a_path_far_from_the_exact_one_is_warned_of():
    y = np.r_[np.arange(40) % 5 == 0, np.arange(40) % 10 != 9]
    exact = [learn(y, learning=kind).curve for kind in ("smooth", "abrupt")]
    modes = [learn(y, method="admm").curve]
    with pytest.warns(UserWarning, match="over one sd from the exact median"):
        modes.append(learn(y, learning="abrupt", method="admm").curve)
    assert (abs(modes[1].state - exact[1].state) > exact[1].sd).any()
    for curves in (exact, modes):
        smooth, abrupt = (np.diff(curve.p_correct[[36, 43]]) for curve in curves)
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


def switching(length, period, low, high):
    chance = np.where(np.arange(length) // period % 2, high, low)
    return chance, np.random.default_rng(3).random(length) < chance


@pytest.mark.filterwarnings("error")
def test_the_band_holds_a_subject_who_switches_often():
    chance, y = switching(150, 15, 0.3, 0.9)
    result = learn(y, learning="abrupt")
    assert pd.Series(chance).between(result.curve.p_low, result.curve.p_high).mean() > 0.9
    assert result.summary.warning[0] == ""


def test_runs_that_the_curve_cannot_follow_are_warned_of_and_stored(tmp_path):
    chance, y = switching(150, 6, 0.15, 0.85)
    table = pd.DataFrame({"ok": np.r_[y, TRIALS.ok], "who": np.repeat(["a", "b"], [150, 80])})
    with pytest.warns(UserWarning, match=r"come in runs .* \(who a\)\.$"):
        result = learn(table, "ok", by="who")
    assert (
        pd.Series(chance).between(result.curve.p_low[:150], result.curve.p_high[:150]).mean() < 0.5
    )
    result.save(tmp_path)
    first, second = xr.load_dataset(tmp_path / "fit.nc").warning.values
    assert "come in runs" in first
    assert second == ""


@pytest.mark.filterwarnings("error")
def test_a_subject_at_the_ceiling_has_no_runs():
    assert learn(np.ones(60)).summary.warning[0] == ""
