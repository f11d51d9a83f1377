"""The smoother of a scalar state, in precisions, so that a vague or free start costs no digits."""

import math

import numpy as np

from workbench._numerics.compiled import inner, inner_inlined, kernel
from workbench._numerics.family import GAIN, OFFSET, QUADRATIC, WEIGHT, Y, summed_slopes
from workbench._numerics.proximal import safeguarded_prox

_MOST_GROWTH = 1e3  # of a rounding error, on the way back
_LOG_2_PI = math.log(2 * math.pi)


@kernel
def smooth(
    observed: tuple[np.ndarray, np.ndarray, np.ndarray],
    steps: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: tuple[float, float],
    lag: int,
    states: np.ndarray,
    sd: np.ndarray,
) -> float:
    """Fill the (N,) `states` and `sd`, and return the log-likelihood if all losses are Gaussian.

    `observed` is (codes, forms, table); `steps` has the transitions, means and variances, each
    (1 or N - 1,); `first` is a mean and a variance. The result is not finite where this way
    fails: if a variance is zero, a filtering density has no mode, or digits would be lost.
    """
    codes, forms, table = observed
    carries, drifts, links = steps[0], steps[1], np.empty(len(steps[2]))
    for n in range(len(links)):
        links[n] = 1 / steps[2][n]
    length, linear = len(states), True
    for c in range(len(codes)):
        linear &= codes[c, QUADRATIC] != 0
    filtered = np.empty((length if lag < length else 0, 2))
    mean, precision = first[0], 1 / first[1]
    # Twice the log-likelihood is total + log(product), which spares a logarithm at each time.
    total, product, growth = (0.0, precision, 1.0) if precision else (_LOG_2_PI, 1.0, 1.0)
    for n in range(length):
        if not linear:
            mean, precision = _at_mode(codes, forms, table, n, mean, precision)
        for c in range(len(codes) if linear else 0):
            weight = table[c, WEIGHT, n]
            if weight:
                gain, y = table[c, GAIN, n], table[c, Y, n] - table[c, OFFSET, n]
                surprise, kept = y - gain * mean, 1.0
                if gain:
                    spread = 1 / (precision + weight * gain * gain)
                    kept = precision * spread
                    # A weighted mean, so that a wild prediction is forgotten without cancelling.
                    mean = kept * mean + weight * gain * spread * y
                    precision += weight * gain * gain
                total -= weight * kept * surprise * surprise + _LOG_2_PI
                total, product = _times(total, product, weight)
        if lag < length:
            filtered[n, 0], filtered[n, 1] = mean, 1 / precision
        # Store x_n given x_(n+1) and the data so far, as its intercept and variance.
        carry, drift, link = 0.0, 0.0, 1.0
        if n + 1 < length:
            carry, drift, link = _at(carries, n), _at(drifts, n), _at(links, n)
        variance = 1 / (precision + carry * carry * link)
        gain = carry * link * variance
        states[n], sd[n] = precision * variance * mean - gain * drift, variance
        mean, precision = carry * mean + drift, link * precision * variance
        total, product = _times(total, product, link * variance)
        growth = abs(gain) * max(growth, 1.0)
        if not (growth < _MOST_GROWTH and abs(mean) < np.inf):
            return np.nan
    settled = max(length - 1 - lag, 0)  # the states that do not see the end
    for n in range(settled + 1):
        last = n + lag if n < settled else length - 1
        mean, variance = states[last], sd[last]
        if n < settled:
            mean, variance = filtered[last, 0], filtered[last, 1]
        for m in range(last, n - 1, -1):
            if m < last:
                gain = _at(carries, m) * _at(links, m) * sd[m]
                mean, variance = states[m] + gain * mean, sd[m] + gain * gain * variance
            if m == n or n == settled:
                states[m], sd[m] = mean, math.sqrt(variance)
        if not variance < np.inf:
            return np.nan
    return 0.5 * (total + math.log(product))


@inner_inlined
def _at(values: np.ndarray, n: int) -> float:
    return values[np.uint64(min(n, len(values) - 1))]


@inner_inlined
def _times(total: float, product: float, factor: float) -> tuple[float, float]:
    product *= factor
    return (total, product) if 1e-100 < product < 1e100 else (total + math.log(product), 1.0)


@inner
def _at_mode(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, n: int, mean: float, precision: float
) -> tuple[float, float]:
    """The filtering density's mode and curvature; NaN if it has none."""
    for c in range(len(codes)):
        if table[c, WEIGHT, n] == np.inf:
            return np.nan, np.nan
    slope, curvature = summed_slopes(codes, forms, table, n, mean)
    if curvature == 0:
        return mean - slope / precision if slope else mean, precision
    if precision == 0 and not (
        summed_slopes(codes, forms, table, n, -1e100)[0] < -1e-200
        and summed_slopes(codes, forms, table, n, 1e100)[0] > 1e-200
    ):
        return np.nan, np.nan
    start = mean - slope / (precision + curvature)
    mode, curvature = safeguarded_prox(codes, forms, table, n, mean, precision, start)
    return mode, precision + curvature
