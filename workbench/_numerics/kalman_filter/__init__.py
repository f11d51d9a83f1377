"""The Kalman filter, forward in time, in square-root form: for `fis`, residuals and streams.

It takes variances that are zero, tiny, huge or infinite. `belief` and `time_update` are its two
steps, `passes` runs them over a series, and `two_filter` makes a smoother of them.
"""
