"""Choose each row's open settings on series that are never scored."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import fmean
from typing import TYPE_CHECKING, Any

from workbench.harness._job import TUNING
from workbench.harness._planning.rows import family
from workbench.harness._spec import Row, Scenario

if TYPE_CHECKING:
    from workbench.harness._session import Session


@dataclass(frozen=True)
class Candidate:
    """`rmse` is the mean over the tuning series; infinite if any of them had a fault.

    For series with no truth it holds their predictive loss.
    """

    scenario: str
    row: str
    settings: dict[str, Any]
    rmse: float


def tune(session: Session, scenarios: Sequence[Scenario]) -> tuple[list[Scenario], list[Candidate]]:
    """The scenarios with their rows settled, and all that was tried."""
    open_rows = [
        (scenario, row, dict(zip(row.tune, values, strict=True)))
        for scenario in scenarios
        for row in scenario.rows
        if row.tune and not row.absent
        for values in product(*row.tune.values())
    ]
    entries = [(s, _with(_without_draws(s, row), choice)) for s, row, choice in open_rows]
    tried = [
        Candidate(scenario.name, row.name, choice, fmean(_error(r.values) for r in records))
        for (scenario, row, choice), records in zip(
            open_rows, session.records(entries, TUNING), strict=True
        )
    ]

    def settled(scenario: Scenario, row: Row) -> Row:
        own = [each for each in tried if (each.scenario, each.row) == (scenario.name, row.name)]
        if not own:
            return row
        best = min(own, key=lambda each: each.rmse).settings
        chosen = ", ".join(
            f"{name}={_brief(value)}"
            + (" (an end of its range)" if _is_end(value, row.tune[name]) else "")
            for name, value in best.items()
        )
        note = f"{chosen}, the best of {len(own)} on {scenario.tuning_trials} other series"
        return replace(_with(row, best), note="; ".join(filter(None, [row.note, note])))

    return [replace(s, rows=[settled(s, row) for row in s.rows]) for s in scenarios], tried


def _without_draws(scenario: Scenario, row: Row) -> Row:
    """The budget to which this one only adds draws, if there is one. Their tuning is one job."""
    plain = {**row.settings, "draws": None}
    budgets = (each for each in scenario.rows if family(each) == family(row) and each.tune)
    return next((each for each in budgets if each.settings == plain), row)


def _error(scores: dict[str, float]) -> float:
    return scores.get("rmse", scores.get("predictive_loss", math.inf))


def _with(row: Row, choice: dict[str, Any]) -> Row:
    return replace(row, settings={**row.settings, **choice})


def _is_end(value: Any, candidates: Sequence[Any]) -> bool:
    """Whether a better value may lie outside those that were tried."""
    ordered = len(candidates) > 2 and all(isinstance(each, int | float) for each in candidates)
    return ordered and value in (min(candidates), max(candidates))


def _brief(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)
