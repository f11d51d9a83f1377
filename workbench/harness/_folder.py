"""A results folder: one run at a time writes to it, and what a run replaces is kept."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

CACHE, PREVIOUS = ".cache", "previous"
_EARLIER = "earlier"
_ASIDE = "writing-"
_ALWAYS = ("results.nc", "report.html", "table.md", "table.tex", "compact.tex", "table.csv")
# What says which run it was. Another's times, or its use of the cache, make no different run.
_SAME_ATTRIBUTES = ("experiment", "seed", "settings", "debug", "commit", "processor")
_SAME_VARIABLES = ("status", "rmse", "predictive_loss", "coverage", "width", "iterations")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system lets go of it when this process ends, however that is."""
    from filelock import FileLock, Timeout

    (folder / CACHE).mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / CACHE / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"another run is writing to {folder}; wait for it, or choose another --out."
        ) from None
    try:
        (folder / CACHE / ".gitignore").write_text("*\n")
        for left in (folder / CACHE).glob(f"{_ASIDE}*"):
            shutil.rmtree(left, ignore_errors=True)
        yield
    finally:
        lock.release()


def store(results: xr.DataTree, folder: Path, *, report: bool) -> bool:
    """Write the results, and say whether those of a different run went to previous/.

    All is written aside first, so that a full disk leaves the folder as it was.
    """
    from workbench.report import write
    from workbench.report._results.storage import save

    with tempfile.TemporaryDirectory(dir=folder / CACHE, prefix=_ASIDE) as name:
        aside = Path(name)
        save(results, aside)
        try:
            if report:
                write(results, aside)
        except OSError:
            raise
        except Exception:  # the scores are worth more than their report
            _move_in(results, aside, folder)
            raise
        return _move_in(results, aside, folder)


def _move_in(results: xr.DataTree, aside: Path, folder: Path) -> bool:
    new = sorted(file.name for file in aside.iterdir())
    for name in new:
        if (folder / name).is_dir():
            raise ValueError(f"{folder / name} is a folder; move it, or write somewhere else.")
    old = _written(folder)
    replaces = (folder / "results.nc").exists() and not _same(results, folder)
    if replaces:
        _keep(folder, [name for name in {*old, *new} if (folder / name).is_file()])
    for name in new:
        (aside / name).replace(folder / name)
    if "report.html" in new:
        (folder / CACHE / "written.json").write_text(json.dumps(new))
    else:
        (folder / CACHE / "written.json").unlink(missing_ok=True)
    return replaces


def _written(folder: Path) -> list[str]:
    """The last run's files, and not a user's own beside them."""
    try:
        return [*_ALWAYS, *json.loads((folder / CACHE / "written.json").read_text())]
    except (OSError, ValueError):  # as in a fresh clone; each of its figures has both forms
        figures = [f.stem for f in folder.glob("*.png") if f.with_suffix(".pdf").exists()]
        return [*_ALWAYS, *(stem + suffix for stem in figures for suffix in (".png", ".pdf"))]


def _same(results: xr.DataTree, folder: Path) -> bool:
    from workbench.report import open_results

    try:
        old = open_results(folder)
    except ValueError:
        return False
    return (
        old.groups == results.groups
        and all(old.attrs.get(name) == results.attrs.get(name) for name in _SAME_ATTRIBUTES)
        and all(
            name in old and old.dataset[name].equals(results.dataset[name])
            for name in _SAME_VARIABLES
            if name in results
        )
    )


def _keep(folder: Path, names: list[str]) -> None:
    """Move files to previous/, and what that held to previous/earlier/1, 2 and so on."""
    previous = folder / PREVIOUS
    previous.mkdir(exist_ok=True)
    if held := [f for f in previous.iterdir() if f.name not in (_EARLIER, ".gitignore")]:
        taken = [int(f.name) for f in previous.glob(f"{_EARLIER}/*") if f.name.isdecimal()]
        earlier = previous / _EARLIER / str(max(taken, default=0) + 1)
        earlier.mkdir(parents=True)
        for file in held:
            file.replace(earlier / file.name)
    (previous / ".gitignore").write_text("*\n")
    for name in names:
        (folder / name).replace(previous / name)
