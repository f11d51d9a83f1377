"""The Kalman filter, in square-root information form: for `fis`, residuals and streams.

What is known of x is a triangle of equations, R x = z + unit noise, so its precision is R' R
(Bierman, Factorization Methods for Discrete Sequential Estimation). Variances may be zero, tiny,
huge or infinite. `belief` has the measurement update and `time_update` the other; `passes` runs
them over a series, and `two_filter` makes a smoother of them.
"""
