"""A Kalman smoother in 250-digit arithmetic, straight from the textbook's covariance form.

A free start is a variance of 1e60, and a variance of zero is 1e-80 where it must be inverted.
"""

import decimal
import math

import numpy as np

_VAGUE, _TINY = decimal.Decimal("1e60"), decimal.Decimal("1e-80")
_exactly = np.vectorize(decimal.Decimal, otypes=[object])


def _solved(matrix, right):
    """matrix^-1 right, and the log-determinant, for a positive definite matrix."""
    rows, log_determinant = np.hstack([matrix, right]), 0
    for k in range(len(rows)):
        log_determinant += float(abs(rows[k, k]).ln(decimal.Context(20)))
        rows[k] = rows[k] / rows[k, k]
        for i in {*range(len(rows))} - {k}:
            rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, len(rows) :], log_determinant


def smoothed(y, gain, noise, transition, drift, spread, first):
    """Means, sds and log-likelihood, for (N, P) y and parameters that are full matrices, with or
    without a time axis. `first` is a mean and a covariance, or None for a free start."""
    length, size = len(y), np.shape(transition)[-1]

    def each(values, axes=2):
        values = _exactly(np.asarray(values, float))
        return np.broadcast_to(values, (length, *values.shape[-axes:]))

    gain, noise, transition, spread = map(each, (gain, noise, transition, spread))
    drift, eye, total, history = each(drift, 1), _exactly(np.eye(size)), 0, []
    with decimal.localcontext(prec=250):
        if first is None:
            mean, covariance = 0 * eye[0], _VAGUE * eye
            total = size / 2 * math.log(2 * math.pi * 1e60)
        else:
            mean, covariance = (_exactly(np.asarray(part, float)) for part in first)
        for n, seen in enumerate(~np.isnan(y)):
            if n:
                mean = transition[n] @ mean + drift[n]
                covariance = transition[n] @ covariance @ transition[n].T + spread[n]
            covariance = (covariance + covariance.T) / 2 + _TINY * eye
            predicted = mean, covariance
            if seen.any():
                rows = gain[n][seen]
                surprise, cross = _exactly(y[n, seen]) - rows @ mean, rows @ covariance
                both = np.column_stack([surprise, cross])
                weighed, volume = _solved(cross @ rows.T + noise[n][np.ix_(seen, seen)], both)
                squares = float(surprise @ weighed[:, 0])
                total -= (squares + volume + seen.sum() * math.log(2 * math.pi)) / 2
                mean, covariance = (
                    mean + cross.T @ weighed[:, 0],
                    covariance - cross.T @ weighed[:, 1:],
                )
            history.append((*predicted, mean, covariance))
        means, variances = [mean], [covariance.diagonal()]
        for n in range(length - 2, -1, -1):
            (ahead, wide), (centre, narrow) = history[n + 1][:2], history[n][2:]
            slope = _solved(wide, transition[n + 1] @ narrow)[0].T
            mean = centre + slope @ (mean - ahead)
            covariance = narrow + slope @ (covariance - wide) @ slope.T
            means.append(mean)
            variances.append(covariance.diagonal())
    return np.array(means[::-1], float), np.sqrt(np.abs(np.array(variances[::-1], float))), total
