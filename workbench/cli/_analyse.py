"""The subcommands for a lab's own files: thin layers over `readers` and `analysis`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Out = Annotated[Path, Option(metavar="DIR", help="Where to write.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Of a workbook with several.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1250.")]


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

    _check_out(out, ["curve.csv", "fit.nc", "curve.png"], [file, spikes])
    trials = readers.read_trials(file, correct, rt, by or (), sheet=sheet, encoding=encoding)
    fired = None if spikes is None else readers.read_spikes(spikes, encoding=encoding)
    with _working(" with ".join(str(path) for path in (file, spikes) if path)) as progress:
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
    _deliver(result, out)


def spectrum(
    file: Annotated[Path, Argument(help="A recording.")],
    out: Out,
    fs: Annotated[float | None, Option(metavar="HZ", help="If the file states none.")] = None,
    channel: Annotated[str | None, Option(metavar="NAME", help="If there are several.")] = None,
    prior: Annotated[str, Option(metavar="group|low-rank", help="On the changes.")] = "group",
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="The frequencies to keep.")
    ] = None,
    window: Annotated[int | None, Option(metavar="P", help="Samples between estimates.")] = None,
    bins: Annotated[int | None, Option(metavar="K", help="Frequencies are fs / K apart.")] = None,
    beta: Annotated[float | None, Option(metavar="B", help="Larger is smoother.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
) -> None:
    """Estimate a time-frequency spectrum: spectrum.nc and spectrum.png."""
    from workbench import analysis, readers

    _check_out(out, ["spectrum.nc", "spectrum.png"], [file])
    recording = readers.read_recording(file, channel, fs, sheet=sheet, encoding=encoding)
    with _working(str(file)) as progress:
        result = analysis.spectrum(
            recording,
            prior=prior,
            band=band,
            window=window,
            bins=bins,
            beta=beta,
            progress=progress,
        )
    _deliver(result, out)


def _deliver(result: Any, out: Path) -> None:
    written = result.save(out)
    print(result.describe())
    print(f"Wrote {', '.join(map(str, written))}.")


def _check_out(out: Path, names: Sequence[str], inputs: Sequence[Path | None]) -> None:
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out {out} is a file; give a folder.")
    for target in (out / name for name in names):
        if target.exists() and any(p and p.exists() and p.samefile(target) for p in inputs):
            raise ValueError(
                f"{target} is the input, and would be overwritten; give another --out."
            )


@contextmanager
def _working(source: str) -> Iterator[Callable[[float], None]]:
    """Show progress, and name the file in any refusal."""
    from workbench._support.progress import progress_bar

    with progress_bar() as bar:
        task = bar.add_task(source, total=1)
        try:
            yield lambda done: bar.update(task, completed=done)
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from error
