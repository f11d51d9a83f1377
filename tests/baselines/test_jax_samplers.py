"""Each sampler is compiled once, for one form and one length of chain."""

import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from workbench import Declined, Problem, measurements, priors, solve

MODEL = Problem(measurements.Poisson([1, 0, np.nan, 4, 2, 7]), priors.Gaussian(0, 0.3), 0.9)
SETTINGS = {"numpyro": {"draws": 800, "tune": 200}, "mclmc": {"draws": 800, "thin": 8}}
pytestmark = pytest.mark.filterwarnings("ignore::workbench.ConvergenceWarning")


@pytest.mark.parametrize("name", ["numpyro", "mclmc"])
def test_it_matches_grid_and_compiles_nothing_for_a_second_series(name, caplog):
    first = solve(MODEL, name, 0, **SETTINGS[name])
    other = MODEL.replace(measurement=measurements.Poisson([np.nan, 9, 3, np.nan, 0, 1]))
    with jax.log_compiles():
        second = solve(other, name, 0, **SETTINGS[name])
    assert "Compiling" not in caplog.text
    for problem, sampled in ((MODEL, first), (other, second)):
        exact = solve(problem, "grid")
        assert sampled.converged
        error = exact.sd / np.sqrt(sampled.diagnostics["ess_bulk"])
        assert (np.abs(sampled.state - exact.state) < 4 * error).all()
        assert_allclose(sampled.sd, exact.sd, rtol=0.06)
    assert np.array_equal(solve(MODEL, name, 0, **SETTINGS[name]).draws, first.draws)


def test_numpyro_is_calibrated():
    """Truths lie among the draws as a further draw would: their normal scores are chi-squared."""
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(20):
        problem, truth = MODEL.simulate(rng)
        draws = solve(problem, "numpyro", rng, chains=1, **SETTINGS["numpyro"]).draws[0]
        whiten = np.linalg.inv(np.linalg.cholesky(np.cov(draws[..., 0].T)))
        below = (draws[..., 0] @ whiten.T < whiten @ truth[:, 0]).sum(axis=0)
        scores += list(stats.norm.ppf((below + 0.5) / (len(draws) + 1)))
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert 0.005 < stats.chi2.cdf(np.sum(np.square(scores)), len(scores)) < 0.995


@pytest.mark.parametrize(("name", "package"), [("numpyro", "numpyro"), ("mclmc", "blackjax")])
def test_without_the_extra_it_declines_and_the_harness_will_ask_again(name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(Declined, match=r'pip install "\.\[jax\]"') as caught:
        solve(MODEL, name)
    assert isinstance(caught.value.__cause__, ImportError)
