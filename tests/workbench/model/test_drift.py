"""A drift moves every answer by its accumulated effect, if the data move with it."""

import json

import numpy as np
import pytest
from scipy import stats

from workbench import Declined, Online, Problem, fit, harness, priors, solve, toolkit
from workbench import measurements as m

N = 30
START = priors.Gaussian(0.5, 2.0)
TURN = np.array([[0.9, 0.2], [-0.1, 0.8]])


def twins(prior, transition=1.0, initial=None, size=1, constant=False, counts=False):
    """A problem without a drift, one with, and the (N, K) difference between their states."""
    rng = np.random.default_rng(3)
    drift = rng.normal(0, 0.7, size if constant else (N, size))
    carry = transition if np.ndim(transition) else transition * np.eye(size)
    effect = np.full((N, size), drift)
    effect[0] *= initial is None
    for n in range(1, N):
        effect[n] += carry @ effect[n - 1]
    y = np.repeat([0.1, 0.6, 1.0], N // 3)[:, None] + rng.normal(0, 0.5, (N, size))
    y[7, 0] = np.nan
    seen = m.Poisson(np.round(np.exp(y))) if counts else m.Gaussian(y, variance=0.25)
    plain = Problem(seen, prior, transition, initial)
    moved = seen.replace(offset=-effect) if counts else seen.replace(y=y + effect)
    return plain, plain.replace(measurement=moved, drift=drift), effect


WALK = priors.Gaussian(0.02, 0.05)
CASES = {
    "walk": {"prior": WALK},
    "constant": {"prior": WALK, "transition": 0.9, "constant": True},
    "start": {"prior": WALK, "initial": START, "constant": True},
    "counts": {"prior": WALK, "transition": 0.9, "counts": True},
    "correlated": {
        "prior": priors.Gaussian(0, [[0.1, 0.05], [0.05, 0.1]]),
        "transition": TURN,
        "size": 2,
        "initial": "free",
    },
    "exact": {"prior": priors.Gaussian(0, [0, 0.1]), "transition": TURN, "size": 2},
    "l1": {"prior": priors.L1(4.0), "initial": "free"},
    "pinned": {"prior": priors.L1([np.inf, 4.0]), "transition": TURN, "size": 2},
    "rising": {"prior": priors.Bounded(), "initial": "free"},
    "gamma": {"prior": priors.Gamma(2.0, 30.0)},
    "student": {"prior": priors.StudentT(4.0, 0.2)},
    "groups": {"prior": priors.GroupSparse(3.0, "components"), "size": 2},
    "in time": {"prior": priors.GroupSparse(3.0), "size": 2},
    "low rank": {"prior": priors.LowRank(3.0), "size": 2},
    "jumps": {"prior": priors.JumpMixture(0.8, 0.1)},
}
GAUSSIAN = ["walk", "constant", "start", "counts", "correlated", "exact"]
KINKED = ["l1", "pinned", "rising", "gamma", "groups", "in time"]
TAKES = {
    "admm": [*GAUSSIAN, *KINKED, "student", "low rank"],
    "admm-online": ["walk", "start", "correlated", "exact"],
    "ep": [*GAUSSIAN, "l1", "pinned", "gamma", "groups", "in time", "student", "jumps"],
    "laplace": [*GAUSSIAN, "student"],
    "fis": GAUSSIAN,
    "fis-matched": ["l1", "jumps", "student"],
    "statsmodels": ["constant", "start"],
    "cvxpy": ["walk", "correlated", "exact", "l1", "pinned", "rising", "groups"],
    "condat": ["l1"],
    "pava": ["rising"],
    "grid": ["walk", "start", "jumps"],
    "smc": ["walk", "exact", "jumps"],
    "smc-smoother": ["student", "jumps"],
    "smc-guided": ["counts", "correlated", "l1"],
}


@pytest.mark.filterwarnings("ignore:smc.* did not converge")
@pytest.mark.parametrize(("method", "case"), [(k, c) for k, v in TAKES.items() for c in v])
def test_the_answer_moves_by_the_accumulated_drift(method, case):
    plain, driven, effect = twins(**CASES[case])
    without, found = solve(plain, method, 0), solve(driven, method, 0)
    seen = slice(8, None) if case in ("l1", "rising") else slice(None)  # a gap has many optima
    assert (found.state - effect)[seen] == pytest.approx(without.state[seen], abs=2e-3)
    assert found.converged == without.converged
    if without.objective is not None and case != "counts":
        assert found.objective == pytest.approx(without.objective, rel=1e-6)
    if without.sd is not None:
        assert found.sd == pytest.approx(without.sd, abs=2e-3)
    if without.log_likelihood is not None:
        assert found.log_likelihood == pytest.approx(without.log_likelihood, abs=2e-3)
    if without.quantiles is not None:
        assert found.quantiles - effect == pytest.approx(without.quantiles, abs=2e-3)
    for name, values in without.per_time.items():
        assert found.per_time[name] == pytest.approx(values, abs=2e-3)


def test_the_papers_algorithm_a_warm_start_and_draws_take_a_drift():
    plain, driven, effect = twins(WALK, 0.9)
    best = solve(plain).state + effect
    assert solve(driven, rho=10.0).state == pytest.approx(best, abs=1e-4)
    assert solve(driven, start=solve(driven)).state == pytest.approx(best, abs=1e-6)
    for method in ("fis", "laplace"):
        draws = solve(driven, method, 0, draws=2000).draws[0]
        assert draws.mean(axis=0) == pytest.approx(best, abs=0.04)
    lagged = solve(driven, "fis", lag=2).state - effect
    assert lagged == pytest.approx(solve(plain, "fis", lag=2).state)


def test_an_unstable_transition_does_not_accumulate_the_drift():
    rng = np.random.default_rng(0)
    seen, drift = m.Gaussian(rng.normal(size=400)), rng.normal(size=(400, 1))
    expected = solve(Problem(seen, priors.Gaussian(drift), 1.5), "fis").state
    for method in ("admm", "laplace", "ep", "fis"):
        found = solve(Problem(seen, priors.Gaussian(), 1.5, drift=drift), method)
        assert found.state == pytest.approx(expected, abs=1e-6)


def test_a_method_that_cannot_take_a_drift_declines():
    spectrum = Problem(m.Fourier(np.sin(np.arange(64.0)), 8, 8), priors.GroupSparse(1.0), drift=0.1)
    with pytest.raises(Declined, match="drift"):
        solve(spectrum, "irls")
    assert solve(spectrum).objective == pytest.approx(solve(spectrum, "cvxpy").objective, rel=1e-6)
    with pytest.raises(Declined, match="drift"):
        solve(twins(priors.L1(1.0))[1], "cvxpy", form="dual")


def test_a_step_shows_the_drift_and_advance_does_not():
    problem = twins(priors.L1(4.0), TURN, START, size=2)[1]
    model, x = problem.state_space(), np.array([[1.0, 2.0], [0.5, -1.0]])
    law, u = model.step(5), problem.drift[5]
    assert law.family == "shifted-laplace"
    assert law.mean == pytest.approx(u)
    assert law.log_density(x) == pytest.approx(stats.laplace(u, 0.25).logpdf(x).sum(axis=1))
    assert law.sample(np.random.default_rng(0), 4000).mean(axis=0) == pytest.approx(u, abs=0.03)
    assert model.step(0).mean == pytest.approx(0.5)
    assert model.advance(5, x) == pytest.approx(x @ TURN.T)
    assert model.jacobian(5, x[0]) == pytest.approx(TURN)
    assert not model.advance(0, x).any()


def test_simulate_and_the_compiled_particle_filter_add_the_drift():
    plain, driven, effect = twins(priors.JumpMixture(), 0.9)
    states = [each.simulate(np.random.default_rng(0))[1] for each in (plain, driven)]
    assert states[1] - states[0] == pytest.approx(effect)
    for constant in (False, True):
        driven = twins(WALK, constant=constant)[1]
        found = toolkit.particle_filter(driven, np.random.default_rng(0), 4000)[0]
        assert found == pytest.approx(solve(driven, "fis").log_likelihood, abs=0.3)


def test_a_stream_takes_its_drift_whole_or_by_the_time():
    driven = twins(WALK, 0.9, START)[1]
    whole, stepwise = Online(WALK, 0.9, START, drift=driven.drift), Online(WALK, 0.9, START)
    for y, u in zip(driven.measurement.y, driven.drift, strict=True):
        seen = m.Gaussian(y, variance=0.25)
        found = whole.update(seen), stepwise.update(seen, drift=u)
    for each in found:
        assert each.state == pytest.approx(solve(driven, "fis").state[-11:], abs=1e-6)


def test_fit_learns_a_drift_as_it_does_the_mean_of_gaussian_steps():
    plain = twins(priors.Gaussian(0, 0.05))[0]
    by_mean = fit(plain, ["prior.mean"]).parameters["prior.mean"]
    assert fit(plain, ["drift"]).parameters["drift"] == pytest.approx(by_mean, abs=1e-5)
    assert toolkit.with_parameters(plain.replace(drift=[0.0]), {"drift[0]": 2}).drift == [2]


@pytest.mark.parametrize("centred", [True, False])
def test_pymc_has_the_drift(centred, interpreted_pytensor):
    import pytensor

    driven = twins(WALK, 0.9, START)[1]
    model, rng = driven.to_pymc(centred=centred), np.random.default_rng(0)
    outputs = [model.logp(), *model.replace_rvs_by_values([model["states"]])]
    evaluate = pytensor.function(model.value_vars, outputs)
    totals = []
    for _ in range(2):
        logp, states = evaluate(*(rng.normal(size=v.type.shape) for v in model.value_vars))
        totals.append(logp + driven.objective(states))
    assert totals[0] == pytest.approx(totals[1])


def test_an_export_has_the_drift_and_an_id_that_depends_on_it(tmp_path):
    plain, driven, _ = twins(WALK)
    written = []
    for problem in (plain, plain.replace(drift=driven.drift)):
        scenario = harness.Scenario("a", lambda rng, p=problem: (p, np.zeros(p.shape)))
        harness.export(harness.Experiment("e", [scenario]), trials=1, out=tmp_path)
        written.append(json.loads((tmp_path / "a.0.json").read_text()))
    assert written[0]["drift"] == 0
    assert written[1]["drift"] == driven.drift.tolist()
    assert written[0]["id"] != written[1]["id"]


@pytest.mark.parametrize("drift", [np.zeros(N), np.zeros((N, 2)), np.nan])
def test_a_bad_drift_is_named(drift):
    with pytest.raises(ValueError, match="drift"):
        twins(WALK)[0].replace(drift=drift)
