"""The picture of a spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from workbench._support import drawing
from workbench._support.drawing import labelled, panels
from workbench.analysis._spectral.mains import mains, near_mains, prominent

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 2000  # of an image; more than the picture has pixels
_ESTIMATES = {
    "group": "Spectrotemporal pursuit (amplitudes shrunk)",
    "low-rank": "Low-rank decomposition (amplitudes shrunk)",
    "oscillators": "Oscillators and their background",
    "multitaper": "Multitaper spectrogram",
}
_MARKS = {
    "missing": "0.45",
    "railed": "#D55E00",
    "flat": "#56B4E9",
    "huge": "#CC79A7",
    "bad": "#E69F00",
}
_LEAST_SHOWN = (20.0, 40.0)  # Hz: always, and unless the upper half of that is dark
_LEAST_RANGE = 20.0  # dB


def spectrum_figure(result: xr.Dataset) -> Figure:
    """Draw the dataset that spectrum.nc stores."""
    rhythms = [hz for hz in np.ravel(result.get("rhythm", [])) if not near_mains(hz)]
    figure, axes = panels(3 if rhythms else 2, 1, (9.0, 3.2))
    unit = result.amplitude.attrs.get("units", "").replace("uV", "\N{MICRO SIGN}V")
    frequency = result.frequency.values
    step = result.window / result.fs
    seen = (result.observed.values > 0) & ~np.isnan(result.spectrogram.values[:, 0])
    run = -(-len(seen) // _MOST_COLUMNS)
    if "prior" in result.attrs:
        ordinary, estimate = (
            _pooled(result[n].values, seen, run) for n in ("spectrogram", "amplitude")
        )
        label = drawing.decibel_label(unit)
    else:
        # A Hann taper gathers the noise of 1.5 steps of frequency.
        hann = result.spectrogram.values**2 / 2 / (1.5 * result.fs / result.bins)
        ordinary, estimate = (np.sqrt(_pooled(v, seen, run)) for v in (hann, result.psd.values))
        label = drawing.plain(f"power density (dB re 1 {unit or 'unit'}\N{SUPERSCRIPT TWO}/Hz)")
    begin = result.time.values[0] - (step - 1 / result.fs) / 2
    time = begin + (np.arange(len(ordinary)) + 0.5) * run * step
    end = begin + step * (len(seen) - 1 + result.observed.values[-1])
    end = np.max(result["left_out_stop"].values if "left_out_stop" in result else [], initial=end)

    # A taper that overhangs a gap or an end widens every line, so it has no say in the scales.
    drawn = ~np.isnan(ordinary[:, 0])
    whole = ndimage.binary_erosion(drawn, iterations=-(-result.bins // (2 * run * result.window)))
    cells = ordinary[whole if 3 * whole.sum() > drawn.sum() else drawn]
    hum = mains(frequency, np.median(cells, axis=0), result.fs)
    shown = len(frequency) if "band" in result.attrs else _visible(frequency, cells, hum)
    bottom, top = _colour_range(frequency[:shown], cells[:, :shown], hum[:shown])
    source = f": {result.channel}" if "channel" in result.attrs else ""
    titles = "Hann spectrogram", _ESTIMATES[result.attrs.get("prior") or result.method]
    for ax, title, values in zip(axes, titles, (ordinary, estimate), strict=False):
        labelled(ax, title + source, "time (s)", "frequency (Hz)")
        image = drawing.spectrum_image(ax, time, frequency[:shown], values[:, :shown], top)
        image.set_clim(bottom, top)
        ax.set(facecolor="0.88", xlim=(begin, end))
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)
        ax.set_title(ax.get_title("left"), loc="left", fontsize=10.5, pad=9)
        marks = _mark(ax, result)
    figure.colorbar(image, ax=axes[:2], label=label, pad=0.02, aspect=35, extend="both")
    if rhythms:
        _draw_rhythms(axes[2], result, rhythms, unit)
        axes[2].set_xlim(begin, end)
    if marks:
        axes[0].legend(
            handles=marks,
            loc="lower right",
            bbox_to_anchor=(1, 1.02),
            ncols=len(marks),
            frameon=False,
            fontsize=8.5,
            borderpad=0,
            handlelength=1,
        )
    notes = [f"{result.bins / result.fs:.3g} s taper, in steps of {step:.3g} s."]
    if marks:
        notes.append("Grey: left out." if not drawn.all() else "Bars: left out.")
    if shown < len(frequency):
        notes.append(f"Not shown: {frequency[shown]:.4g} to {frequency[-1]:.4g} Hz.")
    if hum[:shown].any():
        notes.append("The colours ignore the mains.")
    figure.supxlabel(" ".join(notes), fontsize=9, color="0.3")
    return figure


def _draw_rhythms(ax: Axes, result: xr.Dataset, rhythms: list[float], unit: str) -> None:
    run = -(-len(result.rhythm_time) // _MOST_COLUMNS)
    title = "Amplitudes and their 95% intervals"
    if (seconds := run * float(result.rhythm_time[1] - result.rhythm_time[0])) > 0.2:
        title += f", averaged over {seconds:.2g} s"
    labelled(ax, title, "time (s)", f"amplitude ({unit or 'signal unit'})")
    entries = []
    for hz, colour in zip(rhythms, drawing.PALETTE, strict=False):
        own = result[["rhythm_amplitude", "rhythm_amplitude_low", "rhythm_amplitude_high"]]
        own = own.sel(rhythm=hz).coarsen(rhythm_time=run, boundary="trim").mean()
        amplitude, low, high = own.values()
        ax.fill_between(own.rhythm_time, low, high, color=colour, alpha=0.25, linewidth=0)
        (line,) = ax.plot(own.rhythm_time, amplitude, colour, linewidth=1)
        entries.append((line, f"{hz:.3g} Hz"))
    ax.set_ylim(bottom=0)
    drawing.legend(ax, entries)


def _pooled(values: np.ndarray, seen: np.ndarray, run: int) -> np.ndarray:
    """Means of the windows that were `seen` in each `run` of them, or NaN if none was."""
    starts = np.arange(0, len(seen), run)
    counts = np.add.reduceat(seen, starts, dtype=float)
    sums = np.array([values[n : n + run][seen[n : n + run]].sum(axis=0) for n in starts])
    return sums / np.where(counts > 0, counts, np.nan)[:, None]


def _visible(frequency: np.ndarray, cells: np.ndarray, hum: np.ndarray) -> int:
    """How many frequencies hold every rhythm that could be seen, and most of the power."""
    often = np.where(hum, 0, np.quantile(cells, 0.98, axis=0))
    lit = drawing.decibels(often) > drawing.decibels(often.max()) - 0.75 * drawing.DECIBEL_RANGE
    rhythms = frequency[prominent(np.quantile(cells, 0.98, axis=0)) & lit]
    # Noise over a wide band may outweigh a rhythm without being of any interest.
    typical = np.median(cells, axis=0) ** 2
    power = np.cumsum(np.where(hum | (typical < 1e-2 * often.max() ** 2), 0, typical))
    bulk = frequency[np.searchsorted(power, 0.9 * power[-1])]
    dark = 1.25 * frequency[often >= 1e-2 * often.max()].max()
    highest = max(1.25 * rhythms.max(initial=bulk), np.clip(dark, *_LEAST_SHOWN))
    return max(int(np.searchsorted(frequency, highest, "right")), min(len(frequency), 16))


def _colour_range(frequency: np.ndarray, cells: np.ndarray, hum: np.ndarray) -> tuple[float, float]:
    """In dB, from under the background to the strongest rhythm. Neither the mains, the drift
    under 1 Hz, nor the loudest moments have a say."""
    brain = ~hum & (frequency >= min(1, frequency[-1] / 10))
    cells = cells[:, brain] if brain.any() else cells
    top = float(drawing.decibels(np.quantile(cells, 0.98, axis=0).max())) + 1
    background = float(drawing.decibels(np.median(cells, axis=0).min())) - 8
    return float(np.clip(background, top - drawing.DECIBEL_RANGE, top - _LEAST_RANGE)), top


def _mark(ax: Axes, result: xr.Dataset) -> list[Any]:
    """A bar along the top for each stretch that is left out, however short."""
    if "left_out_reason" not in result:
        return []
    starts, stops, reasons = (result[f"left_out_{n}"].values for n in ("start", "stop", "reason"))
    return [
        ax.broken_barh(
            np.column_stack([starts, stops - starts])[reasons == reason].tolist(),
            (1, 0.025),
            transform=ax.get_xaxis_transform(),
            color=colour,
            linewidth=0.6,
            label=reason,
            clip_on=False,
        )
        for reason, colour in _MARKS.items()
        if reason in reasons
    ]
