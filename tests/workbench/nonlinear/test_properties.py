"""What holds for every method that takes nonlinear models, on seeded problems."""

import numpy as np
import pytest
from scipy import stats

from workbench import Declined, Nonlinear, Problem, priors, solve
from workbench import measurements as m
from workbench._model.methods import all_methods
from workbench.priors._student import StudentLaw

pytestmark = pytest.mark.filterwarnings("ignore:(pmmh|particle-gibbs) did not converge")

N, NOISE, STEP = 5, 0.2, 0.3
CHAINS = {"particles": 10, "draws": 8, "chains": 2}
SETTINGS = {
    **{name: {} for name in ("admm", "laplace", "ep", "extended", "unscented", "grid")},
    **{name: {"particles": 200} for name in ("smc", "smc-smoother", "smc-guided")},
    "particle-gibbs": CHAINS,
    "pmmh": CHAINS | {"tune": 20, "unknown": {"measurement.offset": stats.norm(0, 0.01)}},
}
BY_PYMC = ("pymc", "advi", "pathfinder", "numpyro", "mclmc")


def drawn(seed, unit=(1.0,), origin=0.0):
    """One model, whose states are origin + unit z. It starts at z = 0, which hides their scale."""
    rng, unit = np.random.default_rng(seed), np.array(unit)
    size = len(unit)
    carry, mix = rng.uniform(0.3, 0.6, (2, size, size)) / size + 0.3 * np.eye(size)

    def move(n, x):
        z = (x - origin) / unit
        return origin + unit * (np.sin(z @ carry) + 0.2 * np.cos(n[:, None] + z))

    def see(n, x):
        z = (x - origin) / unit @ mix
        return z + np.exp(z) / 2

    return Problem(
        m.Gaussian(rng.normal(0.6, 0.3, (N, size)), Nonlinear(see, size), variance=NOISE**2),
        priors.Gaussian(0, (STEP * unit) ** 2),
        Nonlinear(move, size),
        priors.Gaussian(origin + 0 * unit, (0.5 * unit) ** 2),
    )


def solved(problem, method):
    return solve(problem, method, 0, **SETTINGS[method])


def test_no_method_that_takes_nonlinear_models_is_left_out():
    for name, method in all_methods().items():
        ours = method.function.__module__.startswith(("baselines", "workbench"))
        if ours and name not in (*SETTINGS, *BY_PYMC):
            with pytest.raises(Declined):
                solve(drawn(0), name)


UNITS = [((1e-12,), 0.0), ((1e12,), 0.0), ((1.0,), 1e7), ((1e-12, 1e12), 0.0)]


def unit_cases():
    """Chains are slow, so they take only the hardest; `grid` takes the scalar ones."""
    for method, settings in SETTINGS.items():
        for seed in [3] if "chains" in settings else range(3 if method == "grid" else 4):
            yield method, seed


@pytest.mark.parametrize(("method", "seed"), list(unit_cases()))
def test_a_change_of_units_changes_nothing_else(method, seed):
    unit, origin = UNITS[seed]
    expected = solved(drawn(seed, np.ones(len(unit))), method)
    found = solved(drawn(seed, unit, origin), method)
    assert found.converged == expected.converged
    assert (found.state - origin) / unit == pytest.approx(expected.state, abs=1e-3)
    assert found.sd / unit == pytest.approx(expected.sd, rel=3e-3)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=3e-3)


def nearly_gaussian(problem, family):
    y, gain = problem.measurement.y, problem.measurement.gain
    if family == "student steps":
        return problem.replace(prior=priors.StudentT(1e6, STEP))
    seen = m.Huber(y, 30.0, NOISE, gain) if family == "huber" else m.StudentT(y, 1e6, NOISE, gain)
    return problem.replace(measurement=seen)


LIMITS = [(k, family) for k in SETTINGS for family in ("student steps", "student", "huber")]
LIMITS.remove(("smc-guided", "student steps"))  # its proposal differs, so it has the next test


@pytest.mark.parametrize(("method", "family"), LIMITS)
def test_a_family_that_tends_to_the_gaussian_gives_its_answer(method, family, monkeypatch):
    problem = drawn(5, np.ones(1 if method == "grid" else 2))
    other = nearly_gaussian(problem, family)
    if family == "student steps" and "particles" in SETTINGS[method]:
        # Other steps take other random numbers. These are a Gaussian's, to one part in 1,000.
        monkeypatch.setattr(
            StudentLaw, "_draw_standard", lambda _, rng, shape: rng.normal(size=shape)
        )
    expected, found = solved(problem, method), solved(other, method)
    assert (np.abs(found.state - expected.state) < 3e-3 * expected.sd).all()
    assert found.sd == pytest.approx(expected.sd, rel=3e-3)
    if found.log_likelihood is not None:  # a filter has none for a stand-in
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=3e-3)


def test_guided_particles_under_nearly_gaussian_steps_give_the_exact_answer():
    expected = solve(drawn(5), "grid")
    found = solve(nearly_gaussian(drawn(5), "student steps"), "smc-guided", 0, particles=3000)
    assert (np.abs(found.state - expected.state) < 0.1 * expected.sd).all()
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.05)


@pytest.mark.parametrize("method", ["admm", "laplace", "ep", "unscented", "grid"])
def test_large_counts_give_the_answer_of_their_gaussian_logarithms(method):
    """A negative binomial's log has the variance 1 / dispersion, and a skew that fades with it."""
    problem, sharpness, level = drawn(6), 10.0, 25.0
    y, gain = problem.measurement.y, problem.measurement.gain
    faint = Nonlinear(lambda n, x: gain.function(n, x) / sharpness, 1)
    counts = np.round(np.exp(level + y / sharpness))
    seen = m.NegativeBinomial(counts, (sharpness / NOISE) ** 2, gain=faint, offset=level)
    expected, found = solved(problem, method), solved(problem.replace(measurement=seen), method)
    assert (np.abs(found.state - expected.state) < 0.03 * expected.sd).all()
    assert found.sd == pytest.approx(expected.sd, rel=0.02)


def test_pymcs_density_has_both_properties(interpreted_pytensor):
    """It is all that pymc, advi and pathfinder see of a problem."""
    import pytensor

    def density(problem, states):
        model = problem.to_pymc(centred=True)
        outputs = [model.logp(), model.dlogp()]
        return pytensor.function(model.value_vars, outputs)(states)

    z, unit = np.random.default_rng(0).normal(0, 0.3, (N, 2)), np.array([1e-12, 1e10])
    logp, slopes = density(drawn(7, np.ones(2)), z)
    other = drawn(7, unit)
    seen = nearly_gaussian(other, "student").measurement
    other = other.replace(measurement=seen, prior=priors.StudentT(1e6, STEP * unit))
    found, found_slopes = density(other, z * unit)
    assert found + N * np.log(unit).sum() == pytest.approx(logp, abs=3e-3)
    assert found_slopes * np.tile(unit, N) == pytest.approx(slopes, rel=1e-3)
