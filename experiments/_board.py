"""From tasks to a leaderboard: every method is entered in each, and is told the same."""

import inspect
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from experiments import _shared
from experiments._tasks.task import Task
from workbench import fit
from workbench.harness import Experiment, Row, Scenario

# Every row of the board, in order, with the name that is printed.
LABELS = {
    "admm": "ADMM",
    "condat": "Condat",
    "ep": "EP",
    "ep-averaged": "EP, averaged",
    "laplace": "Laplace",
    "fis": "Fixed-interval smoother",
    "fis-averaged": "Smoother, averaged",
    "fis-em": "Smoother, steps by EM",
    "extended": "Extended Kalman",
    "unscented": "Unscented Kalman",
    "grid": "Grid",
    "smc-smoother": "Bootstrap particles",
    "smc-guided": "Guided particles",
    "particle-gibbs": "Particle Gibbs",
    "pmmh": "Particle Metropolis",
    "pymc": "NUTS (PyMC)",
    "numpyro": "NUTS (NumPyro)",
    "mclmc": "MCLMC (BlackJAX)",
    "advi": "ADVI, mean-field",
    "advi-full-rank": "ADVI, full-rank",
    "pathfinder": "Pathfinder",
    "irls": "Reweighted least squares",
    "spectrum": "Pursuit, gathered",
    "oscillators": "Oscillators",
    "spectrogram": "Spectrogram",
    "multitaper": "Multitaper",
}
_SHIPPED = Path(__file__).parent / "_tasks" / "references"
_AVERAGED = {"ep-averaged": "ep", "fis-averaged": "fis"}  # row -> method
# These take `unknown`.
_LEARNERS = ("pmmh", "pymc", "numpyro", "mclmc", "advi", "advi-full-rank", "pathfinder")

_TRANSPOSED = (
    "pymc-extras draws with a transposed Cholesky factor, which in trials added up to a third to "
    "its excess error, and up to four fifths to the error of its sds"
)


def board(name: str, title: str, tasks: Iterable[Task], stored: Path | None = None) -> Experiment:
    return _shared.experiment(
        name,
        [_scenario(task) for task in tasks],
        title=title,
        description=(
            "Which method should you use, if you can wait this long for each series? Every method "
            "is run at each of its budgets, on the same series and with the same knowledge. ADMM "
            "is the alternating direction method of multipliers, EP is expectation propagation, "
            "EM is expectation-maximisation, MCLMC is microcanonical Langevin Monte Carlo, and "
            "NUTS is the No-U-Turn Sampler."
        ),
        trials=8,
        tuning_trials=30,
        kept=0,
        waits=(0.001, 0.1, 10.0),
        patience=12.0,  # a little over the longest wait, as times vary
        labels=LABELS,
        stored=stored,
    )


def _scenario(task: Task) -> Scenario:
    rows = {name: _entry(task, name) for name in LABELS} | {r.name: r for r in task.stand_ins}
    reference = getattr(task.reference, "func", task.reference)  # within a partial
    about = (inspect.getdoc(reference) or "").splitlines()[:1] if reference else []
    return task.scenario(
        list(rows.values()),
        posterior=task.reference,
        posterior_file=_SHIPPED / f"{task.name}.npz" if task.shipped else None,
        floor="",
        score=task.score,
        newcomer=partial(_newcomer, task),
        division=task.division,
        trials=task.trials,
        tuning_trials=task.tuning_trials,
        description=" ".join([task.description, *about]),
    )


def _entry(task: Task, name: str) -> Row:
    if name in _AVERAGED:
        return Row(
            name,
            _AVERAGED[name],
            prepare=partial(fit, free=list(task.unknown)),
            note="averaged over the parameters, under the weak priors of fit",
            budgets=0,
            absent="" if task.unknown else "there is no unknown parameter to average over",
        )
    row = _newcomer(task, name, ["unknown"] if name in _LEARNERS else [])
    if name == "advi-full-rank":
        return replace(row, method="advi", settings={**row.settings, "family": "full-rank"})
    if name == "pathfinder":
        return replace(row, note="; ".join(filter(None, [row.note, _TRANSPOSED])))
    return row


def _newcomer(task: Task, name: str, settings: Collection[str]) -> Row:
    """A user's method is entered on the same terms as a built-in one."""
    note = "at the parameters that fit learns; its time includes the fit"
    if task.learn:
        return Row(name, prepare=task.learn, note=note)
    if not task.unknown:
        return Row(name)
    if "unknown" in settings:
        return Row(name, settings={"unknown": task.unknown}, note="learns under the priors")
    return Row(name, prepare=partial(_shared.fitted, free=list(task.unknown)), note=note)
