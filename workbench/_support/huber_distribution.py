"""The distribution whose negative log density is Huber's loss, which SciPy lacks."""

from typing import Any

import numpy as np
from scipy import special, stats

_ROOT_2_PI = np.sqrt(2 * np.pi)


class _Huber(stats.rv_continuous):
    """Gaussian within the threshold c, and exponential beyond it."""

    def _pdf(self, r: Any, c: Any) -> Any:
        return np.exp(-special.huber(c, r)) / _mass(c)

    def _cdf(self, r: Any, c: Any) -> Any:
        size = np.abs(r)
        tail = _tail(c) * np.exp(-c * np.maximum(size - c, 0))
        middle = _ROOT_2_PI * (special.ndtr(-np.minimum(size, c)) - special.ndtr(-c))
        beyond = (tail + middle) / _mass(c)
        return np.where(r < 0, beyond, 1 - beyond)

    def _ppf(self, level: Any, c: Any) -> Any:
        beyond = np.minimum(level, 1 - level) * _mass(c)
        in_middle = -special.ndtri(np.maximum(beyond - _tail(c), 0) / _ROOT_2_PI + special.ndtr(-c))
        in_tail = c / 2 - np.log(c * beyond) / c
        return np.sign(level - 0.5) * np.where(beyond < _tail(c), in_tail, in_middle)

    def _stats(self, c: Any) -> tuple[Any, ...]:
        return 0 * c, 1 + 2 * _tail(c) * (1 + 2 / c**2) / _mass(c), None, None


def _tail(c: Any) -> Any:
    """The integral of e^-loss beyond the threshold, on one side."""
    return np.exp(-(c**2) / 2) / c


def _mass(c: Any) -> Any:
    return _ROOT_2_PI * special.erf(c / np.sqrt(2)) + 2 * _tail(c)


huber = _Huber(name="huber")
