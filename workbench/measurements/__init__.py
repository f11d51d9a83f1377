"""Measurement models: negative log-likelihoods of (N, K) states. `+` joins modalities."""

from workbench.measurements._base import Joint, Measurement
from workbench.measurements._binomial import Binomial
from workbench.measurements._fourier import Fourier
from workbench.measurements._gaussian import Gaussian
from workbench.measurements._huber import Huber
from workbench.measurements._laplace import Laplace
from workbench.measurements._negative_binomial import NegativeBinomial
from workbench.measurements._poisson import Poisson
from workbench.measurements._spikes import Spikes
from workbench.measurements._student import StudentT
from workbench.measurements._volatility import Volatility
from workbench.measurements._von_mises import VonMises

__all__ = [
    "Binomial",
    "Fourier",
    "Gaussian",
    "Huber",
    "Joint",
    "Laplace",
    "Measurement",
    "NegativeBinomial",
    "Poisson",
    "Spikes",
    "StudentT",
    "Volatility",
    "VonMises",
]
