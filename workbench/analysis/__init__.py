"""Two whole jobs, from data to a result with its picture: `learn` and `spectrum`."""

from workbench.analysis._curves.job import learn
from workbench.analysis._curves.result import Learning
from workbench.analysis._spectral.job import spectrum
from workbench.analysis._spectral.result import Spectrum

__all__ = ["Learning", "Spectrum", "learn", "spectrum"]
