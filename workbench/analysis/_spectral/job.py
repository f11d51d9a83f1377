"""From one channel to its power over time and frequency, with nothing to tune."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal.windows import dpss

from workbench import priors
from workbench._support import checks
from workbench.analysis._spectral.artefacts import Stretch, leave_out
from workbench.analysis._spectral.filtering import band_pass, spectrogram, thin
from workbench.analysis._spectral.fourier_grid import choose_grid
from workbench.analysis._spectral.pursuit import background, pursue, sharpened
from workbench.analysis._spectral.result import Spectrum, summarise
from workbench.analysis._spectral.rhythms import find_rhythms
from workbench.readers._recordings.recording import Recording, as_recording, covered, runs

_PRIORS = {"group": priors.GroupSparse, "low-rank": priors.LowRank}
_OPTIONS = {"pursuit": ("prior", "beta"), "oscillators": (), "multitaper": ("tapers",)}


def spectrum(
    signal: Any,
    fs: float | None = None,
    *,
    method: str = "pursuit",
    channel: str | None = None,
    prior: str | None = None,
    band: tuple[float, float] | None = None,
    window: int | None = None,
    bins: int | None = None,
    beta: float | None = None,
    tapers: int | None = None,
    start: float | None = None,
    stop: float | None = None,
    keep_artefacts: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Spectrum:
    """Estimate the power of each frequency in each window, beside the ordinary spectrogram.

    Railed, flat and huge stretches, and those annotated as bad, are left out with a warning. Then
    the offset and slow drift are removed. A long signal is solved in overlapping blocks, so the
    time taken is linear in its length. A gap under an eighth of the taper is filled by linear
    prediction for the filter and the spectrograms, but not for pursuit or oscillators.

    Args:
        signal: a vector of samples with NaN for missing, a data frame, a `readers.Recording` or
            an MNE `Raw`.
        fs: the sampling rate in Hz, unless the signal brings a rate or time stamps with it.
        method: "pursuit" for sharp lines; "oscillators" for each rhythm's amplitude, with an
            interval, its frequency and its phase; or "multitaper" for broadband power.
        channel: of a data frame or a `Raw` that has several.
        prior: of pursuit: "group", the default (few frequencies change), or "low-rank" (they
            change together).
        band: (low, high) in Hz, the frequencies to keep. All below them are analysed too, and by
            default all up to 40 Hz.
        window: P, the samples from one estimate to the next. By default a quarter of `bins`.
            However long it is, `psd` is the mean over it.
        bins: K, an even number; frequencies are fs / K apart. By default 0.5 Hz, if that suits.
        beta: of pursuit: the prior's weight on the whole signal, against half the squared error.
            By default sqrt(N) P / 2 times the typical background amplitude, for N observed
            windows. At each frequency it is scaled as the background there is.
        tapers: of multitaper: the number T of Slepian tapers, each of K samples; by default 3.
            Their time-bandwidth product NW is (T + 1) / 2, so a line is T + 1 frequencies wide.
        start, stop: the part to analyse, in seconds from the first sample.
        keep_artefacts: leave nothing out. A `Recording` has lost its bad stretches already, unless
            it was read with `keep_bad`.
        progress: called with the fraction done.
    """
    _check_options(method, prior=prior, beta=beta, tapers=tapers)
    recording = as_recording(signal, channel, fs, start, stop, keep_bad=keep_artefacts)
    asked = choose_grid(len(recording.samples), recording.fs, band, window, bins)
    grid = asked.widened()
    coarse = grid.thinned()
    samples, left_out = _usable(recording, keep_artefacts)
    seen = ~np.isnan(samples)
    starts = np.arange(grid.windows) * grid.window
    observed = np.add.reduceat(seen[: starts[-1] + grid.window], starts, dtype=int) / grid.window
    thinned = band_pass(samples, grid)
    ordinary = spectrogram(thinned, coarse)
    if np.isnan(ordinary).all():
        raise ValueError(
            f"signal has too many missing samples for windows of {grid.bins / grid.fs:.3g} s; "
            "give fewer bins (--bins), or take an unbroken part (--start, --stop)."
        )

    progress = progress or (lambda done: None)
    rhythms = None
    converged = True
    if method == "pursuit":
        prior = prior or "group"
        amplitude, beta, converged = pursue(
            thinned, thin(seen, grid.stride), ordinary, grid, _PRIORS[prior], beta, progress
        )
        psd = sharpened(spectrogram(thinned, coarse, density=True), amplitude)
    elif method == "oscillators":
        amplitude, rhythms = find_rhythms(recording, samples, grid, band, progress)
        expected = np.hypot(amplitude, background(ordinary))
        psd = sharpened(spectrogram(thinned, coarse, density=True), expected)
    else:
        tapers = tapers or 3
        slepians = _slepians(tapers, coarse.bins)
        amplitude = spectrogram(thinned, coarse, slepians)
        progress(0.5)
        psd = spectrogram(thinned, coarse, slepians, density=True)
    progress(1.0)
    kept = slice(asked.kept[0] - 1, asked.kept[-1])
    return Spectrum(
        time=recording.start + grid.middles / grid.fs,
        frequency=asked.kept * grid.resolution,
        amplitude=amplitude[:, kept],
        spectrogram=ordinary[:, kept],
        observed=observed,
        fs=grid.fs,
        unit=recording.unit,
        channel=recording.channel,
        prior=prior,
        band=None if band is None else (float(band[0]), float(band[1])),
        window=grid.window,
        bins=grid.bins,
        beta=None if beta is None else float(beta),
        blocks=len(grid.blocks()) if method == "pursuit" else None,
        converged=converged,
        left_out=left_out,
        method=method,
        psd=psd[:, kept],
        rhythms=rhythms,
        tapers=tapers,
    )


def _check_options(method: str, **options: Any) -> None:
    if method not in _OPTIONS:
        raise ValueError(f"method is {method!r}; choose from {', '.join(_OPTIONS)}.")
    for name, value in options.items():
        if value is not None and name not in _OPTIONS[method]:
            raise ValueError(f"{name} has no meaning for the method {method}; leave it out.")
    if options["prior"] not in (None, *_PRIORS):
        raise ValueError(f"prior is {options['prior']!r}; choose from {', '.join(_PRIORS)}.")
    if options["beta"] is not None:
        checks.single("beta", checks.positive("beta", options["beta"]))
    if options["tapers"] is not None:
        checks.whole("tapers", options["tapers"])


def _slepians(count: int, length: int) -> np.ndarray:
    if count + 1 >= length:
        raise ValueError(f"{count} tapers would span all frequencies; give fewer, or more bins.")
    return dpss(length, (count + 1) / 2, int(count))


def _usable(
    recording: Recording, keep_artefacts: bool
) -> tuple[np.ndarray, tuple[tuple[float, float, str], ...]]:
    """The samples without their artefacts, and those and the gaps in seconds."""

    def timed(stretches: list[Stretch]) -> tuple[tuple[float, float, str], ...]:
        zero = recording.start
        fs = recording.fs
        return tuple((zero + a / fs, zero + b / fs, reason) for a, b, reason in sorted(stretches))

    samples = recording.samples
    name = f"channel {recording.channel!r}" if recording.channel else "signal"
    missing = np.isnan(samples)
    if missing.all() or np.nanmax(samples) == np.nanmin(samples):
        raise ValueError(f"{name} is flat, so it has no spectrum; choose another.")
    if _only_rises(samples[~missing]):
        raise ValueError(f"{name} only rises, as a time axis or a counter does; choose another.")
    artefacts: list[Stretch] = []
    if not keep_artefacts:
        samples, artefacts = leave_out(samples, recording.fs, recording.unit)
    if np.count_nonzero(~np.isnan(samples)) < 0.02 * np.count_nonzero(~missing):
        raise ValueError(
            f"{name} is flat or railed almost throughout, so it has no spectrum; choose another, "
            "or give --keep-artefacts."
        )
    if artefacts:
        warnings.warn(
            f"{name} is {summarise(timed(artefacts))}. That is left out, unless you give "
            "--keep-artefacts.",
            stacklevel=3,
        )
    bad = missing & covered(recording, recording.bad)
    absent = {"bad": bad, "missing": missing & ~bad}
    gaps = [(int(a), int(b), reason) for reason, mask in absent.items() for a, b in runs(mask)]
    return samples, timed(artefacts + gaps)


def _only_rises(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.min() >= 0 and np.count_nonzero(steps) > 8)
