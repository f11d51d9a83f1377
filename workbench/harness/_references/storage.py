"""A scenario's file of references: NumPy arrays, under a digest of each series' data and model."""

from __future__ import annotations

import io
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from workbench._support.errors import Declined
from workbench._support.output import write_together
from workbench.harness._export import content_digest
from workbench.harness._scoring.distances import QUANTILES, Summary

if TYPE_CHECKING:
    from workbench import Problem

FORMAT_VERSION = 1
_NONE = "no reference"
_STEPS = 1000  # to which quantiles are rounded, from the median to the furthest


def opened(file: str | PathLike[str]) -> Any:
    """The arrays of a file that `store_references` wrote. Any other file is refused."""
    try:
        stored = np.load(file)
        version = int(stored["format_version"])
    except (OSError, EOFError, ValueError, LookupError, BadZipFile):
        raise ValueError(
            f"{file} is damaged, or is no file of references; delete it, or name another."
        ) from None
    if version != FORMAT_VERSION:
        raise ValueError(f"{file} has format_version {version}; upgrade the package.")
    return stored


def stored_reference(file: str | PathLike[str] | None, problem: Problem) -> Summary | None:
    """The file's reference for this very problem, if it has one.

    Raises `Declined` if none could be found when the file was made, which spares a long search.
    """
    if file is None or not Path(file).is_file():
        return None
    with opened(file) as stored:
        prefix = content_digest(problem) + "/"
        own = {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
    if _NONE in own:
        raise Declined(f"None was found when {Path(file).name} was made.")
    found = {name: values.astype(float) for name, values in own.items() if "/" not in name}
    for name in found:
        if name.startswith(QUANTILES):
            found[name] = own[f"{name}/median"] + own[f"{name}/step"] * found[name].cumsum(axis=0)
    return found or None


def store_references(file: str | PathLike[str], references: Mapping[str, Summary]) -> None:
    """`references` maps the `content_digest` of each problem to its reference, or to {}."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for digest, summary in references.items():
        if not summary:
            arrays[f"{digest}/{_NONE}"] = True
            continue
        own: Summary = {}
        for name, values in summary.items():
            own |= _packed(name, values) if name.startswith(QUANTILES) else {name: values}
        # Single precision will do, unless the states lie very many sds from zero.
        coarse = (np.abs(summary["state"]).max(axis=0) <= 1e3 * summary["sd"].max(axis=0)).all()
        for name, values in own.items():
            shrink = coarse and values.dtype == float and values.ndim > 0
            arrays[f"{digest}/{name}"] = values.astype(np.float32) if shrink else values
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    path = Path(file)
    write_together(path.parent, {path.name: lambda aside: aside.write_bytes(stream.getvalue())})


def _packed(key: str, quantiles: np.ndarray) -> dict[str, np.ndarray]:
    """Whole steps between neighbours compress well. A point mass at the median stays exact."""
    median = quantiles[len(quantiles) // 2]
    step = (np.abs(quantiles - median).max(axis=0) / _STEPS).astype(np.float32)
    steps = np.rint((quantiles - median) / np.where(step > 0, step, 1))
    rises = np.diff(steps, axis=0, prepend=0).astype(np.int16)
    return {key: rises, f"{key}/median": median, f"{key}/step": step}
