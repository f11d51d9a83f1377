"""What `workbench spectrum --method oscillators` reports, as a method."""

import numpy as np

from baselines.spectrum_command import coefficients
from workbench import Estimate, Problem, method


@method("oscillators", accepts="a Fourier measurement")
def oscillators(problem: Problem, rng: np.random.Generator) -> Estimate:
    """Stochastic oscillators over a 1/f background (Matsuda and Komaki, 2017), with nothing tuned.

    The phases are the spectrogram's, and the problem's prior and variance play no part.
    `analysis.spectrum` gives each rhythm's own amplitude, frequency and phase.
    """
    return coefficients(problem, method="oscillators")
