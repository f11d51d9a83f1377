"""The subcommand that turns stored results into tables, figures and a page."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def report(folder: Annotated[Path, Argument(metavar="DIR", help="Where results.nc is.")]) -> None:
    """Rebuild the tables, the figures and the page from results.nc alone."""
    from workbench.report import open_results, write
    from workbench.report._write import show

    results = open_results(folder)
    page = write(results, folder if folder.is_dir() else folder.parent)[-1]
    show(results)
    print(f"\nWrote {page}.")
