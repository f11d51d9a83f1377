"""The result of `spectrum`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench._support.output import write_together
from workbench.analysis._spectral.mains import mains, peaks

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_STRETCHES_LISTED = 3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Amplitudes over time and frequency, with the settings that gave them.

    Attributes:
        time: (N,) the middle of each window, in seconds from the file's first sample.
        frequency: (F,) in Hz.
        amplitude: (N, F) of each sinusoid, in the unit of the signal.
        spectrogram: (N, F) the ordinary Hann spectrogram, on the same scale.
        observed: (N,) the fraction of each window's samples that are present. Where it is 0,
            `amplitude` only bridges the gap.
        blocks: the number of overlapping blocks in which the signal was solved.
        left_out: (start, stop, reason) in seconds, for each stretch that is "missing", "railed",
            "flat", "huge", or annotated as "bad".
    """

    time: np.ndarray = field(repr=False)
    frequency: np.ndarray = field(repr=False)
    amplitude: np.ndarray = field(repr=False)
    spectrogram: np.ndarray = field(repr=False)
    observed: np.ndarray = field(repr=False)
    fs: float
    unit: str
    channel: str
    prior: str
    band: tuple[float, float] | None
    window: int
    bins: int
    beta: float
    blocks: int
    converged: bool
    left_out: tuple[tuple[float, float, str], ...] = field(default=(), repr=False)

    def describe(self) -> str:
        """The settings, whether given or chosen, and the strongest frequency."""
        return "\n".join(
            [
                f"{self.channel or 'The signal'}: {len(self.time):,} windows at {self.fs:g} Hz, "
                f"{self.frequency[0]:g} to {self.frequency[-1]:g} Hz, {self.prior} prior.",
                f"window {self.window} ({self.window / self.fs:.3g} s), bins {self.bins} "
                f"({self.fs / self.bins:.3g} Hz apart), beta {self.beta:.4g}.",
                self._strongest(),
                *([f"Left out: {summarise(self.left_out)}."] if self.left_out else []),
            ]
        )

    def _strongest(self) -> str:
        seen = (self.observed > 0) & ~np.isnan(self.spectrogram[:, 0])
        level, typical = (np.median(a[seen], axis=0) for a in (self.spectrogram, self.amplitude))
        hum = mains(self.frequency, level, self.fs)
        loudest = np.argmax(typical)
        sentence = "The median amplitude is largest at {:.4g} Hz{}."
        if not hum[loudest]:
            return sentence.format(self.frequency[loudest], "")
        line = f", apart from a line at {self.frequency[loudest]:.4g} Hz that may be the mains"
        return sentence.format(self.frequency[np.argmax(typical * (peaks(level) & ~hum))], line)

    def to_xarray(self) -> xr.Dataset:
        """The dataset that `save` stores as spectrum.nc."""
        import xarray as xr

        plane = ("time", "frequency")
        unit = {"units": self.unit} if self.unit else {}
        settings = ("fs", "channel", "prior", "band", "window", "bins", "beta", "blocks")
        stretches = zip(("start", "stop", "reason"), zip(*self.left_out, strict=True), strict=False)
        return xr.Dataset(
            {
                "amplitude": (plane, self.amplitude, unit),
                "spectrogram": (plane, self.spectrogram, unit),
                "observed": ("time", self.observed),
                "converged": self.converged,
            }
            | {f"left_out_{name}": ("stretch", list(values)) for name, values in stretches},
            coords={
                "time": ("time", self.time, {"units": "s"}),
                "frequency": ("frequency", self.frequency, {"units": "Hz"}),
            },
            attrs={"format_version": FORMAT_VERSION}
            | {name: getattr(self, name) for name in settings if getattr(self, name)},
        )

    def plot(self) -> Figure:
        """The ordinary spectrogram above the estimate, on one colour scale.

        The colours run from under the background to the strongest rhythm, over 20 to 40 dB. Mains,
        drift under 1 Hz and the loudest 2% of moments do not set them. Without a band, the axis
        stops at 40 Hz unless the signal suggests otherwise; the caption says what is not shown.
        """
        from workbench.analysis._spectral.picture import spectrum_figure

        return spectrum_figure(self.to_xarray())

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write spectrum.nc and spectrum.png; if either fails, earlier ones are left whole."""
        return write_together(
            Path(folder),
            {
                "spectrum.nc": lambda path: self.to_xarray().to_netcdf(path, engine="h5netcdf"),
                "spectrum.png": lambda path: self.plot().savefig(path),
            },
        )


def summarise(stretches: Sequence[tuple[float, float, str]]) -> str:
    """(start, stop, reason) stretches in words, such as "railed from 20 to 22 s"."""
    phrases = []
    for reason in dict.fromkeys(reason for _, _, reason in stretches):
        spans = [(round(a, 2), round(b, 2)) for a, b, own in stretches if own == reason]
        if len(spans) <= _STRETCHES_LISTED:
            where = "from " + " and ".join(f"{a:.12g} to {b:.12g} s" for a, b in spans)
        else:
            total = round(sum(b - a for a, b, own in stretches if own == reason), 2)
            where = f"for {total:.12g} s in {len(spans):,} stretches, first at {spans[0][0]:.12g} s"
        phrases.append(f"{reason} {where}")
    return "; ".join(phrases)
