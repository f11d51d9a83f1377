"""Write the simulated example files of this folder."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

from simulators import spectra


def main() -> None:
    rng = np.random.default_rng(0)
    folder = Path(__file__).parent
    sessions = []
    for subject, midpoint in [("A", 25), ("B", 50)]:
        skill = 2.5 * special.expit((np.arange(80) - midpoint) / 6)
        correct = rng.random(80) < special.expit(skill)
        rt = np.exp(rng.normal(-0.2 - skill / 5, 0.25)).round(3)
        sessions.append(pd.DataFrame({"subject": subject, "correct": correct * 1, "rt": rt}))
    pd.concat(sessions).to_csv(folder / "trials.csv", index=False)

    samples = signal.decimate(spectra.alpha_onset(rng)[0].measurement.signal, 4)
    header = f"# Sampling rate: {spectra.EEG_FS / 4:g} Hz\nO1 (uV)"
    np.savetxt(folder / "eeg.csv", samples, "%.2f", header=header, comments="")


if __name__ == "__main__":
    main()
