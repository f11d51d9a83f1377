"""Read a lab's own files: text, xlsx, .mat, .npy, EDF, BDF, WAV, EEGLAB, BrainVision and FIF.

Whatever is wrong or ambiguous raises `ValueError` with the file, the place and the remedy.
Whatever had to be interpreted is said in a warning.
"""

from workbench.readers._recordings.recording import Recording, read_recording
from workbench.readers._trials.spikes import read_spikes
from workbench.readers._trials.trials import read_trials

__all__ = ["Recording", "read_recording", "read_spikes", "read_trials"]
