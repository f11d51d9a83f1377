"""What the particle methods share: the model as `particles` reads it, and the passes over it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from baselines import _backward
from baselines._collapse import collapse, trailing
from workbench import Declined, Estimate, Nonlinear, Problem, measurements, priors, toolkit


class Bootstrap:
    """A Feynman-Kac model that proposes from the prior. `particles` dictates the method names."""

    isAPF = False
    looks_ahead = False
    remedy = "use more particles, or smc-guided"

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.T = problem.shape[0]
        unpenalised = problem.replace(state_penalty=None) if problem.state_penalty else problem
        self.model = unpenalised.state_space()
        self.laws: list[Any] = [self.model.step(n) for n in range(self.T)]
        self.has_density = all(law.has_density for law in set(self.laws[1:]))
        self.jumps = any(law and law.has_point_mass for law in self.laws[-1:])
        if self.jumps:  # a guide is little help to particles that seldom move
            self.remedy = "use more particles, or ep"
        require_noise(problem)
        self.steps: list[np.ndarray] = []
        self.state_beta = None
        if problem.state_penalty is not None:
            if type(problem.state_penalty) is not priors.L1:
                raise Declined("A particle filter takes only L1 as a state_penalty; use pymc.")
            self.state_beta = np.full(problem.shape, problem.state_penalty.beta)
            if np.isinf(self.state_beta).any():
                raise Declined("A particle never meets an exact state; give a finite beta.")

    def M0(self, count: int) -> np.ndarray:
        if self.laws[0] is None:
            raise Declined("smc cannot draw a free first state; use smc-guided, or give initial.")
        self.steps = [self.laws[0].sample(self.rng, count)]
        return self.steps[0]

    def M(self, time: int, before: np.ndarray) -> np.ndarray:
        self.steps.append(self.laws[time].sample(self.rng, len(before)))
        return self.model.advance(time, before) + self.steps[-1]

    def logG(self, time: int, before: Any, states: np.ndarray) -> np.ndarray:
        logs = self.model.log_likelihood(time, states)
        if self.state_beta is not None:
            logs -= np.abs(states) @ self.state_beta[time]
        return logs

    def logpt(self, time: int, before: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.laws[time].log_density(states - self.model.advance(time, before))

    def time_to_resample(self, smc: Any) -> bool:
        return bool(smc.ESSrmin >= 1 or smc.ESSrmin * smc.N > smc.aux.ESS)

    def done(self, smc: Any) -> bool:
        return bool(smc.t >= self.T)


def require_noise(problem: Problem) -> None:
    """Decline an exact observation, which would leave every particle with no weight."""
    for part in getattr(problem.measurement, "parts", [problem.measurement]):
        if type(part) is measurements.Gaussian:
            if np.ndim(part.variance) < 2 and np.all(part.variance):
                continue
            (seen,) = Problem(_seen_directly(part), priors.Gaussian()).state_space().channels
            if (seen.parameters["variance"][~np.isnan(seen.y)] == 0).any():
                raise Declined(
                    "A particle never meets an observation that has no noise; use fis, or give "
                    "it a variance."
                )


def _seen_directly(part: measurements.Gaussian) -> measurements.Gaussian:
    return part.replace(gain=1.0) if isinstance(part.gain, Nonlinear) else part


def run(model: Bootstrap, count: int, resample_below: float, lag: int | None) -> Estimate:
    """Filter, then smooth: by backward sampling, or with `lag` along the particles' ancestry."""
    import particles

    count = toolkit.whole("particles", count, least=2)
    threshold = toolkit.positive("resample_below", resample_below)
    lag = lag if lag is None else toolkit.whole("lag", lag, least=0)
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
            raise FloatingPointError(f"every particle lost its weight; {model.remedy}.")
        paths: np.ndarray | None
        if lag is None:
            sampler = _backward.by_density if model.has_density else _backward.through_point_masses
            paths = sampler(model, history)
            mean = paths.mean(axis=1)
            sd = paths.std(axis=1)
            covariance = None
        else:
            mean, covariance = _backward.along_ancestry(history, lag)
            sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
            paths = _backward.ancestral_paths(history) if lag >= max(model.T - 1, 1) else None
    least = min(float(weights.ESS) for weights in history.wgts)
    fault = collapse(model, history, np.array(history.X) if paths is None else paths)
    if not (fault or model.looks_ahead):
        fault = trailing(model, history, threshold)
    return Estimate(
        mean,
        sd,
        not fault,
        log_likelihood=float(smc.logLt) if model.state_beta is None else None,
        diagnostics={"particle_ess": least},
        note="; ".join(filter(None, ["filter only" if lag == 0 else "", fault])),
        draws=None if paths is None else paths.swapaxes(0, 1)[None],
        covariance=covariance,
    )


@contextmanager
def _global_generator(rng: np.random.Generator) -> Iterator[None]:
    """`particles` resamples with NumPy's global generator, so seed it and then put it back."""
    saved = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(saved)  # noqa: NPY002
