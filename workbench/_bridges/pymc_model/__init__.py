"""A problem as a PyMC model. Importing any module here loads PyMC."""
