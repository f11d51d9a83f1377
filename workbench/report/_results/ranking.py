"""A leaderboard's standings by one score, with what its tables, figures and pages all ask."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from workbench.report._results.rows import NOT_ENTERED, TOO_SLOW, Results, tidy
from workbench.report._results.standings import USUAL_WAITS, contenders, standings, waits_of


class Ranking:
    """The arguments are those of `standings`, and the `scenarios` to rank, by default all.

    Attributes:
        lines: the standings; `tasks` has them by scenario.
        titles, labels: the name that is printed for each scenario, and for each method's curve.
    """

    def __init__(
        self,
        results: Results,
        score: str = "excess",
        set_up_over: int | None = None,
        methods: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        scenarios: Sequence[str] | None = None,
    ) -> None:
        self.root = tidy(results)
        self.score = score
        self.set_up_over = set_up_over
        self.waits = waits_of(self.root) or list(USUAL_WAITS)
        chosen = self.root if scenarios is None else self.root.sel(scenario=list(scenarios))
        self.lines = standings(
            chosen, methods=methods, labels=labels, score=score, set_up_over=set_up_over
        )
        self.tasks = {str(name): own for name, own in self.lines.groupby("scenario", sort=False)}
        self.titles = {name: self.root.title.sel(scenario=name).item() for name in self.tasks}
        order = self.lines.method.map(self.root.get_index("method").get_loc)
        ordered = self.lines.loc[order.sort_values().index]
        self.labels = dict(zip(ordered.curve, ordered.label, strict=True))
        self._contenders: dict[tuple[str, float], list[Any]] = {}

    def contenders(self, scenario: str, wait: float) -> list[Any]:
        """The line at which each method stands within the wait, best first, with its `place`."""
        if (scenario, wait) not in self._contenders:
            found = contenders(self.tasks[scenario], wait)
            placed = found.assign(place=range(1, len(found) + 1))
            self._contenders[scenario, wait] = list(placed.itertuples())
        return self._contenders[scenario, wait]

    def standing(self, curve: str, scenario: str, wait: float) -> Any:
        """One method's line among the contenders, or None."""
        return next((line for line in self.contenders(scenario, wait) if line.curve == curve), None)

    def leader(self, scenario: str, wait: float) -> Any:
        """The leader's line, or None."""
        return next((line for line in self.contenders(scenario, wait) if line.leads), None)

    def absence(self, curve: str, scenario: str) -> str:
        """Why a method is not among a task's contenders at some wait."""
        task = self.tasks[scenario]
        lines = task[task.curve == curve]
        if lines.empty:
            return NOT_ENTERED
        if (lines.ok == lines.series).any():
            return TOO_SLOW if lines.ranked.any() else "not scored"
        if lines.left_out.eq(TOO_SLOW).any():
            return TOO_SLOW
        if not (lines.failed + lines.timeout).any():
            return NOT_ENTERED if lines.left_out.eq(NOT_ENTERED).all() else "declined"
        return "failed"

    def divisions(self) -> dict[str, list[str]]:
        """The scenarios under each heading."""
        grouped = self.lines.groupby("division", sort=False).scenario
        return {str(division): list(names.unique()) for division, names in grouped}

    def as_printed(self) -> xr.Dataset:
        """The root, with its rows under the names that are printed."""
        rows = {
            name: label + name.removeprefix(curve)
            for name, curve, label in self.lines[["method", "curve", "label"]].to_numpy()
        }
        return self.root.assign_coords(
            method=[rows.get(name, name) for name in self.root.method.values]
        )

    def newcomers(self) -> list[str]:
        """The curves of the methods that were run, if they were placed among stored ones."""
        stored = self.root.stored.values.any(axis=0)
        run = self.root.method.values[~stored] if stored.any() else []
        return list(self.lines.curve[self.lines.method.isin(run)].unique())
