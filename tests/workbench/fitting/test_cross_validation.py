import numpy as np
import pytest

from simulators import linear
from workbench import Problem, cross_validate, measurements, priors, solve

TRUTH = np.repeat([[0.0, 1], [2, 1], [-1, -2]], 30, axis=0)
NOISY = measurements.Gaussian(np.random.default_rng(0).normal(TRUTH))


@pytest.mark.parametrize("prior", [priors.L1, priors.GroupSparse, priors.LowRank, priors.Bounded])
def test_the_path_begins_at_the_smallest_beta_without_steps(prior):
    problem = Problem(NOISY, prior(1.0), initial="free")
    largest = cross_validate(problem).betas[0]
    above, below = (
        np.ptp(solve(problem.replace(prior=prior(share * largest))).state, axis=0).max()
        for share in (1.01, 0.95)
    )
    assert above < 1e-6 < 1e-3 < below


def test_the_losses_are_those_of_the_held_out_times():
    problem, held = Problem(NOISY, priors.L1(1.0)), (np.arange(90) % 3 == 1)[:, None]
    training = Problem(NOISY.replace(y=np.where(held, np.nan, NOISY.y)), priors.GroupSparse(9.0))
    loss = np.sum(held * (solve(training).state - NOISY.y) ** 2) / 2
    found = cross_validate(problem.replace(prior=priors.GroupSparse(1.0)), folds=3, betas=[9.0])
    assert found.losses[0, 1] == pytest.approx(loss, rel=1e-2)


def levels(rng):
    return Problem(measurements.Gaussian(rng.normal(TRUTH)), priors.L1(1.0)), TRUTH


@pytest.mark.parametrize("simulate", [levels, linear.few_rhythms])
def test_on_average_the_choice_is_nearly_the_best(simulate):
    errors = []
    for problem, truth in (simulate(np.random.default_rng(seed)) for seed in range(5)):
        found = cross_validate(problem)
        paths = [solve(problem.replace(prior=problem.prior.replace(beta=b))) for b in found.betas]
        chosen, *others = (np.linalg.norm(each.state - truth) for each in [found.estimate, *paths])
        errors.append((chosen, min(others)))
    chosen, best = np.mean(errors, axis=0)
    assert chosen < 1.25 * best
