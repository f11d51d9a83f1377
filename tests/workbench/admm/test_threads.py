"""Several threads take the same iterations as one."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import ordinary, ssml
from workbench import Problem, measurements, priors, solve
from workbench.admm import _threads

SIMULATORS = {
    "three modalities": lambda rng: ssml.gaussian(rng, 40, binned=False),
    **{
        name: ordinary.PROBLEMS[name][1]
        for name in ("tv-gap", "linear-laplace", "regression-time", "regression-components")
    },
}


@pytest.fixture
def workers(monkeypatch):
    """The threads that do any work, with small problems shared too."""
    seen, work_on = set(), _threads._work_on

    def watched(*arguments):
        seen.add(threading.get_ident())
        work_on(*arguments)

    monkeypatch.setattr(_threads, "LEAST_ENTRIES", 1)
    monkeypatch.setattr(_threads, "_work_on", watched)
    return seen


@pytest.mark.parametrize("name", SIMULATORS)
@pytest.mark.parametrize("threads", [2, 3])
def test_the_same_path(name, threads, workers):
    problem, _ = SIMULATORS[name](np.random.default_rng(0))
    alone, running = solve(problem), threading.active_count()
    assert not workers
    shared = solve(problem, threads=threads)
    assert len(workers) > 1
    assert threading.active_count() == running
    assert_allclose(*(e.history["primal_residual"][:4] for e in (shared, alone)), rtol=1e-6)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-7)


def test_more_threads_than_times(workers):
    problem = Problem(measurements.Poisson([1, 5]), priors.L1(1), initial=priors.Gaussian())
    assert_allclose(solve(problem, threads=4).state, solve(problem).state, rtol=1e-9)
    assert len(workers) > 1


def test_a_count_of_threads_is_whole():
    with pytest.raises(ValueError, match="threads is 0"):
        solve(Problem(measurements.Poisson([1, 5]), priors.L1(1)), threads=0)
