"""Two oracles in decimal arithmetic of a hundred digits and more, which rounding cannot fool."""

import math
import operator
from decimal import Decimal, localcontext

import numpy as np

exact = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])
_DIFFUSE = Decimal(10) ** 50
_ROUNDING = 1e-13


def _extended(values):
    high = values.astype(float)
    return high.astype(np.longdouble) + (values - exact(high)).astype(float)


def kalman(y, transition, gain, noise, spread, first):
    """Means, sds and log-likelihood by the textbook's covariance filter and smoother."""
    with localcontext(prec=190):
        size = len(transition)
        carry, gain, spread = exact(transition), exact(gain), exact(spread)
        mean, noise = exact(np.zeros(size)), Decimal(float(noise))
        covariance = exact(np.eye(size)) * (_DIFFUSE if first == np.inf else Decimal(float(first)))
        total = size * math.log(2 * math.pi * float(_DIFFUSE)) if first == np.inf else 0.0
        passed = []
        for datum in y:
            update = None
            before = mean, covariance
            if not np.isnan(datum):
                shared = covariance @ gain
                variance, error = shared @ gain + noise, Decimal(float(datum)) - gain @ mean
                update = shared / variance, error / variance, 1 / variance
                mean, covariance = (
                    mean + update[0] * error,
                    covariance - np.outer(update[0], shared),
                )
                total -= math.log(2 * math.pi * float(variance)) + float(error * update[1])
            passed.append((*before, update))
            mean, covariance = carry @ mean, carry @ covariance @ carry.T + spread
        score, information = mean * 0, covariance * 0
        means, variances = np.empty((2, len(y), size))
        for n, (mean, covariance, update) in reversed(list(enumerate(passed))):
            onward = carry if update is None else carry - np.outer(carry @ update[0], gain)
            score, information = score @ onward, onward.T @ information @ onward
            if update is not None:
                score = score + gain * update[1]
                information = information + np.outer(gain * update[2], gain)
            means[n] = mean + covariance @ score
            variances[n] = covariance.diagonal() - (covariance @ information * covariance).sum(1)
    return means, np.sqrt(np.maximum(variances, 0)), total / 2


