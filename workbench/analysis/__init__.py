"""Two whole jobs, from data to a result with its picture: `learn` and `spectrum`."""

from workbench.analysis._learn import learn
from workbench.analysis._learning import Learning
from workbench.analysis._spectra import Spectrum
from workbench.analysis._spectrum import spectrum

__all__ = ["Learning", "Spectrum", "learn", "spectrum"]
