"""Gaussian approximations of a problem: linearisation, filters at the mode, and Gauss-Newton."""
