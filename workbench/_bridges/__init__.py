"""Problems and estimates in the terms of other libraries: PyMC and ArviZ."""
