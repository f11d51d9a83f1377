"""What describes each row, read from variables so that it follows a row that is renamed or moved.

Results may have been through `sel`, `assign_coords` or `xr.concat`, or may lack the variables that
the first release did not store.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

Results = xr.DataTree | xr.Dataset
# The values of `left_out`, for a solve that the harness declined, and not its method. An unlisted
# one only pads the dataset: its row or its trial is no part of the scenario.
UNLISTED, NOT_ENTERED, TOO_SLOW = "unlisted", "not entered", "too slow"
ABSENT = "It is not entered in this scenario."  # the reason of an unlisted solve
# In a note, these words make the report label the row as a filter.
FILTER_ONLY = "filter only"
# The machine of estimates that were read from a file.
ELSEWHERE = "elsewhere"
STORED = " (stored)"  # ends the name of a stored row, beside the same row of a new run
ROW = ("scenario", "method")
SOLVE = (*ROW, "trial")
# The value of each variable where it is missing, by the dimensions that it should have.
_BLANKS: dict[tuple[str, ...], dict[str, Any]] = {
    ("scenario",): {
        **dict.fromkeys(["title", "reference", "floor", "scenario_family", "scenario_swept"], ""),
        **{"scenario_value": np.nan, "division": "", "scenario_description": ""},
    },
    ROW: {
        **dict.fromkeys(["row", "note", "family", "swept", "description"], ""),
        **dict.fromkeys(["swept_value", "quoted_rmse", "quoted_runtime", "cap", "place"], np.nan),
        **dict.fromkeys(["featured", "outsider", "stored", "stand_in"], False),
        **{"settings": "{}", "effort": np.nan},
    },
    SOLVE: {
        **dict.fromkeys(["machine", "traceback", "remark", "warnings"], ""),
        **{"status": "declined", "reason": ABSENT, "converged": False, "reused": False},
        **{"sitting": np.nan, "left_out": UNLISTED},
    },
}
# The first release's methods, and the default max_iter of those that had one.
_FIRST_CAPS = {"admm": 10_000, "admm-online": 1000, "cvxpy": 200, "irls": 2000, "laplace": 200}
_FIRST_METHODS = (
    *(*_FIRST_CAPS, "fis", "fis-matched", "grid", "multitaper", "pymc", "smc", "smc-guided"),
    *("spectrogram", "statsmodels"),
)


def root_of(results: Results) -> xr.Dataset:
    return results.to_dataset() if isinstance(results, xr.DataTree) else results


def migrated(root: xr.Dataset) -> xr.Dataset:
    """The root of any release, with the variables that today's has."""
    if "row" not in root:
        root = _with_row_variables(root)
    return root if "left_out" in root else _with_what_words_said(root)


def _with_what_words_said(root: xr.Dataset) -> xr.Dataset:
    """`left_out` and `stand_in`, which earlier releases had only in their reasons and notes."""
    reason = root.reason.fillna(ABSENT)
    left_out = blank = xr.full_like(reason, "", object)
    openings = {ABSENT: UNLISTED, "Not entered": NOT_ENTERED, "It was stopped": TOO_SLOW}
    for opening, kind in openings.items():
        left_out = left_out.where(~reason.str.startswith(opening), kind)
    note, remark = (root.get(name, blank).fillna("").astype(object) for name in ("note", "remark"))
    settings = root.settings.fillna("{}")
    stand_in = xr.apply_ufunc(is_stand_in, note + remark, settings, vectorize=True)
    return root.assign(left_out=left_out, stand_in=stand_in.any("trial"))


def _with_row_variables(root: xr.Dataset) -> xr.Dataset:
    """The row variables that the first release kept in its `settings` attribute."""
    listed = json.loads(root.attrs.get("settings", "{}"))

    def describe(scenario: str, name: str) -> tuple[Any, ...]:
        rows = listed.get(scenario, {})
        used = rows.get(name, {})
        cap = used.get("max_iter")
        method = used.get("method")
        chosen = method in _FIRST_CAPS and cap != _FIRST_CAPS[method]
        place = list(rows).index(name) if name in rows else np.nan
        outsider = bool(method) and method not in _FIRST_METHODS
        return name, float(place), json.dumps(used), float(cap) if chosen else np.nan, outsider

    cells = [[describe(s, str(m)) for m in root.method.values] for s in root.scenario.values]
    for n, name in enumerate(("row", "place", "settings", "cap", "outsider")):
        root = root.assign({name: (ROW, [[cell[n] for cell in row] for row in cells])})
    return root


