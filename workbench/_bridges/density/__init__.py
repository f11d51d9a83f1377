"""A problem as one log density on a flat vector. Importing any module here loads PyMC."""
