"""Time-frequency spectra of a recording."""
