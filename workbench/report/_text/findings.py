"""What was found, in sentences that claim no more than the intervals do."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench.report._results.rows import ELSEWHERE, scene_of
from workbench.report._results.statistics import beats, interval, own_scores, time_ratio
from workbench.report._text.numbers import SCORE_NAMES, bracketed, decimals, duration, listed, ratio
from workbench.report._text.tables import label_of, shown_lines

_MOST_NAMES = 5


def findings(root: xr.Dataset, summary: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Each scenario's title, and what it shows."""
    found = []
    for scenario, lines in shown_lines(summary).items():
        scene = scene_of(root, scenario)
        for line in lines:
            line |= {"at": list(scene.method.values).index(line["method"]), "label": label_of(line)}
        whole = [line for line in lines if line["ok"] == line["series"]]
        rivals = [line for line in whole if line["method"] != line["floor"]]
        if scene.sizes["trial"] < 2:
            said = ["One series gives no intervals, so no row can be ranked."]
        else:
            said = [*_accuracy(scene, rivals), *_speed(scene, rivals), *_uncertainty(scene, whole)]
        if said := [*said, *_shortfalls(lines)]:
            found.append((scene.title.item(), said))
    return found


def _names(lines: list[Any], detail: Any = None) -> str:
    names = [line["label"] + (f" ({detail(line)})" if detail else "") for line in lines]
    if len(names) > _MOST_NAMES + 1:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} others"]
    return listed(names)


def _accuracy(scene: xr.Dataset, lines: list[Any]) -> Iterator[str]:
    ranked = sorted((r for r in lines if not np.isnan(r[r["score"]])), key=lambda r: r[r["score"]])
    if len(ranked) < 2:
        return
    leader, *others = ranked
    score = SCORE_NAMES[leader["score"]]
    errors = scene[leader["score"]].values
    fixed = decimals([leader[leader["score"]]])
    value = fixed(leader[leader["score"]])

    def gap(first: Any, second: Any) -> str:
        ends = interval(errors[first["at"]] - errors[second["at"]])
        return bracketed(*(fixed(end, "+").removeprefix("+") for end in ends))

    # The paper's own comparisons come first, as further rows would crowd them out.
    for one, other in combinations([r for r in lines if not np.isnan(r["quoted_rmse"])], 2):
        low, high = sorted((one, other), key=lambda line: line[line["score"]])
        names = f"Of the paper's rows, {one['label']} and {other['label']}"
        if beats(errors[low["at"]], errors[high["at"]]):
            yield f"{names} differ: the {score} of {low['label']} is lower by {gap(high, low)}."
        else:
            yield f"{names} cannot be told apart: their {score}s differ by {gap(high, low)}."
    aside = f"Apart from the floor, {leader['floor']}, " if leader["floor"] else ""
    if tied := [r for r in others if not beats(errors[leader["at"]], errors[r["at"]])]:
        yield (
            f"{aside + 'no' if aside else 'No'} row is clearly the most accurate. The lowest mean "
            f"{score}, {value}, is that of {leader['label']}, which these series do not tell apart "
            f"from {_names(tied)}."
        )
    else:
        yield (
            f"{aside + 'the' if aside else 'The'} most accurate row is {leader['label']}, with a "
            f"mean {score} of {value}. The next, {others[0]['label']}, is higher by "
            f"{gap(others[0], leader)}."
        )
    for base in [line for line in ranked if line["method"] == line["reference"]]:
        sides = {
            "lower": [r for r in ranked if beats(errors[r["at"]], errors[base["at"]])],
            "higher": [r for r in ranked if beats(errors[base["at"]], errors[r["at"]])],
        }
        parts = [f"{side} for {_names(rows)}" for side, rows in sides.items() if rows]
        if parts and others[1:]:
            yield f"Compared with {base['label']}, the {score} is {', and '.join(parts)}."


def _speed(scene: xr.Dataset, lines: list[Any]) -> Iterator[str]:
    here = [line for line in lines if ELSEWHERE not in scene.machine.values[line["at"]]]
    ranked = sorted((line for line in here if line["runtime"] > 0), key=lambda r: r["runtime"])
    if len(ranked) < 2:
        return
    leader, *others = ranked
    ratios = [time_ratio(scene, line["at"], leader["at"]) for line in others]
    opening = f"The least median time, {duration(leader['runtime'])}, is that of {leader['label']}"
    if any(np.isnan(low) for _, low, _ in ratios):
        yield f"{opening}; but the rows were not all timed together, so that has no interval."
    elif tied := [line for line, (_, low, _) in zip(others, ratios, strict=True) if low <= 1]:
        yield f"{opening}, which these series do not show to be faster than {_names(tied)}."
    else:
        yield f"{opening}. The next, {others[0]['label']}, takes {ratio(*ratios[0])} times as long."


def _uncertainty(scene: xr.Dataset, lines: list[Any]) -> Iterator[str]:
    if short := [r for r in lines if interval(scene.coverage.values[r["at"]])[2] < 0.95]:
        shares = _names(short, lambda line: f"{line['coverage']:.1%}")
        yield f"The 95% intervals hold the truth too seldom for {shares}."
    if "crps" in own_scores(scene):
        sides = {
            "passed by": [r["label"] for r in lines if r.get("rank_departure", np.nan) <= 1],
            "failed by": [r["label"] for r in lines if r.get("rank_departure", np.nan) > 1],
        }
        if parts := [f"{side} {listed(names)}" for side, names in sides.items() if names]:
            yield f"The calibration test is {', and '.join(parts)}."


def _shortfalls(lines: list[Any]) -> Iterator[str]:
    if partial := [line for line in lines if line["ok"] < line["series"]]:
        counts = _names(partial, lambda line: f"{line['ok']} of {line['series']}")
        yield f"Not ranked, having solved only some series or none: {counts}."
    if short := [line for line in lines if line["converged"] + line["capped"] < line["ok"]]:
        counts = _names(short, lambda r: f"{r['ok'] - r['converged'] - r['capped']} of {r['ok']}")
        yield f"Some solves did not converge, and are scored as they ended: {counts}."
