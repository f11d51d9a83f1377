"""The `learn` command: a thin layer over `readers` and `analysis`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from workbench.cli._files import Encoding, Out, Sheet, check_out, deliver, working


def learn(
    file: Annotated[Path, Argument(help="A table with one row for each trial.")],
    correct: Annotated[str, Option(metavar="COLUMN", help="The outcomes.")],
    out: Out,
    rt: Annotated[str | None, Option(metavar="COLUMN", help="Reaction times, any unit.")] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A curve for each value; repeatable.")
    ] = None,
    spikes: Annotated[
        Path | None, Option(metavar="FILE", help="Trials x bins, or (trial, time) rows.")
    ] = None,
    chance: Annotated[float, Option(metavar="P", help="The chance of a right guess.")] = 0.5,
    level: Annotated[float, Option(metavar="P", help="Of the interval.")] = 0.95,
    learning: Annotated[str, Option(metavar="smooth|abrupt", help="Its kind.")] = "smooth",
    method: Annotated[str, Option(metavar="NAME", help="Such as admm; grid is exact.")] = "grid",
    sheet: Sheet = None,
    encoding: Encoding = None,
) -> None:
    """Estimate learning curves: curve.csv, fit.nc and curve.png."""
    from workbench import analysis, readers

    check_out(out, ["curve.csv", "fit.nc", "curve.png"], [file, spikes])
    trials = readers.read_trials(file, correct, rt, by or (), sheet=sheet, encoding=encoding)
    fired = None if spikes is None else readers.read_spikes(spikes, encoding=encoding)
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
