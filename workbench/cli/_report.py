"""The subcommand that turns stored results into tables, figures and a page."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_MANY_SCENARIOS = 8


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Where results.nc is.")],
    methods: Annotated[str | None, Option(metavar="A,B", help="Only these rows, in order.")] = None,
    label: Annotated[
        list[str] | None, Option(metavar="OLD=NEW", help="Rename a row; repeatable.")
    ] = None,
    width: Annotated[
        str | None, Option(metavar="column|page|88mm", help="Set the figures for print.")
    ] = None,
    score: Annotated[
        str | None,
        Option(metavar="NAME", help="Rank a leaderboard by this, such as joint_distance."),
    ] = None,
    set_up_over: Annotated[
        int | None,
        Option(metavar="SERIES", help="Count set-up in its times, shared among so many series."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default the one DIR.")] = None,
) -> None:
    """Rebuild the tables, the figures and the page from results.nc alone, or merge several."""
    from workbench.report import merge, open_results
    from workbench.report._results.storage import as_bytes
    from workbench.report._write import rendered, show, store

    homes = [folder if folder.is_dir() else folder.parent for folder in folders]
    target = homes[0] if out is None else out
    if target.exists() and not target.is_dir():
        raise ValueError(f"--out {target} is a file; give a folder.")
    in_place = target.resolve() in [home.resolve() for home in homes]
    if in_place and len(folders) > 1:
        raise ValueError("Merged results need a folder of their own; give one with --out.")
    taken = not in_place and (target / "results.nc").exists()
    if taken and "merged" not in open_results(target).attrs:
        raise ValueError(f"{target} holds the results of a run; give another --out.")

    if in_place and methods is None and not label:
        results = open_results(folders[0])
    else:
        chosen = None if methods is None else _split(methods, ",")
        results = merge(folders, chosen, dict(map(_renaming, label or ())))
    if results.sizes["scenario"] > _MANY_SCENARIOS:  # the progress bar shows on a terminal alone
        print(f"Drawing {results.sizes['scenario']} scenarios, at a few seconds each.", flush=True)
    contents = rendered(results, width, score, set_up_over)
    # A run's own results.nc is never rewritten.
    page = store(({} if in_place else {"results.nc": as_bytes(results)}) | contents, target)[-1]
    show(results, score, set_up_over)
    print(f"\nWrote {page}.")


def _split(text: str, mark: str, most: int = 0) -> list[str]:
    """At each mark that is outside brackets, since a swept row is named like admm [rho=3]."""
    parts = re.split(rf"{mark}(?![^\[]*\])", text, maxsplit=most)
    return [part.strip() for part in parts if part.strip()]


def _renaming(text: str) -> tuple[str, str]:
    if len(pair := _split(text, "=", 1)) != 2:
        raise ValueError(f"--label is {text!r}; write it like fis=Smoother.")
    return pair[0], pair[1]
