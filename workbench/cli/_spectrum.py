"""The `spectrum` command: a thin layer over `readers` and `analysis`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from workbench.cli._files import Encoding, Out, Sheet, check_out, deliver, working


def spectrum(
    file: Annotated[Path, Argument(help="A recording.")],
    out: Out,
    fs: Annotated[float | None, Option(metavar="HZ", help="If the file gives none.")] = None,
    channel: Annotated[str | None, Option(metavar="NAME", help="Or its number, from 1.")] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="pursuit, oscillators or multitaper.")
    ] = "pursuit",
    prior: Annotated[
        str | None, Option(metavar="group|low-rank", help="Of pursuit; by default group.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="The frequencies to keep.")
    ] = None,
    window: Annotated[
        int | None, Option(metavar="P", help="Samples between estimates; by default K / 4.")
    ] = None,
    bins: Annotated[
        int | None, Option(metavar="K", help="Frequencies are fs / K apart; by default 0.5 Hz.")
    ] = None,
    beta: Annotated[float | None, Option(metavar="B", help="Larger smooths pursuit.")] = None,
    tapers: Annotated[int | None, Option(metavar="T", help="Of multitaper; by default 3.")] = None,
    start: Annotated[float | None, Option(metavar="S", help="Seconds from the beginning.")] = None,
    stop: Annotated[float | None, Option(metavar="S", help="Seconds from the beginning.")] = None,
    keep_artefacts: Annotated[
        bool, Option("--keep-artefacts", help="Keep railed, flat, huge and bad stretches.")
    ] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
) -> None:
    """Estimate a time-frequency spectrum: spectrum.nc and spectrum.png."""
    from workbench import analysis, readers

    check_out(out, ["spectrum.nc", "spectrum.png"], [file])
    recording = readers.read_recording(
        file,
        channel,
        fs,
        start=start,
        stop=stop,
        sheet=sheet,
        encoding=encoding,
        keep_bad=keep_artefacts,
    )
    with working(str(file)) as progress:
        result = analysis.spectrum(
            recording,
            method=method,
            prior=prior,
            band=band,
            window=window,
            bins=bins,
            beta=beta,
            tapers=tapers,
            keep_artefacts=keep_artefacts,
            progress=progress,
        )
    deliver(result, out)
