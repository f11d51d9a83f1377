"""Write a result's files so that a failure spoils none that were there, and text stays text."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?$)\s*[=+@-]|[\t\r]")


def write_together(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> list[Path]:
    """Write every file aside, and only then move them all into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    targets = [folder / name for name in writers]
    for target in targets:
        if target.is_dir():
            raise ValueError(f"{target} is a folder; move it, or write somewhere else.")
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as aside:
        for name, write in writers.items():
            write(Path(aside, name))
        return [Path(aside, target.name).replace(target) for target in targets]


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which an apostrophe stands before any text that a spreadsheet would run."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = frame.map(guarded).rename(columns=guarded)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")
