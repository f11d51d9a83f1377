"""The result of `spectrum`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench._support.output import write_together
from workbench.analysis._spectral.mains import mains, near_mains, peaks

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_STRETCHES_LISTED = 3
_SETTINGS = (
    "method",
    "fs",
    "channel",
    "prior",
    "band",
    "window",
    "bins",
    "beta",
    "blocks",
    "tapers",
)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power and amplitude over time and frequency, with the settings that gave them.

    Attributes:
        time: (N,) the middle of each window, in seconds from the file's first sample.
        frequency: (F,) in Hz.
        psd: (N, F) the one-sided power spectral density, in the signal's unit squared per Hz. A
            row's sum, times the step of frequency, is the power in the band. It is NaN where the
            spectrogram is.
        amplitude: (N, F) of each sinusoid, in the unit of the signal. Pursuit's are shrunk towards
            zero. Those of oscillators are zero but at the rhythms.
        spectrogram: (N, F) the ordinary Hann spectrogram, on the scale of `amplitude`.
        rhythms: from oscillators, a Dataset over `time`, in seconds, and `rhythm`, each named by
            its central frequency in Hz. A rhythm is `amplitude` times the cosine of `phase`, and
            has a `frequency` at each time. `amplitude_low` and `amplitude_high` bound a 95%
            interval. The times are those of the samples, of which a band may skip some.
        observed: (N,) the fraction of each window's samples that are present. Where it is 0,
            `amplitude` only bridges the gap.
        blocks: the number of overlapping blocks in which pursuit solved the signal.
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
    prior: str | None
    band: tuple[float, float] | None
    window: int
    bins: int
    beta: float | None
    blocks: int | None
    converged: bool
    left_out: tuple[tuple[float, float, str], ...] = field(default=(), repr=False)
    method: str = "pursuit"
    psd: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    rhythms: xr.Dataset | None = field(default=None, repr=False)
    tapers: int | None = None

    def describe(self) -> str:
        """The settings, whether given or chosen, and the rhythms or the strongest frequency."""
        method = self.method
        if self.prior:
            method += f" with the {self.prior} prior and beta {self.beta:.4g} (amplitudes shrunk)"
        elif self.tapers:
            method += f" with {self.tapers} tapers"
        return "\n".join(
            [
                f"{self.channel or 'The signal'}: {len(self.time):,} windows at {self.fs:g} Hz, "
                f"{self.frequency[0]:g} to {self.frequency[-1]:g} Hz, by {method}.",
                f"window {self.window} ({self.window / self.fs:.3g} s), bins {self.bins} "
                f"({self.fs / self.bins:.3g} Hz apart).",
                self._strongest() if self.rhythms is None else self._listed(self.rhythms),
                *([f"Left out: {summarise(self.left_out)}."] if self.left_out else []),
            ]
        )

    def _listed(self, rhythms: xr.Dataset) -> str:
        lines = [
            f"A rhythm at {hz:.3g} Hz{' may be the mains, and' if near_mains(hz) else ''} has a "
            f"median amplitude of {np.median(amplitude):.3g} {self.unit}".rstrip()
            + "."
            for hz, amplitude in zip(rhythms.rhythm.values, rhythms.amplitude.values.T, strict=True)
        ]
        return "\n".join(lines) or "No rhythm stands out from the background."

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
        """The dataset that `save` stores as spectrum.nc.

        It holds `rhythms` as rhythm_amplitude, rhythm_phase and so on, over rhythm_time.
        """
        import xarray as xr

        plane = ("time", "frequency")
        unit = {"units": self.unit} if self.unit else {}
        density = {"units": f"{self.unit}^2/Hz"} if self.unit else {}
        shrunk = {"long_name": "shrunk amplitude"} if self.method == "pursuit" else {}
        stretches = zip(("start", "stop", "reason"), zip(*self.left_out, strict=True), strict=False)
        dataset = xr.Dataset(
            {
                "amplitude": (plane, self.amplitude, unit | shrunk),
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
            | {name: getattr(self, name) for name in _SETTINGS if getattr(self, name)},
        )
        if self.psd.size:
            dataset["psd"] = plane, self.psd, density
        if self.rhythms is not None:
            dataset.update(self.rhythms.rename({n: f"rhythm_{n}" for n in ("time", *self.rhythms)}))
        return dataset

    def plot(self) -> Figure:
        """The ordinary spectrogram above the estimate, on one colour scale, and any rhythms.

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
