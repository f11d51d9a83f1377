"""What the particle methods share: the model as `particles` reads it, and the passes over it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, priors, toolkit

# Metropolis steps for each backward draw; four times as many gain under 5% in Monte Carlo error.
_BACKWARD_STEPS = 4


class Bootstrap:
    """A Feynman-Kac model that proposes from the prior. `particles` dictates the method names."""

    isAPF = False

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.T = problem, rng, problem.shape[0]
        unpenalised = problem.replace(state_penalty=None) if problem.state_penalty else problem
        self.model = unpenalised.state_space()
        self.laws: list[Any] = [self.model.step(n) for n in range(self.T)]
        self.carry = np.array([self.model.transition(n) for n in range(self.T)])
        self.has_density = all(law.has_density for law in set(self.laws[1:]))
        self.state_beta = None
        if problem.state_penalty is not None:
            if type(problem.state_penalty) is not priors.L1:
                raise Declined("A particle filter takes only L1 as a state_penalty; use pymc.")
            self.state_beta = np.full(problem.shape, problem.state_penalty.beta)
            if np.isinf(self.state_beta).any():
                raise Declined("A particle never meets a pinned state; give a finite beta.")

    def M0(self, count: int) -> np.ndarray:
        if self.laws[0] is None:
            raise Declined("smc cannot draw a free first state; use smc-guided, or give initial.")
        return self.laws[0].sample(self.rng, count)

    def M(self, time: int, before: np.ndarray) -> np.ndarray:
        return before @ self.carry[time].T + self.laws[time].sample(self.rng, len(before))

    def logG(self, time: int, before: np.ndarray, states: np.ndarray) -> np.ndarray:
        logs = self.model.log_likelihood(time, states)
        if self.state_beta is not None:
            logs -= np.abs(states) @ self.state_beta[time]
        return logs

    def logpt(self, time: int, before: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.laws[time].log_density(states - before @ self.carry[time].T)

    def time_to_resample(self, smc: Any) -> bool:
        return bool(smc.ESSrmin >= 1 or smc.ESSrmin * smc.N > smc.aux.ESS)

    def done(self, smc: Any) -> bool:
        return bool(smc.t >= self.T)


def run(model: Bootstrap, count: int, resample_below: float, lag: int | None) -> Estimate:
    """Filter, then smooth: by backward sampling, or with `lag` along the particles' ancestry."""
    import particles

    count = toolkit.whole("particles", count, least=2)
    threshold = toolkit.positive("resample_below", resample_below)
    with _global_generator(model.rng), np.errstate(invalid="ignore"):
        smc = particles.SMC(
            fk=model,
            N=count,
            resampling="systematic",
            ESSrmin=threshold,
            store_history=True,
            collect="off",
        )
        smc.run()
        history = smc.hist
        if not np.isfinite(smc.logLt):
            raise FloatingPointError("every particle lost its weight; use more, or smc-guided.")
        if lag is None:
            if hasattr(history, "backward_sampling_mcmc"):
                paths = np.array(history.backward_sampling_mcmc(count, _BACKWARD_STEPS))
            else:  # particles 0.3; its other sampler, by rejection, may never end
                paths = np.array(history.backward_sampling(count))
            mean, sd = paths.mean(axis=1), paths.std(axis=1)
        else:
            mean, sd = _along_ancestry(history, toolkit.whole("lag", lag, least=0))
    log_likelihood = float(smc.logLt) if model.state_beta is None else None
    least = min(float(weights.ESS) for weights in history.wgts)
    return Estimate(mean, sd, log_likelihood=log_likelihood, diagnostics={"particle_ess": least})


def _along_ancestry(history: Any, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each time's mean and sd, under the weights of its descendants `lag` times later."""
    length, count = len(history.X), len(history.X[0])
    mean, sd = np.empty((2, length, history.X[0].shape[1]))
    for seen in range(min(lag, length - 1), length):
        weights = history.wgts[seen].W
        for time in range(seen, max(seen - lag, 0) - 1, -1):
            if time == seen - lag or seen == length - 1:
                mean[time] = weights @ history.X[time]
                sd[time] = np.sqrt(weights @ (history.X[time] - mean[time]) ** 2)
            if time > max(seen - lag, 0):
                weights = np.bincount(history.A[time], weights, count)
    return mean, sd


@contextmanager
def _global_generator(rng: np.random.Generator) -> Iterator[None]:
    """`particles` resamples with NumPy's global generator, so seed it and then put it back."""
    saved = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(saved)  # noqa: NPY002
