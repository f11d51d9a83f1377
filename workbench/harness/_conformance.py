"""The one test that every method should pass, whoever wrote it."""

from __future__ import annotations

import pickle
import textwrap
import warnings
from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from workbench._model.methods import Method, find_method
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.harness._scoring.scores import find_fault
from workbench.harness._workers import messages

if TYPE_CHECKING:
    from workbench import Estimate, Problem

_EXACT, _WRONG = 2e-3, 2e-2  # distances from a known answer, in its sds


def check_method(name: str, **settings: Any) -> list[str]:
    """Try a method on small problems of many kinds, and return the kinds that it accepts.

    On each it must either decline with a reason, or return a finite `Estimate` of the right shape
    that depends on its generator alone and whose `objective` is its state's, and leave the problem
    and NumPy's global generator as they were. Otherwise this raises `AssertionError`, whose
    message has the tracebacks. The method's warnings are passed on, once each.

    A method that gives the exact smoother or filter on the plainest linear Gaussian problem must
    do so on the others, unless it declines them or says that it did not converge.
    """
    method = find_method(name)
    method.check_settings(settings)
    accepted = []
    faults = []
    said = []
    traces = set()
    estimates: dict[str, Estimate] = {}
    for kind, problem in _problems():
        try:
            with warnings.catch_warnings(record=True) as heard:
                warnings.simplefilter("default")
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.filterwarnings("ignore", category=DeprecationWarning)
                estimates[kind], found = _try(method, problem, settings)
            accepted.append(kind)
        except Declined as error:
            found = [] if str(error) else ["It declined without a reason."]
        except Exception as error:
            found = [f"It raised {type(error).__name__}: {error}; raise Declined if it cannot."]
            if (trace := messages.trace(error)) not in traces:
                traces.add(trace)
                found[0] += "\n" + textwrap.indent(trace, "    ")
        said += [messages.warning(w.message, w.category, w.filename, w.lineno) for w in heard]
        faults += [f"{kind}: {fault}" for fault in found]
        if found:
            estimates.pop(kind, None)
    faults += _wrong_answers(estimates)
    for text in messages.distinct(said).values():
        messages.warn_again(name, text)
    if not accepted and not faults:
        faults.append("It declined every problem, so nothing was checked.")
    if faults:
        raise AssertionError("\n".join([f"method {name!r} does not conform.", *faults]))
    return accepted


def _try(method: Method, problem: Problem, settings: dict[str, Any]) -> tuple[Estimate, list[str]]:
    original = cloudpickle.dumps(problem)
    given, spare = pickle.loads(original), pickle.loads(original)
    first = method.function(given, np.random.default_rng(0), **settings)
    if fault := find_fault(first, problem.shape):
        return first, [fault]
    probe = np.abs(first.state) + 1
    faults = []
    if given.shape != spare.shape or given.objective(probe) != spare.objective(probe):
        faults.append("It altered the problem.")
    if first.objective is not None and not np.isclose(
        first.objective, spare.objective(first.state)
    ):
        faults.append("Its objective is not that of its state.")
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    second = method.function(spare, np.random.default_rng(0), **settings)
    if pickle.dumps(np.random.get_state()) != before:  # noqa: NPY002
        faults.append("It drew from NumPy's global generator; draw from rng.")
    elif not np.array_equal(first.state, second.state):
        faults.append("The same seed gave another answer; draw from rng alone.")
    return first, faults


def _wrong_answers(estimates: dict[str, Estimate]) -> Iterator[str]:
    from workbench.harness._known_answers import PLAIN, known_answers

    known = {kind: answers for kind, answers in known_answers() if kind in estimates}

    def distance(kind: str, view: str, moment: str) -> float:
        exact, found = getattr(known[kind], view), getattr(estimates[kind], moment)
        wanted = exact.mean if moment == "state" else exact.sd
        return np.nan if found is None else np.max(np.abs(found - wanted) / (exact.sd + 1e-3))

    for view, moment in product(("smoothed", "filtered"), ("state", "sd")):
        if PLAIN in known and distance(PLAIN, view, moment) < _EXACT:
            for kind in known:
                if estimates[kind].converged and (away := distance(kind, view, moment)) > _WRONG:
                    yield (
                        f"{kind}: Its {moment} is {away:.2g} sd from the exact {view} one, which "
                        "it finds on a plainer problem; raise Declined if it cannot treat this."
                    )


def _problems() -> Iterator[tuple[str, Problem]]:
    from workbench import Problem, priors
    from workbench.harness._known_answers import known_answers
    from workbench.measurements import (
        Binomial,
        Fourier,
        Gaussian,
        NegativeBinomial,
        Poisson,
        Volatility,
    )

    rng = np.random.default_rng(0)
    y = rng.normal(size=12).cumsum() / 3
    walk = priors.Gaussian(0.0, 0.1)
    learning = Gaussian(y) + Binomial(y > 0)
    yield "scalar Gaussian", Problem(Gaussian(y), walk)
    yield "missing values", Problem(Gaussian(np.where(np.arange(12) % 4, y, np.nan)), walk)
    yield "several modalities", Problem(learning, walk, transition=0.9)
    yield "sparse steps", Problem(learning, priors.L1(3.0))
    yield "jump mixture", Problem(learning, priors.JumpMixture())
    yield "total variation", Problem(Gaussian(y), priors.L1(3.0), initial="free")
    yield "isotonic", Problem(Gaussian(y), priors.Bounded(), initial="free")
    counts = Poisson(rng.poisson(3, (12, 3)), gain=rng.normal(size=(3, 2)))
    yield "vector state", Problem(counts, walk, transition=[[0.9, 0.2], [-0.2, 0.9]])
    signal = np.sin(np.arange(60) * 0.8) + rng.normal(size=60) / 3
    yield "spectrum", Problem(Fourier(signal, 4, 16), priors.GroupSparse(2.0))
    yield "overdispersed counts", Problem(NegativeBinomial(rng.poisson(2, 12), 3.0), walk)
    yield "volatility", Problem(Volatility(rng.normal(size=12)), walk, transition=0.9)
    yield "a user's measurement", Problem(_Logistic(y), walk)
    yield "sparse steps with a drift", Problem(Gaussian(y), priors.L1(3.0), 1.0, "free", drift=0.2)
    for kind, known in known_answers():
        yield kind, known.problem


class _Logistic:
    """The state plus logistic noise, written as a user would: a density for each time."""

    def __init__(self, y: np.ndarray) -> None:
        self.y = y
        self.shape = (len(y), 1)

    def log_likelihood(self, n: int, x: np.ndarray) -> np.ndarray:
        error = self.y[n] - x[:, 0]
        return -np.logaddexp(0, error) - np.logaddexp(0, -error)

    def derivatives(self, n: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = np.tanh((self.y[n] - x) / 2)
        return slope, (slope[None] ** 2 - 1) / 2