def tidy(results: Results) -> xr.Dataset:
    """The root, with every describing variable present, filled, and over its own dimensions."""
    root = root_of(results)
    root = migrated(root.expand_dims([axis for axis in SOLVE if axis not in root.dims]))
    for axis in ROW:
        if (names := root.get_index(axis)).has_duplicates:
            twice = names[names.duplicated()][0]
            raise ValueError(f"{axis} {twice!r} appears twice; rename one, or use report.merge.")
    found = {
        name: (axes, _filled(root, name, axes, blank))
        for axes, blanks in _BLANKS.items()
        for name, blank in blanks.items()
    }
    root = root.assign(found)
    return root if root.rmse.dims == SOLVE else root.transpose(*SOLVE, ...)


def _filled(root: xr.Dataset, name: str, axes: tuple[str, ...], blank: Any) -> np.ndarray:
    sizes = {axis: root.sizes[axis] for axis in axes}
    given = root.variables.get(name, xr.Variable((), blank))
    spread = given.set_dims({**sizes, **given.sizes}).transpose(*axes, ...)
    # Joining datasets repeats a variable along the joined dimension, with gaps.
    values = spread.values.reshape(*sizes.values(), -1)
    present = ~pd.isna(values)
    first = np.take_along_axis(values, present.argmax(axis=-1)[..., None], -1)[..., 0]
    kind = object if isinstance(blank, str) else type(blank)
    return np.where(present.any(axis=-1), first, blank).astype(kind)


def scene_of(root: xr.Dataset, scenario: str) -> xr.Dataset:
    """One scenario of a tidy root, with the rows that are entered in it."""
    require_known("scenario", [scenario], root.scenario.values)
    scene = with_own_trials(root.sel(scenario=scenario))
    return scene.isel(method=(scene.left_out.values != UNLISTED).any(axis=1))


def with_own_trials(root: xr.Dataset) -> xr.Dataset:
    """Without the trials that only pad these scenarios to another's number."""
    run = (root.left_out.values != UNLISTED).reshape(-1, root.sizes["trial"]).any(axis=0)
    return root.isel(trial=run) if run.any() and not run.all() else root


def require_known(kind: str, names: Any, known: Any) -> None:
    for name in names:
        if name not in list(known):
            raise ValueError(f"{kind} {name!r} is unknown; choose from {', '.join(known)}.")


def renamed(
    families: Mapping[str, str], methods: Sequence[str] | None, labels: Mapping[str, str]
) -> dict[str, str]:
    """Old name -> new name of the chosen rows, in order, given each row's sweep or own name."""
    asked = [methods] if isinstance(methods, str) else methods
    if asked is not None and not len(asked):
        raise ValueError("methods is empty; name at least one, or leave it out.")
    known = dict.fromkeys(name for pair in families.items() for name in pair[::-1])
    require_known("method", [*(() if asked is None else asked), *labels], known)
    names = {}
    for wanted in families if asked is None else asked:
        for name, family in families.items():
            if wanted == name or (asked is not None and wanted == family):
                names[name] = labels.get(name, name.replace(family, labels.get(family, family), 1))
    new = list(names.values())
    for name in new:
        if new.count(name) > 1 or not name.strip():
            raise ValueError(
                f"labels would leave {new.count(name)} row(s) called {name!r}; "
                "give each a name of its own."
            )
    return names


def is_filter(note: str, settings: str) -> bool:
    """Whether a row estimates each state from the data up to it alone."""
    return FILTER_ONLY in note or json.loads(settings).get("lag") == 0


def is_stand_in(note: str, settings: str) -> bool:
    """Whether a row has another prior or view than its problem's, or a note that says so."""
    return "stand-in" in note or bool({"prior", "view"} & json.loads(settings).keys())


def marked(name: str, filters: bool) -> str:
    return f"{name} (filter)" if filters and "filter" not in name.lower() else name


def group_name(row: str) -> str:
    """A row's name as that of a netCDF group."""
    return "".join(
        f"%{ord(letter):02X}" if letter in "/%" or row in (".", "..") else letter for letter in row
    )
