"""Each series with its model, as JSON, for methods that are written in another language."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._support import checks
from workbench._support.errors import Declined
from workbench._support.output import write_together
from workbench.harness._job import SCORED, TUNING
from workbench.harness._planning.limits import check_solves
from workbench.harness._planning.scenarios import Sweeps, choose_scenarios, drawn, with_counts
from workbench.harness._plugins import plugged_in
from workbench.harness._spec import Experiment, Scenario, find_experiment

if TYPE_CHECKING:
    from workbench import Problem

FORMAT_VERSION = 1
_MOST_GAINS = 1_000_000  # a spectrum's dense matrices would be most of its file
_LARGEST = 1e308  # JSON has no infinity


def export(
    experiment: str | Experiment,
    *,
    trials: int | None = None,
    seed: int = 0,
    scenarios: Sequence[str] | None = None,
    plugins: Sequence[str | PathLike[str]] = (),
    sweeps: Sweeps | None = None,
    tuning_trials: int = 0,
    out: str | PathLike[str] | None = None,
) -> Path:
    """Write the series that `run` would score, a JSON file each, and return their index.csv.

    The arguments are those of `run`; `out` is by default series/NAME. Scored series come without
    their truth. `tuning_trials` adds that many of the unscored ones, which have it.
    """
    seed = checks.whole("seed", seed, least=0)
    with plugged_in(plugins):
        chosen = with_counts(find_experiment(experiment), trials, None)
        picked = choose_scenarios(chosen, scenarios, sweeps or {})
        unscored = checks.whole("tuning_trials", tuning_trials, least=0)
        counts = {SCORED: [s.trials or 0 for s in picked], TUNING: [unscored] * len(picked)}
        check_solves(sum(map(sum, counts.values())), "series")
        lines: dict[str, list[str]] = {stream: ["id,scenario,trial,file"] for stream in counts}

        def write(scenario: Scenario, stream: str, trial: int, path: Path) -> None:
            problem, truth = drawn(scenario, seed, trial, stream)[:2]
            name = series_id(scenario.name, trial, problem)
            content = {"format_version": FORMAT_VERSION, "id": name, "scenario": scenario.name}
            content |= {"trial": trial, **_described(problem)}
            if stream == TUNING and not np.isnan(truth).all():
                content["truth"] = np.reshape(truth, problem.shape)
            text = json.dumps(content, default=_plain, separators=(",", ":"), allow_nan=False)
            path.write_text(text + "\n", "utf-8")
            lines[stream].append(f"{name},{scenario.name},{trial},{path.name}")

        def write_index(stream: str, path: Path) -> None:
            path.write_text("\n".join([*lines[stream], ""]), "utf-8")

        writers = {}
        for stream, prefix, index in ((SCORED, "", "index.csv"), (TUNING, "tuning.", "tuning.csv")):
            for scenario, count in zip(picked, counts[stream], strict=True):
                for trial in range(count):
                    file = f"{prefix}{scenario.name}.{trial}.json"
                    writers[file] = partial(write, scenario, stream, trial)
            if any(counts[stream]):
                writers[index] = partial(write_index, stream)
        folder = Path("series", chosen.name) if out is None else Path(out)
        write_together(folder, writers)
    return folder / "index.csv"


def series_id(scenario: str, trial: int, problem: Problem) -> str:
    return f"{scenario}.{trial}.{content_digest(problem)}"


def content_digest(problem: Problem) -> str:
    """Of the data and the model, to single precision, since last digits differ between machines."""

    def brief(values: np.ndarray) -> Any:
        with np.errstate(over="ignore"):
            rounded = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4")
        return [values.shape, hashlib.sha256(rounded.tobytes()).hexdigest()]

    model = json.dumps(_model(problem), default=brief, sort_keys=True)
    return hashlib.sha256(model.encode()).hexdigest()[:12]


def _described(problem: Problem) -> dict[str, Any]:
    if not problem.is_linear:
        raise Declined("A Nonlinear is Python code, which JSON cannot hold; export linear models.")
    content = {"length": problem.shape[0], "size": problem.shape[1], "drift": 0, **_model(problem)}
    with suppress(Declined):
        channels = problem.state_space().channels
        if sum(each.gain.size for each in channels) <= _MOST_GAINS:
            content["channels"] = _tree(channels)
    return content


def _model(problem: Problem) -> dict[str, Any]:
    from workbench.measurements._base import parts_of

    terms = ("prior", "transition", "initial", "state_penalty")
    drift = problem._inputs()
    return {
        "measurements": _tree(parts_of(problem.measurement)),
        **{name: _tree(getattr(problem, name)) for name in terms},
        **({} if drift is None else {"drift": drift}),  # so that older ids stay as they are
    }


def _tree(value: Any) -> Any:
    """Dictionaries, lists, text and arrays. A term is its class's name and its arguments."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): _tree(each) for key, each in value.items()}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif hasattr(value, "_fields"):
        names = value._fields
    elif isinstance(value, list | tuple):
        return [_tree(each) for each in value]
    elif (array := np.asarray(value)).dtype.kind in "biuf":
        return array
    elif array.dtype.kind in "US":
        return array.astype(str).tolist()
    elif callable(value) and hasattr(value, "__name__"):
        return value.__name__
    else:
        names = list(getattr(value, "__dict__", ()))
    arguments = {name: _tree(getattr(value, name)) for name in names if not name.startswith("_")}
    return {"type": type(value).__name__, **arguments}


def _plain(values: np.ndarray) -> Any:
    if values.dtype.kind != "f":
        return values.astype(int).tolist()
    finite = np.clip(values.astype(float), -_LARGEST, _LARGEST).astype(object)
    return np.where(np.isnan(values), None, finite).tolist()  # type: ignore[call-overload]
