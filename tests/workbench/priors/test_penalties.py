import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from workbench import priors

SPREAD = np.array([[2.0, 0.5], [0.5, 1.0]])
PENALTIES = [
    (
        priors.Gaussian([1, 0], SPREAD),
        lambda w: -stats.multivariate_normal([1, 0], SPREAD).logpdf(w).sum(),
    ),
    (priors.L1([0.5, 2]), lambda w: np.sum(np.abs(w) * [0.5, 2])),
    (priors.Bounded(0.5, 2, -0.2, 1), lambda w: np.sum(0.5 * np.abs(w) + w**2)),
    (priors.Gamma(1.5, 2), lambda w: -stats.gamma.logpdf(w, 1.5, scale=0.5).sum()),
    (priors.GroupSparse(2), lambda w: 2 * np.linalg.norm(w, axis=0).sum()),
    (priors.GroupSparse(2, "components"), lambda w: 2 * np.linalg.norm(w, axis=1).sum()),
    (priors.LowRank(2), lambda w: 2 * np.linalg.norm(w, "nuc")),
    (priors.StudentT(1, 0.2, 0.1), lambda w: -stats.cauchy.logpdf(w, 0.1, 0.2).sum()),
]


@pytest.mark.parametrize(("prior", "formula"), PENALTIES)
def test_values(prior, formula):
    a, b = np.random.default_rng(0).random((2, 3, 2))
    assert prior.value(a) - prior.value(b) == pytest.approx(formula(a) - formula(b))


@pytest.mark.parametrize("prior", [prior for prior, _ in PENALTIES])
@pytest.mark.parametrize("rho", [0.1, 1, 30])
def test_nothing_beats_the_proximal_step(prior, rho):
    rng = np.random.default_rng(0)
    v = 3 * rng.normal(size=(3, 2))
    step = prior.prox(v, rho)
    moves = rng.normal(size=(150, 3, 2)) * (rng.random((150, 3, 2)) < 0.4)
    others = step + moves * np.geomspace(1e-4, 5, 150)[:, None, None]
    costs = [prior.value(w) + rho * np.sum((w - v) ** 2) / 2 for w in [step, *others]]
    assert costs[0] <= min(costs) + 1e-12


def test_group_shrinkage_is_that_of_the_norm_and_not_its_square():
    assert_allclose(priors.GroupSparse(1).prox([3, 4], 1)[:, 0], [2.4, 3.2])


@pytest.mark.parametrize("shape", [(9, 4), (4, 9)])
@pytest.mark.parametrize("threshold", [0.5, 1e-7])
def test_singular_values_are_shrunk_accurately_however_small(shape, threshold):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), full_matrices=False)
    values = np.array([10, 1, 1e-6, 1e-9])
    expected = left * np.maximum(values - threshold, 0) @ right
    assert_allclose(priors.LowRank(threshold).prox(left * values @ right, 1), expected, atol=1e-12)


def test_an_infinite_beta_pins_its_component():
    assert_allclose(priors.L1([np.inf, 1]).prox([[5, 5]], 1), [[0, 4]])


@pytest.mark.parametrize(("symmetric", "mean"), [(False, 0.02), (True, 0)])
def test_the_moments_of_the_jump_mixture(symmetric, mean):
    steps = priors.JumpMixture(symmetric=symmetric).sample(np.random.default_rng(0), 400_000)
    assert np.mean(steps == 0) == pytest.approx(0.9, abs=0.002)
    assert steps.mean() == pytest.approx(mean, abs=5e-4)
    assert np.mean(steps**2) == pytest.approx(0.008, rel=0.04)
