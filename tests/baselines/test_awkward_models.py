"""Every method against awkward linear Gaussian models: it is right, or it declines."""

import numpy as np
import pytensor
import pytest
from scipy import stats

from workbench import Declined, Estimate, method, solve
from workbench._model import methods
from workbench.harness import check_method
from workbench.harness._known_answers import known_answers

KNOWN = dict(known_answers())
VECTORS = {kind for kind, known in KNOWN.items() if known.problem.shape[1] > 1}
CHANGING = {kind for kind in KNOWN if kind.startswith("changing")}
NO_NOISE, NO_STEPS, CURVED = {"singular noise"}, {"singular steps"}, {"a Nonlinear"}
# Method -> its settings, its largest error in sds, and the kinds that it declines.
METHODS = {
    "admm": ({}, 1e-5, set()),
    "admm-online": ({}, 1e-5, CURVED),
    "laplace": ({}, 1e-5, set()),
    "ep": ({}, 1e-5, set()),
    "fis": ({}, 1e-5, CURVED),
    "fis-matched": ({}, 1e-5, CURVED),
    "extended": ({}, 1e-5, NO_NOISE),
    "unscented": ({}, 1e-5, NO_NOISE),
    "statsmodels": ({}, 1e-5, CURVED | NO_NOISE | CHANGING),
    "cvxpy": ({}, 1e-4, CURVED),
    "grid": ({}, 3e-3, VECTORS),
    "smc": ({"particles": 8000}, 0.2, NO_NOISE),
    "smc-smoother": ({"particles": 8000}, 0.2, NO_NOISE),
    "smc-guided": ({"particles": 2000}, 0.2, NO_NOISE | NO_STEPS),
    "particle-gibbs": ({"particles": 40, "chains": 40, "draws": 30}, 0.2, NO_NOISE),
}


@pytest.mark.filterwarnings("ignore:particle-gibbs did not converge")  # its chains are short
@pytest.mark.parametrize("name", METHODS)
def test_it_agrees_with_the_exact_posterior_or_declines(name):
    settings, allowed, refused = METHODS[name]
    for kind, (problem, exact, _) in KNOWN.items():
        if kind in refused:
            with pytest.raises(Declined):
                solve(problem, name, 0, **settings)
            continue
        found, unit = solve(problem, name, 0, **settings), exact.sd + 1e-2
        assert np.abs((found.state - exact.mean) / unit).max() < allowed, kind
        assert found.sd is None or np.abs((found.sd - exact.sd) / unit).max() < allowed, kind


@pytest.mark.filterwarnings("ignore:pmmh did not converge")
@pytest.mark.parametrize("kind", ["changing drift", "changing covariances", "singular steps"])
def test_pmmh_agrees_with_it(kind):
    problem, exact, _ = KNOWN[kind]
    nearly_known = {"measurement.offset": stats.norm(0, 1e-6)}
    found = solve(problem, "pmmh", 0, unknown=nearly_known, draws=100, tune=20, particles=200)
    assert np.abs((found.state - exact.mean) / (exact.sd + 1e-2)).mean() < 0.25


@pytest.mark.parametrize("kind", KNOWN)
def test_the_density_that_pymc_advi_and_pathfinder_see_is_exact(kind):
    """Compiling each method for each kind takes minutes, and a quadratic needs no sampler."""
    problem, exact, _ = KNOWN[kind]
    if kind in NO_NOISE:
        for name in ("pymc", "advi"):
            with pytest.raises(Declined):
                solve(problem, name)
        return
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        density = problem.log_density()
        units = np.vstack([np.zeros(density.size), np.eye(density.size)])
        at_zero, *others = (density.value_and_gradient(unit)[1] for unit in units)
    covariance = np.linalg.inv(at_zero - others)
    points = covariance @ at_zero + units @ np.linalg.cholesky(covariance).T
    mean, *moved = density.estimate(points[None], diagnose=False).draws[0]
    assert mean == pytest.approx(exact.mean, abs=1e-6)
    assert np.linalg.norm(moved - mean, axis=0) == pytest.approx(exact.sd, abs=1e-6)


@pytest.mark.parametrize("lag", [None, 0])
def test_check_catches_a_method_that_overlooks_the_drift(lag, monkeypatch):
    monkeypatch.setattr(methods, "_METHODS", methods.all_methods())

    @method("heedless")
    def heedless(problem, rng):
        return Estimate(solve(problem.replace(drift=0), "fis", lag=lag).state)

    with pytest.raises(AssertionError) as caught:
        check_method("heedless")
    named = [line.partition(":")[0] for line in str(caught.value).splitlines()[1:]]
    assert named == ["constant drift", "changing drift"]
