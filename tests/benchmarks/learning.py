"""Time `fit` on models of many parameters: `python -m tests.benchmarks.learning [factors|neurons]`.

docs/fitting.md has the figures. Run it on an idle machine, with OMP_NUM_THREADS=1.
"""

import resource
import sys
import time
import warnings

import numpy as np
from scipy.linalg import block_diag

from workbench import Problem, fit, measurements, priors, solve


def factor_model(rng, channels, size, length=300):
    """statsmodels' model of new data, and the same as a problem, both at statsmodels' own start."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    seen = measurements.Gaussian(
        np.zeros((length, channels)),
        rng.normal(size=(channels, size)),
        variance=rng.uniform(0.5, 2, channels),
    )
    first = priors.Gaussian(0, 1)
    truth = Problem(seen, priors.Gaussian(), np.linspace(0.9, 0.5, size), first)
    y = truth.simulate(rng)[0].measurement.y
    rival = DynamicFactorMQ(
        y, factors=1, factor_multiplicities=size, idiosyncratic_ar1=False, standardize=False
    )
    rival.ssm.initialize_known(np.zeros(size), np.eye(size))
    rival.update(start := rival.start_params)
    seen = measurements.Gaussian(y, rival["design"].copy(), variance=np.diag(rival["obs_cov"]))
    steps = priors.Gaussian(0, rival["state_cov"].copy())
    return rival, start, Problem(seen, steps, rival["transition"].copy(), first)


def race(channels, size, seed):
    rival, start, problem = factor_model(np.random.default_rng(seed), channels, size)
    assert np.isclose(solve(problem, "fis").log_likelihood, rival.loglike(start))
    rival.ssm.filter_collapsed = True  # its quickest filter, where series outnumber factors
    began = time.perf_counter()
    # Without the results object, whose smoothing and standard errors are no part of the search.
    theirs = rival.fit_em(start, em_initialization=False, disp=False, return_params=True)
    rival_time = time.perf_counter() - began
    target = rival.loglike(theirs)
    reached = []

    def note(iteration, log_likelihood):
        if log_likelihood >= target:
            reached.append(time.perf_counter() - began)

    free = ["measurement.gain", "measurement.variance", "transition", "prior.variance"]
    began = time.perf_counter()
    ours = fit(problem, free, progress=note)
    whole = time.perf_counter() - began
    return len(start), rival_time, min(reached, default=np.inf), whole, ours.log_likelihood - target


def factors():
    race(4, 2, 0)
    print("parameters, seconds of EM, of fit to the same likelihood, of all of fit, nats gained")
    for channels, size in ((14, 2), (95, 4)):
        for seed in range(5):
            print(*np.round(race(channels, size, seed), 3), flush=True)


def population(rng, trials, neurons=100, bins=100):
    """Trials of five states at the true parameters, and at a guess that knows nothing of them."""
    turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in (0.2, 0.07)]

    def trial(y, gain, offset, transition):
        counts = measurements.Poisson(y, gain=gain, offset=offset)
        return Problem(counts, priors.Gaussian(0, 0.0975), transition, priors.Gaussian(0, 1))

    truth = rng.normal(0, 0.35, (neurons, 5)), rng.normal(-1.2, 0.4, neurons)
    model = trial(np.zeros((bins, neurons)), *truth, 0.95 * block_diag(*turns, 1))
    true = [model.simulate(rng)[0] for _ in range(trials)]
    guess = rng.normal(0, 0.1, (neurons, 5)), np.zeros(neurons), 0.9 * np.eye(5)
    return true, [trial(each.measurement.y, *guess) for each in true]


def neurons():
    print("trials, iterations, seconds, peak MB, converged, nats above the true parameters")
    for trials in (5, 50, 500):
        true, guessed = population(np.random.default_rng(0), trials)
        at_truth = sum(solve(each, "laplace").log_likelihood for each in true)
        del true
        steps = []
        began = time.perf_counter()
        free = ["measurement.gain", "measurement.offset", "transition"]
        found = fit(guessed, free, progress=lambda step, _: steps.append(step))  # noqa: B023
        seconds = round(time.perf_counter() - began, 1)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        gain = round(found.log_likelihood - at_truth)
        print(trials, steps[-1], seconds, memory, found.converged, gain, flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="statsmodels")
    for name in sys.argv[1:] or ("factors", "neurons"):
        {"factors": factors, "neurons": neurons}[name]()
