"""Which tones are in this noise, and when do they sound?

The signal is simulated: one tone throughout, and another that starts half way.
"""

import numpy as np

from workbench import analysis

fs = 128
time = np.arange(60 * fs) / fs
tones = np.sin(2 * np.pi * 10 * time) + (time > 30) * np.sin(2 * np.pi * 13 * time)
samples = tones + np.random.default_rng(0).normal(0, 2, len(time))

spectrum = analysis.spectrum(samples, fs, band=(5, 18))
print(spectrum.describe())
spectrum.plot().savefig("spectrum.png", dpi=80)
