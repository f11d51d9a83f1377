"""Convex losses and their conjugates, from their definitions, for arrays in extended precision.

`value` is zero at the loss's minimum, and `conjugate` is finite for slopes from `low` to `high`.
"""

import numpy as np


def _entropy(p):
    return p * np.log(np.where(p > 0, p, 1))


class Loss:
    low, high = -np.inf, np.inf
    smooth, counts, exact = True, False, False

    def nearest(self, x):
        """The nearest point at which the loss is finite."""
        return x

    def gap(self, x, slope):
        """Fenchel's gap, which is zero only if this is the loss's slope at x."""
        return self.value(x) + self.conjugate(slope) - slope * x


class Squares(Loss):
    def __init__(self, y, variance):
        self.y, self.variance, self.exact = y, variance, variance == 0
        self.smooth = not self.exact

    def nearest(self, x):
        return 0 * x + self.y if self.exact else x

    def value(self, x):
        return (x - self.y) ** 2 / (2 * self.variance or 1)

    def gap(self, x, slope):
        return self.value(x - self.variance * slope)


class Absolute(Loss):
    smooth = False

    def __init__(self, y, beta):
        self.y, self.low, self.high = y, -beta, beta

    def value(self, x):
        return self.high * np.abs(x - self.y)

    def gap(self, x, slope):
        return self.value(x) - slope * (x - self.y)


class Rising(Absolute):
    def __init__(self, beta):
        self.y, self.high = 0, beta

    def nearest(self, x):
        return np.maximum(x, 0)


class Huber(Loss):
    def __init__(self, y, scale, threshold):
        self.y, self.scale, self.threshold = y, scale, threshold
        self.low, self.high = -threshold / scale, threshold / scale

    def value(self, x):
        r, corner = np.abs(x - self.y) / self.scale, self.threshold
        return np.where(r < corner, r * r / 2, corner * (r - corner / 2))

    def conjugate(self, slope):
        return slope * self.y + (slope * self.scale) ** 2 / 2


class Exponential(Loss):
    """rate e^(sign x) - y sign x."""

    counts = True

    def __init__(self, y, rate, sign=1):
        self.y, self.rate, self.sign = np.longdouble(y), np.longdouble(rate), sign
        self.low, self.high = (-self.y, np.inf) if sign > 0 else (-np.inf, self.y)
        self.least = -self._conjugate(0)

    def value(self, x):
        return self.rate * np.exp(self.sign * x) - self.y * self.sign * x - self.least

    def _conjugate(self, slope):
        mean = self.y + self.sign * slope
        return _entropy(mean) - mean * (1 + np.log(self.rate))

    def conjugate(self, slope):
        return self._conjugate(slope) + self.least


class Logistic(Loss):
    """trials log(1 + e^(x - shift)) - y (x - shift)."""

    counts = True

    def __init__(self, y, trials, shift=0):
        self.y, self.trials, self.shift = np.longdouble(y), np.longdouble(trials), shift
        self.low, self.high = -self.y, self.trials - self.y
        self.least = -self._conjugate(0)

    def value(self, x):
        eta = x - self.shift
        return self.trials * np.logaddexp(0, eta) - self.y * eta - self.least

    def _conjugate(self, slope):
        mean = self.y + slope
        entropy = _entropy(mean) + _entropy(self.trials - mean) - _entropy(self.trials)
        return entropy + slope * self.shift

    def conjugate(self, slope):
        return self._conjugate(slope) + self.least
