"""Each method's colour and marker. The marker alone tells it from the others, as in grey print."""

import re
import string
import zlib
from collections.abc import Collection, Iterable
from itertools import cycle
from typing import Any

import xarray as xr

from workbench._support.drawing import PALETTE

Look = dict[str, Any]
_FILLED, _OPEN = "full", "none"
# Kindred methods have kindred colours, or one shape both filled and open.
_BUILT_IN = {
    "admm": ("#0072B2", "o", _FILLED),
    "admm-converged": ("#56B4E9", "^", _FILLED),
    "condat": ("#00A6D6", "o", _OPEN),
    "irls": ("#003F66", "+", _FILLED),
    "spectrum": ("#5A7FDB", "d", _OPEN),
    "ep": ("#A50F15", "*", _FILLED),
    "ep-averaged": ("#E0524A", "*", _OPEN),
    "laplace": ("#999933", "X", _FILLED),
    "fis": ("#E69F00", "s", _FILLED),
    "fis-matched": ("#D55E00", "v", _FILLED),
    "fis-averaged": ("#B87A00", "s", _OPEN),
    "fis-em": ("#FF7F2A", "p", _FILLED),
    "extended": ("#8C5A2B", "d", _FILLED),
    "unscented": ("#C2A15A", "p", _OPEN),
    "grid": ("#000000", "x", _FILLED),
    "smc": ("#009E73", "D", _FILLED),
    "smc-smoother": ("#1B9E3E", "D", _OPEN),
    "smc-guided": ("#332288", "<", _FILLED),
    "particle-gibbs": ("#0B5D4B", ">", _FILLED),
    "pmmh": ("#44AA99", ">", _OPEN),
    "pymc": ("#CC79A7", "P", _FILLED),
    "numpyro": ("#AA4499", "P", _OPEN),
    "mclmc": ("#7A1F5C", "X", _OPEN),
    "advi": ("#8E7CC3", "^", _OPEN),
    "advi-full-rank": ("#5E3C99", "v", _OPEN),
    "pathfinder": ("#607D8B", "<", _OPEN),
    "oscillators": ("#6B8E23", "1", _FILLED),
    "spectrogram": ("#555555", "2", _FILLED),
    "multitaper": ("#B5651D", "|", _FILLED),
}
_SPARE = ("#882255", "#777777", "#2E8B57", "#B8860B", "#4B0082", "#008B8B")
# All dark, so that in grey they stand out from the frontier.
_OUTSIDERS = ("#E8112D", "#6B3E0B", "#9B30FF", "#3B7A00", "#00474F", "#D0007A")


def styles(
    names: Iterable[str], floors: Collection[str] = (), outsiders: Collection[str] = ()
) -> dict[str, Look]:
    """Each name's arguments for `plot`. A floor is black.

    A built-in method's are always the same. A user's follow from its name: its marker is its first
    letter that no other has taken. Any further row of an experiment borrows a shape that is idle.
    """
    unique = list(dict.fromkeys(names))
    idle = [look[1:] for name, look in _BUILT_IN.items() if name not in unique and name != "grid"]
    # Phrases, such as "dual residual", are no methods, and so may have the methods' colours.
    are_phrases = all(" " in name and "[" not in name for name in unique)
    spare = cycle(PALETTE if are_phrases else _SPARE)
    chosen: dict[str, tuple[str, ...]] = {}
    for name in unique:
        taken = {each for look in chosen.values() for each in look}
        if name in _BUILT_IN and name not in outsiders:
            chosen[name] = _BUILT_IN[name]
        elif name not in outsiders and idle:
            chosen[name] = next(spare), *idle.pop(0)
        else:
            first = zlib.crc32(name.encode()) % len(_OUTSIDERS)
            colours = _OUTSIDERS[first:] + _OUTSIDERS[:first]
            letters = re.findall("[A-Z]", name.upper() + string.ascii_uppercase)
            markers = [rf"$\mathbf{{{letter}}}$" for letter in letters]
            chosen[name] = _first_free(colours, taken), _first_free(markers, taken), _FILLED
    return {
        name: {"color": "black" if name in floors else colour, "marker": marker, "fillstyle": fill}
        for name, (colour, marker, fill) in chosen.items()
    }


def _first_free(choices: Collection[str], taken: Collection[str]) -> str:
    return min(choices, key=taken.__contains__)


def looks_of(root: xr.Dataset) -> tuple[dict[str, str], dict[str, Look]]:
    """Each row's curve and style, which are the same in every scenario and under any name."""
    curves, keys = {}, {}
    holders: dict[str, str] = {}
    for at, name in enumerate(map(str, root.method.values)):
        # Where a row is not listed, its family is its whole name.
        family = min(filter(None, root.family.values[:, at]), key=len, default=name)
        swept = max(root.swept.values[:, at], key=len)
        curve = re.sub(rf" \[{re.escape(swept)}=[^]]*\]+", "", name) if swept else name
        curves[name] = family if swept and curve == name else curve
        # Two runs' rows of one name must still look different.
        first = holders.setdefault(family, curves[name]) == curves[name]
        keys[name] = family if first else f"{family}: {curves[name]}"
    solved = root.method.values[(root.status.values == "ok").any(axis=(0, 2))]
    outsiders = root.method.values[root.outsider.values.any(axis=0)]
    looks = styles([keys[n] for n in solved], list(root.floor.values), [keys[n] for n in outsiders])
    return curves, {name: looks[keys[name]] for name in solved}
