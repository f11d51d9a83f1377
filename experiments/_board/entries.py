"""From a task to its scenario: which rows are entered, and what each is told."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments import _references, _shared
from workbench import Estimate, Problem, fit, priors, toolkit
from workbench.harness import Experiment, Row, Scenario

KNOWN, UNKNOWN = "Told the true model", "Parameters unknown"
APPROXIMATE, REAL = "Told an approximate model", "Real series, held out"
# Every row of the board, in order, with the name that is printed.
LABELS = {
    "admm": "ADMM",
    "ep": "EP",
    "ep-averaged": "EP, averaged",
    "laplace": "Laplace",
    "fis": "Fixed-interval smoother",
    "fis-averaged": "Smoother, averaged",
    "extended": "Extended Kalman",
    "unscented": "Unscented Kalman",
    "grid": "Grid",
    "smc-smoother": "Bootstrap particles",
    "smc-guided": "Guided particles",
    "particle-gibbs": "Particle Gibbs",
    "pmmh": "Particle Metropolis",
    "pymc": "NUTS (PyMC)",
    "advi": "ADVI, mean-field",
    "advi-full-rank": "ADVI, full-rank",
    "pathfinder": "Pathfinder",
}
_USUAL = ("admm", "ep", "laplace", "fis", "grid", "smc-smoother", "smc-guided", "particle-gibbs")
_BY_PYMC = ("pymc", "advi", "advi-full-rank", "pathfinder")
_LEARNERS = ("pmmh", *_BY_PYMC)  # they take priors on the parameters, as their setting `unknown`
_CANDIDATES = 8
_FITTED = "at the parameters that fit learns; its time includes the fit"


@dataclass(frozen=True)
class Task:
    """One line of the board.

    Attributes:
        reference: finds the posterior at the true parameters, if that can be done.
        more: rows beyond the usual ones, or in place of those of their names.
        by_pymc: which of the methods that use PyMC are entered. Each compiles anew for each task.
        budgets: row -> how many of its budgets are run, where the larger would take too long.
        unknown: address -> prior of each parameter that the problem holds only a guess of.
        truth: the true values of those.
    """

    name: str
    title: str
    simulate: Callable[[np.random.Generator], tuple[Any, ...]]
    description: str
    _: KW_ONLY
    division: str = KNOWN
    reference: Callable[[Problem, np.random.Generator], Estimate] | None = _references.grid
    more: Sequence[Row | str] = ()
    by_pymc: Sequence[str] = _BY_PYMC
    budgets: Mapping[str, int] = field(default_factory=dict)
    unknown: Mapping[str, Any] = field(default_factory=dict)
    truth: Mapping[str, float] = field(default_factory=dict)

    def scenario(self) -> Scenario:
        named = (*_USUAL, *self.by_pymc, *self.more)
        entered = [self._entry(row) if isinstance(row, str) else row for row in named]
        entered += [self._averaged(name) for name in ("ep", "fis") if self.unknown]
        rows = {row.name: row for row in entered}
        rows |= {name: replace(rows[name], budgets=most) for name, most in self.budgets.items()}
        posterior, about = self.reference, [self.description]
        if self.reference:
            about += (inspect.getdoc(self.reference) or "").splitlines()[:1]
        if self.reference and self.unknown:
            posterior = partial(_told, self.reference, self.truth)
            about += ["It alone is told the true parameters."]
        return Scenario(
            self.name,
            self.simulate,
            sorted(rows.values(), key=lambda row: [*LABELS, *rows].index(row.name)),
            title=self.title,
            floor="",
            posterior=posterior,
            newcomer=self._newcomer,
            division=self.division,
            description=" ".join(about),
        )

    def _entry(self, name: str) -> Row:
        row = self._newcomer(name, ["unknown"] * (name in _LEARNERS))
        if name == "advi-full-rank":
            return replace(row, method="advi", settings={**row.settings, "family": "full-rank"})
        # Fitting takes far longer than these do, so a smaller budget would save nothing.
        quick = row.prepare and name in ("admm", "ep", "laplace", "grid")
        return replace(row, budgets=0) if quick else row

    def _averaged(self, method: str) -> Row:
        learn = partial(fit, free=list(self.unknown))
        note = "averaged over the parameters, under the weak priors of fit"
        return Row(f"{method}-averaged", method, prepare=learn, note=note, budgets=0)

    def _newcomer(self, name: str, settings: Collection[str]) -> Row:
        """A user's method is entered on the same terms as a built-in one."""
        if not self.unknown:
            return Row(name)
        if "unknown" in settings:
            return Row(name, settings={"unknown": self.unknown}, note="learns under the priors")
        return Row(name, prepare=partial(fitted, free=list(self.unknown)), note=_FITTED)


def board(name: str, title: str, tasks: Iterable[Task], stored: Path | None = None) -> Experiment:
    return Experiment(
        name,
        [task.scenario() for task in tasks],
        title=title,
        description=(
            "Which method should you use, if you can wait this long for each series? Every method "
            "is run at each of its budgets, on the same series and with the same knowledge. ADMM "
            "is the alternating direction method of multipliers, EP is expectation propagation, "
            "and NUTS is the No-U-Turn Sampler."
        ),
        trials=8,
        tuning_trials=30,
        omit=(*_shared.SAME_ESTIMATE, *_shared.SPECTRAL, "smc", "fis-matched", *_LEARNERS),
        kept=0,
        waits=(0.001, 0.1, 10.0),
        labels=LABELS,
        stored=stored,
    )


def fitted(problem: Problem, free: Sequence[str]) -> Problem:
    return fit(problem, free).problem


def _told(
    reference: Callable[..., Estimate],
    truth: Mapping[str, float],
    problem: Problem,
    rng: np.random.Generator,
) -> Estimate:
    return reference(toolkit.with_parameters(problem, truth), rng)


def tuned_l1(least_beta: float) -> Row:
    """ADMM where the true steps have a point mass, and so no useful mode."""
    candidates = {"prior.beta": _shared.ladder(least_beta, 1.5, _CANDIDATES)}
    return Row("admm", settings={"prior": priors.L1(1)}, tune=candidates, note="stand-in l1 steps")


def tuned_gaussian(least_variance: float, mean: float = 0.0) -> Row:
    """The fixed-interval smoother, where the true steps are not Gaussian. `mean` is their own."""
    steps = {"prior": priors.Gaussian(mean)}
    candidates = {"prior.variance": _shared.ladder(least_variance, 1.5**2, _CANDIDATES)}
    return Row("fis", settings=steps, tune=candidates, note="stand-in Gaussian steps")