class Trend:
    """A lower bound on the objective of a trend whose last component alone takes steps.

    Those steps are a fixed filter of the level. Any slopes `on_steps` give slopes on the levels
    through that filter, and if both are feasible, weak duality gives a bound. So a solver's own
    multipliers may suggest the slopes: poor ones make the bound weak, but never wrong.
    """

    def __init__(self, case, on_levels, on_steps):
        self.case, self.seen = case, ~np.isnan(case.y)
        self.size = size = len(case.transition)
        with localcontext(prec=120):
            root = Decimal(float(case.transition[0, 0]))
            self.taps = [math.comb(size, j) * (-root) ** (size - j) for j in range(size + 1)]
            on_steps = self._balanced(on_levels, on_steps[: len(case.y) - size])
            on_levels = -self._spread(on_steps)
            assert np.abs(on_levels[~self.seen]).max(initial=0) < 1e-30
            slopes = _extended(on_levels[self.seen]), _extended(on_steps)
        # Zero is always feasible, so shrinking mends any slope that is a little too steep.
        excess = 1.0
        for slope, loss in zip(slopes, (case.loss, case.penalty), strict=True):
            limit = np.where(slope > 0, loss.high, loss.low)
            with np.errstate(divide="ignore", invalid="ignore"):
                excess = max(excess, np.abs(slope / limit)[np.abs(slope) > 1e-30].max(initial=0))
        self.slopes = [slope / excess for slope in slopes]

    def _spread(self, on_steps):
        total = exact(np.zeros(len(self.seen)))
        for j, tap in enumerate(self.taps):
            total[j : j + len(on_steps)] += tap * on_steps
        return total

    def _balanced(self, on_levels, on_steps):
        """The slopes on the steps, changed least so as to give those on the levels. A missing
        level allows no slope, and one that is near its limit allows little change."""
        loss, count, size = self.case.loss, len(on_steps), self.size
        wanted, room = np.zeros((2, len(self.seen)))
        wanted[self.seen] = slopes = np.clip(on_levels[self.seen], loss.low, loss.high)
        room[self.seen] = _room(slopes, loss)
        on_steps = np.clip(on_steps, self.case.penalty.low, self.case.penalty.high)
        leeway = _room(on_steps, self.case.penalty) + 1e-20
        weights, on_steps = 1 / exact(room + 1e-25 * min(leeway.min(), 1)) ** 2, exact(on_steps)
        errors = weights * (self._spread(on_steps) + exact(wanted))
        right = list(-sum(tap * errors[j : j + count] for j, tap in enumerate(self.taps)))
        band = [
            sum(
                self.taps[j] * self.taps[j - d] * weights[j : j + count] for j in range(d, size + 1)
            )
            for d in range(size + 1)
        ]
        band[0] = band[0] + 1 / exact(leeway) ** 2
        return on_steps + np.array(_banded_solve(np.transpose(band).tolist(), right))

    def gap(self, states):
        """How far these states can be above the optimum, and the size of their objective.

        Rounding breaks their equalities slightly, so exact paths stand in: the one through their
        levels, the one with their first state and steps, and the one that has their levels while
        there are data and their steps after. Each must agree with them.
        """
        transition, size = self.case.transition, self.size
        sizes = np.maximum.accumulate(np.abs(states), axis=0)
        sizes = (sizes + 1e-6 * np.abs(states[:, :1]).max())[1:] + sizes[:-1] @ transition.T
        steps = states[1:] - states[:-1] @ transition.T
        if (np.abs(steps) > 100 * _ROUNDING * sizes)[:, :-1].any():
            return np.inf, 0.0
        count, found = len(states) - size, []
        with localcontext(prec=120):
            given, root = exact(states), Decimal(float(transition[0, 0]))
            taken = given[1:, -1] - root * given[:-1, -1]
            taken[np.abs(steps[:, -1]) < _ROUNDING * np.abs(states[1:, -1])] = Decimal(0)
            rebuilt = np.where(self.case.penalty.nearest(steps[:, -1]) == 0, Decimal(0), taken)
            forecast = given[:, 0].copy()
            for n in range(max(np.flatnonzero(self.seen)[-1] + 1, size), len(states)):
                earlier = sum(map(operator.mul, self.taps, forecast[n - size : n]))
                forecast[n] = rebuilt[n - size] - earlier
            for k in reversed(range(size)):
                path = [given[0, k]]
                for step in rebuilt[: len(states) - 1]:
                    path.append(root * path[-1] + step)
                rebuilt = np.array(path)
            for levels in (given[:, 0], rebuilt, forecast):
                filtered = sum(tap * levels[j : j + count] for j, tap in enumerate(self.taps))
                found.append(self._gap(_extended(levels), _extended(filtered), states[:, 0]))
        # The last steps reach no level, so they are best at zero.
        idle = self.case.penalty.value(_extended(taken[count:])).sum()
        gap, objective = min(found)
        return float(gap + idle), float(objective)

    def _gap(self, levels, steps, returned):
        loss, penalty, scale = self.case.loss, self.case.penalty, np.abs(returned).max() + 1
        seen = levels[self.seen]
        points = loss.nearest(seen), penalty.nearest(steps)
        moved = max(np.abs(points[0] - seen).max(), np.abs(points[1] - steps).max())
        if moved > _ROUNDING * scale or np.abs(levels - returned).max() > 1e-6 * scale:
            return np.inf, 0.0
        gap = (
            loss.gap(points[0], self.slopes[0]).sum() + penalty.gap(points[1], self.slopes[1]).sum()
        )
        gap += np.abs(self.slopes[0] * (points[0] - seen)).sum()
        gap += np.abs(self.slopes[1] * (points[1] - steps)).sum()
        return gap, loss.value(points[0]).sum() + penalty.value(points[1]).sum()


def _room(slopes, loss):
    """How far each slope can move: to its limit, and a little beyond one that is not zero."""
    limits = [np.abs(slopes - limit) + 1e-5 * np.abs(limit) for limit in (loss.low, loss.high)]
    return np.minimum(np.minimum(*limits), np.abs(slopes).max())


def _banded_solve(band, right):
    """band[i][d] is entry (i, i + d) of a positive definite matrix."""
    count = len(right)
    for i, row in enumerate(band):
        for d in range(1, min(len(row), count - i)):
            share, below = row[d] / row[0], band[i + d]
            right[i + d] -= share * right[i]
            for e in range(len(row) - d):
                below[e] -= share * row[d + e]
    for i in reversed(range(count)):
        row = band[i]
        later = sum(row[d] * right[i + d] for d in range(1, min(len(row), count - i)))
        right[i] = (right[i] - later) / row[0]
    return right
