"""The Kalman smoother, and the posterior-mode filter that extends it to other measurements.

`scalar` and `dense` are quick, and each gives up where it would lose digits. `sweeps` takes the
rest: zero, tiny and huge variances. `modes` turns other measurements into Gaussian ones.
"""
