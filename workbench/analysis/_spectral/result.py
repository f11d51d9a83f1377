"""The result of `spectrum`."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from workbench._support.output import write_together

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Amplitudes over time and frequency, with the settings that gave them.

    Attributes:
        time: (N,) the middle of each window, in seconds from the first sample.
        frequency: (F,) in Hz.
        amplitude: (N, F) of each sinusoid, in the unit of the signal.
        spectrogram: (N, F) the ordinary Hann spectrogram, on the same scale.
        observed: (N,) the fraction of each window's samples that are present. Where it is 0,
            `amplitude` only bridges the gap.
        blocks: the number of overlapping blocks in which the signal was solved.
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

    def describe(self) -> str:
        """The settings, whether given or chosen, and the strongest frequency."""
        strongest = self.frequency[np.argmax(np.median(self.amplitude, axis=0))]
        return "\n".join(
            [
                f"{self.channel or 'The signal'}: {len(self.time):,} windows at {self.fs:g} Hz, "
                f"{self.frequency[0]:g} to {self.frequency[-1]:g} Hz, {self.prior} prior.",
                f"window {self.window} ({self.window / self.fs:.3g} s), bins {self.bins} "
                f"({self.fs / self.bins:.3g} Hz apart), beta {self.beta:.4g}.",
                f"The median amplitude is largest at {strongest:.4g} Hz.",
            ]
        )

    def to_xarray(self) -> xr.Dataset:
        """The dataset that `save` stores as spectrum.nc."""
        import xarray as xr

        plane, unit = ("time", "frequency"), {"units": self.unit} if self.unit else {}
        settings = ("fs", "channel", "prior", "band", "window", "bins", "beta", "blocks")
        return xr.Dataset(
            {
                "amplitude": (plane, self.amplitude, unit),
                "spectrogram": (plane, self.spectrogram, unit),
                "observed": ("time", self.observed),
                "converged": self.converged,
            },
            coords={
                "time": ("time", self.time, {"units": "s"}),
                "frequency": ("frequency", self.frequency, {"units": "Hz"}),
            },
            attrs={"format_version": FORMAT_VERSION}
            | {name: getattr(self, name) for name in settings if getattr(self, name)},
        )

    def plot(self) -> Figure:
        """The ordinary spectrogram above the estimate, on one colour scale."""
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
