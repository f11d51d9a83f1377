"""The `learn` command: a thin layer over `readers` and `analysis`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from workbench.cli._files import Encoding, Out, Sheet, check_out, deliver, working

_SPIKES = (
    "Trials x bins, in the table's order or with a trial column; or (trial, time) rows, with the "
    "--by columns if trial numbers repeat."
)
_WHERE = (
    "Keep these rows, or with != the others. Repeated, it means either value of one column, and "
    "all of different columns."
)
_MISSING = "Codes for no outcome or no time. Without --correct-value, 0 and 1 apply to times alone."


def learn(
    file: Annotated[Path, Argument(help="A table with one row for each trial.")],
    correct: Annotated[str, Option(metavar="COLUMN", help="The outcomes.")],
    out: Out,
    rt: Annotated[str | None, Option(metavar="COLUMN", help="Reaction times, any unit.")] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A curve for each value; repeatable.")
    ] = None,
    spikes: Annotated[Path | None, Option(metavar="FILE", help=_SPIKES)] = None,
    chance: Annotated[float, Option(metavar="P", help="The chance of a right guess.")] = 0.5,
    level: Annotated[float, Option(metavar="P", help="The interval's probability.")] = 0.95,
    learning: Annotated[
        str, Option(metavar="smooth|abrupt", help="A random walk, or rare jumps.")
    ] = "smooth",
    method: Annotated[str, Option(metavar="NAME", help="Such as admm; grid is exact.")] = "grid",
    sheet: Sheet = None,
    encoding: Encoding = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help=_WHERE),
    ] = None,
    trial: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Numbers or dates to sort by; repeatable.")
    ] = None,
    missing: Annotated[list[str] | None, Option(metavar="A,B", help=_MISSING)] = None,
    correct_value: Annotated[
        list[str] | None, Option(metavar="VALUE", help="The outcome that is correct; repeatable.")
    ] = None,
) -> None:
    """Estimate learning curves: curve.csv, fit.nc and curve.png."""
    from workbench import analysis
    from workbench.readers._formats.detect import open_table
    from workbench.readers._trials.spikes import open_spikes
    from workbench.readers._trials.trials import trials_in

    check_out(out, ["curve.csv", "fit.nc", "curve.png"], [file, spikes])
    codes = [code for given in missing or () for code in given.split(",")]
    table = open_table(file, [correct], sheet, encoding)
    trials = trials_in(table, correct, rt, by or (), where or (), trial, codes, correct_value)
    fired = None if spikes is None else open_spikes(spikes, encoding)
    with working(" with ".join(str(path) for path in (file, spikes) if path)) as progress:
        result = analysis.learn(
            trials,
            correct,
            rt=rt,
            by=by or (),
            spikes=fired,
            chance=chance,
            level=level,
            learning=learning,
            method=method,
            progress=progress,
        )
    deliver(result, out)
