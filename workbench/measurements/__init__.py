"""Measurement models: negative log-likelihoods of (N, K) states. `+` joins modalities."""

from workbench.measurements._base import Joint, Measurement
from workbench.measurements._counts import Binomial, Poisson
from workbench.measurements._fourier import Fourier
from workbench.measurements._gaussian import Gaussian
from workbench.measurements._heavy_tails import Huber, Laplace, StudentT
from workbench.measurements._spikes import Spikes

__all__ = [
    "Binomial",
    "Fourier",
    "Gaussian",
    "Huber",
    "Joint",
    "Laplace",
    "Measurement",
    "Poisson",
    "Spikes",
    "StudentT",
]
