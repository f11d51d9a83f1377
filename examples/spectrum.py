"""Which rhythms are in this noise, and how strong is each?

The signal is simulated: a steady tone and three spindles over 1/f noise, with a gap of 3 s.
"""

import numpy as np
from matplotlib import pyplot

from simulators.spectra import pink_noise
from workbench import analysis

fs = 100
time = np.arange(30 * fs) / fs
spindles = sum(25 * np.exp(-(((time - middle) / 0.5) ** 2)) for middle in (5, 12, 25))
samples = 6 * np.sin(2 * np.pi * 8.2 * time) + spindles * np.sin(2 * np.pi * 13 * time)
samples += 10 * pink_noise(np.random.default_rng(0), len(time), lowest=0.2 / fs)
samples[(time >= 17) & (time < 20)] = np.nan

figure, axes = pyplot.subplots(2, 2, figsize=(10, 6), sharex=True, layout="constrained")
*maps, curves = axes.flat
spectra = {}
for ax, method in zip(maps, ("multitaper", "pursuit", "oscillators"), strict=True):
    spectra[method] = found = analysis.spectrum(samples, fs, method=method, band=(2, 20))
    decibels = 10 * np.log10(found.psd.T)
    image = ax.pcolormesh(found.time, found.frequency, decibels, vmin=-5, vmax=25)
    ax.set(title=method, xlabel="time (s)", ylabel="frequency (Hz)")
figure.colorbar(image, ax=axes[0, 1], label="power density (dB re 1 µV²/Hz)")

print(spectra["oscillators"].describe())
rhythms = spectra["oscillators"].rhythms
for hz in rhythms.rhythm.values:
    rhythm = rhythms.sel(rhythm=hz)
    curves.plot(rhythm.time, rhythm.amplitude, label=f"{hz:.1f} Hz")
    curves.fill_between(rhythm.time, rhythm.amplitude_low, rhythm.amplitude_high, alpha=0.3)
curves.plot(time, spindles, "k:", label="true spindles")
curves.set(title="oscillators: 95% intervals", xlabel="time (s)", ylabel="amplitude (µV)")
curves.legend(ncols=3, loc="upper center", frameon=False, columnspacing=1)
curves.set_ylim(0, 37)
figure.savefig("spectrum.png", dpi=80)
