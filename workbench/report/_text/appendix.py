"""The tables that say what each method is, how it was run, and what went wrong."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench._model.methods import all_methods
from workbench.report._results.rows import UNLISTED, is_filter, marked
from workbench.report._text.numbers import duration, listed, number
from workbench.report._text.tables import Table, label_of, machines, shown_lines

_MOST_REASONS = 5
_DIAGNOSTICS = {
    "r_hat": "R-hat {:.3f}",
    "ess_bulk": "ESS {:.0f}",
    "divergences": "{:.0f} divergences",
}
_NUMBER = re.compile(r"\d[\d,.]*(e[+-]?\d+)?")


def faults(root: xr.Dataset) -> list[Table]:
    return _reasons("Faults", root, np.isin(root.status, ("failed", "timeout")), root.reason.values)


def declined(root: xr.Dataset) -> list[Table]:
    chosen = (root.status.values == "declined") & (root.left_out.values != UNLISTED)
    return _reasons("Declined", root, chosen, root.reason.values)


def unconverged(root: xr.Dataset) -> list[Table]:
    """Why solves did not converge, other than at a cap that was set on purpose."""
    short = (root.status == "ok") & ~root.converged & ~(root.iterations >= root.cap)
    said = root.remark.values.copy()
    for at in zip(*np.nonzero(short.values), strict=True):
        figures = [
            form.format(value)
            for name, form in _DIAGNOSTICS.items()
            if name in root and not np.isnan(value := root[name].values[at])
        ]
        if not figures and (iterations := root.iterations.values[at]):
            figures = [f"{iterations:.0f} iteration" + ("s" if iterations != 1 else "")]
        if figures and not _NUMBER.search(said[at]):
            said[at] = f"{said[at]} It ended with {listed(figures)}.".strip()
    return _reasons("Why solves did not converge", root, short.values, said)


def warned(root: xr.Dataset) -> list[Table]:
    return _reasons("Warnings", root, root.warnings.values != "", root.warnings.values)


def _reasons(title: str, root: xr.Dataset, chosen: np.ndarray, said: np.ndarray) -> list[Table]:
    """How often each method gave each reason: its commonest, and the rest in one line."""
    found: list[tuple[Any, ...]] = []
    status = root.status.values
    filters = np.vectorize(is_filter, [bool])(root.note.values, root.settings.values)
    for row in range(root.sizes["method"]):
        kinds: dict[tuple[str, str], list[tuple[int, int, int]]] = {}
        for scenario, trial in zip(*np.nonzero(chosen[:, row]), strict=True):
            at = scenario, row, trial
            # Reasons that differ only in their figures are one reason.
            kinds.setdefault((status[at], _NUMBER.sub("#", said[at])), []).append(at)
        ranked = sorted(kinds.values(), key=len, reverse=True)
        for places in ranked[:_MOST_REASONS]:
            first = places[0]
            scenarios = dict.fromkeys(root.title.values[at[0]] for at in places)
            reason = ("For example: " if len({said[at] for at in places}) > 1 else "") + said[first]
            name = marked(str(root.method.values[row]), all(filters[at[:2]] for at in places))
            found.append((name, listed(scenarios, ";"), status[first], len(places), reason))
        if rest := sum(map(len, ranked[_MOST_REASONS:])):
            found.append((found[-1][0], "", "", rest, "Other reasons, which are in results.nc."))
    columns = _columns(("Method", "Scenarios", "Status", "Series", "Reason"), found)
    if "ok" in columns["Status"]:
        del columns["Status"]
    return [Table(title, columns)] if found else []


def _columns(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, list[str]]:
    return {heading: [str(row[n]) for row in rows] for n, heading in enumerate(headings)}


def tracebacks(root: xr.Dataset) -> list[tuple[str, str]]:
    """A heading and a traceback, for the first failure of each row at each place in its code."""
    found: dict[tuple[str, str], tuple[str, str]] = {}
    counts: Counter[str] = Counter()
    for scenario, row, trial in zip(*np.nonzero(root.traceback.values != ""), strict=True):
        name = str(root.method.values[row])
        text = root.traceback.values[scenario, row, trial]
        frames = "".join(re.findall(r'File ".*', text))
        if (name, frames) not in found and counts[name] < _MOST_REASONS:
            counts[name] += 1
            where = f"{root.title.values[scenario]}, trial {root.trial.values[trial]}"
            found[name, frames] = f"Traceback of {name} on {where}", text
    return list(found.values())


def methods_table(root: xr.Dataset) -> list[Table]:
    """What each method is, in its own words."""
    found: dict[tuple[str, str], dict[str, None]] = {}
    tried = (root.status.values != "declined").any(axis=-1)
    for row, scenario in zip(*np.nonzero(tried.T), strict=True):
        method = json.loads(root.settings.values[scenario, row]).get("method", "")
        words = root.description.values[scenario, row]
        # The first release stored no descriptions.
        if not words and not root.outsider.values[scenario, row] and method in all_methods():
            words = all_methods()[method].description
        name = str(root.method.values[row])
        name = name.partition(" [")[0] if root.swept.values[scenario, row] else name
        found.setdefault((method, words or "Its function has no docstring."), {})[name] = None
    rows = [(", ".join(names), words) for (_, words), names in found.items()]
    return [Table("Methods", _columns(("Rows", "What it is"), rows))] if rows else []


def settings_table(root: xr.Dataset, summary: pd.DataFrame) -> Table:
    rows = []
    for scenario, lines in shown_lines(summary).items():
        for line in lines:
            used = json.loads(root.settings.loc[scenario, line["method"]].item())
            settings = ", ".join(f"{name}={value}" for name, value in used.items())
            costs = duration(line["warm_up"]), number(line["iterations"])
            rows.append((label_of(line), root.title.loc[scenario].item(), *costs, settings))
    headings = ("Method", "Scenario", "Warm-up", "Median iterations", "Settings")
    return Table("Settings", _columns(headings, rows))


def provenance(root: xr.Dataset) -> Table:
    attrs = root.attrs
    facts = {
        "merged from": attrs.get("merged", ""),
        "seed": attrs.get("seed", ""),
        "commit": attrs.get("commit", ""),
        "timed on": "; ".join(machines(root)) or attrs.get("processor", ""),
        "threads for each solve": attrs.get("threads", ""),
        "solves at once": attrs.get("jobs", ""),
        "time limit": duration(attrs.get("timeout", "")),
        "format version": attrs.get("format_version", ""),
        **json.loads(attrs.get("versions", "{}")),
    }
    known = [fact for fact in facts.items() if fact[1] != ""]
    return Table("Provenance", _columns(("Item", "Value"), known))
