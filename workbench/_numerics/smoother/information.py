"""Components that interact: the backward information filter (Mayne, 1966), in time N K^3.

Times n and later cost x_n' S x_n / 2 - s' x_n, with information matrix S and information vector s.
For weights V and W and linear terms b and c, on the observed entries and on the steps,

    S_n = C' V C + [D' (S - S (S + W)^-1 S) D]_(n+1),        which is Riccati's recursion,
    s_n = C' b + [D' (s - S (S + W)^-1 (s + c))]_(n+1),
    w_n = (S + W)^-1 (s + c - S D x_(n-1)),                  forward in time.

The K entries of each step are eliminated one at a time, so their weights may be anything from zero
to infinite. For entry k it stores variance = 1 / (S_kk + W), kept = W variance, and rows = (row k
of S) variance; or, if that entry is exact, 0, 1 and the row itself. In S a heavy weight can drown a
light one, so the kernels follow the `largest` term in each diagonal entry, and report an accuracy.
"""

import numpy as np

from workbench._numerics.compiled import helper, kernel, summing_kernel
from workbench._numerics.layout import LinearMap
from workbench._numerics.matrices import times
from workbench._numerics.smoother.form import NOTHING, InformationForm, Variances

# numba knows a tuple's length when it compiles. Given one of length K it unrolls the loops, which
# makes a long trend filter twice as fast. Larger states share the code for an empty tuple.
_MOST_UNROLLED = 4
_SETTLED = 1e-29  # a squared relative change that is rounding


class Information(InformationForm):
    """For a map without a basis."""

    def __init__(self, linear_map: LinearMap) -> None:
        super().__init__(linear_map)
        length, size = linear_map.shape
        transition = np.require(linear_map.dynamics.matrices(), float, ["C", "W"])
        self._gain = linear_map.gains()
        unrolled = (0,) * size if size <= _MOST_UNROLLED else ()
        self._rows, self._kept = np.empty((length, size, size)), np.empty((length, size))
        self.variance, self._repeats = np.empty((length, size)), np.empty(length, bool)
        self._stored = unrolled, transition, self._rows, self.variance, self._kept

    def factor(self, weights: np.ndarray) -> float:
        self.weights = weights
        return self._filter(np.empty((0, 0, 0)))

    def step_information(self) -> np.ndarray:
        """(N, K, K): S - S (S + W)^-1 S, what times n and later say of D x_(n-1)."""
        self._filter(passed := np.empty(self._rows.shape))
        return passed

    def _filter(self, passed: np.ndarray) -> float:
        weights = self.map.parts(self.weights)
        return _factor(self._stored, self._gain, *weights, self._repeats, passed)

    def backward(
        self, on_states: np.ndarray, on_steps: np.ndarray, multipliers: np.ndarray = NOTHING
    ) -> np.ndarray:
        steps = on_states.copy()
        _backward(self._stored, on_steps, steps, multipliers)
        return steps

    def forward(self, steps: np.ndarray, multipliers: np.ndarray = NOTHING) -> np.ndarray:
        states = np.empty(steps.shape)
        _forward(self._stored, steps, states, multipliers)
        return states

    def variances(self) -> Variances:
        return self._moments(np.empty((1, *self._rows.shape[1:])))

    def covariances(self) -> np.ndarray:
        self._moments(covariances := np.empty(self._rows.shape))
        return covariances

    def _moments(self, covariances: np.ndarray) -> Variances:
        states, entries = np.empty(self.map.shape), np.empty(self.map.size)
        out = covariances, states, *self.map.parts(entries)
        accuracy = _variances(self._stored, self._gain, self._repeats, *out)
        # A precise observation of a sum rounds away what is known of its vaguer terms.
        spread = times(np.abs(self._gain), np.sqrt(states))
        drowning = np.max(np.abs(self.map.parts(self.weights)[0]) * spread**2, initial=1)
        return Variances(states, entries, min(accuracy, 1 / drowning))


@helper
def _congruence(
    size: int, matrix: np.ndarray, square: np.ndarray, largest: np.ndarray, work: np.ndarray
) -> None:
    """square = matrix' square matrix, skipping the matrix's zeros; `largest` follows."""
    for j in range(size):
        work[size, j] = largest[j]
        largest[j] = 0.0
        for k in range(size):
            work[j, k] = 0.0
    for i in range(size):
        for j in range(size):
            entry = matrix[i, j]
            if entry:
                largest[j] = max(largest[j], entry * entry * work[size, i])
                for k in range(size):
                    work[j, k] += entry * square[i, k]
    for j in range(size):
        for k in range(size):
            square[j, k] = 0.0
    for i in range(size):
        for j in range(size):
            entry = matrix[i, j]
            if entry:
                for k in range(j + 1):
                    square[j, k] += entry * work[k, i]
    for j in range(size):
        for k in range(j):
            square[k, j] = square[j, k]


@helper
def _has_settled(size: int, square: np.ndarray, previous: np.ndarray) -> bool:
    """Whether a recursion has stopped changing `square`, which was `previous` a time ago."""
    same = True
    for i in range(size):
        for j in range(size):
            same &= (square[i, j] - previous[i, j]) ** 2 <= _SETTLED * square[i, i] * square[j, j]
    return same


@helper
def _copy(size: int, square: np.ndarray, out: np.ndarray) -> None:
    for i in range(size):
        for j in range(size):
            out[i, j] = square[i, j]


@helper
def _same_as_next(weights: np.ndarray, n: int) -> bool:
    same = True
    for p in range(weights.shape[1]):
        same &= weights[n, p] == weights[n + 1, p]
    return same


@kernel
def _factor(
    stored: tuple,
    gain: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    repeats: np.ndarray,
    passed: np.ndarray,
) -> float:
    """Where the model does not vary the filter reaches a steady state, which needs only copying:
    fis is 3 times as fast at K = 10. `repeats[n]` says that time n is a copy of the next.
    `passed` gets what `step_information` gives, unless it is empty."""
    unrolled, transition, rows, variance, kept = stored
    length = len(weights)
    size = len(unrolled) or weights.shape[1]
    information, previous = np.zeros((size, size)), np.zeros((size, size))
    work = np.empty((size + 1, size))
    largest = np.zeros(size)
    line = np.empty(size)
    accuracy, total = 1.0, 0.0  # the pivots' least share, and their sum
    for n in range(length - 1, -1, -1):
        same = max(len(transition), len(gain)) - 1 <= n < length - 1
        same = same and _same_as_next(weights, n) and _same_as_next(observed, n)
        repeats[n] = same and (repeats[n + 1] or _has_settled(size, information, previous))
        if repeats[n]:
            for k in range(size):
                variance[n, k], kept[n, k] = variance[n + 1, k], kept[n + 1, k]
                for j in range(size):
                    rows[n, k, j] = rows[n + 1, k, j]
            if len(passed):
                _copy(size, passed[n + 1], passed[n])
            continue
        if same:
            _copy(size, information, previous)
        else:
            previous[0, 0] = np.nan

        time = min(n, len(gain) - 1)
        for p in range(observed.shape[1]):
            for i in range(size):
                factor = observed[n, p] * gain[time, p, i]
                if factor:
                    for j in range(size):
                        information[i, j] += factor * gain[time, p, j]
        for k in range(size):
            largest[k] = max(largest[k], abs(information[k, k]))

        for k in range(size):
            weight = weights[n, k]
            own = information[k, k]
            if weight == np.inf:
                variance[n, k], kept[n, k] = 0.0, 1.0
                total += own
                for j in range(size):
                    rows[n, k, j] = information[k, j]
                continue
            pivot = own + weight
            if not pivot > accuracy * largest[k]:
                if not pivot > 0:
                    return np.nan
                accuracy = pivot / largest[k]
            reciprocal = 1 / pivot
            total += pivot
            share = weight * reciprocal
            variance[n, k], kept[n, k] = reciprocal, share
            for j in range(size):
                line[j] = information[k, j]
                rows[n, k, j] = line[j] * reciprocal
            for i in range(size):
                factor = line[i] * reciprocal
                for j in range(size):
                    information[i, j] -= factor * line[j]
            # The same for row and column k, in the form that does not cancel.
            for j in range(size):
                information[k, j] = information[j, k] = share * line[j]
            largest[k] = max(largest[k] * share * share, abs(own * share))
        if len(passed):
            _copy(size, information, passed[n])
        _congruence(size, transition[min(n, len(transition) - 1)], information, largest, work)
    return accuracy if total < 1e290 else np.nan


@summing_kernel
def _backward(
    stored: tuple, on_steps: np.ndarray, steps: np.ndarray, multipliers: np.ndarray
) -> None:
    unrolled, transition, rows, variance, kept = stored
    length = len(rows)
    size = len(unrolled) or rows.shape[1]
    vector, later = np.empty(size), np.empty(size)  # s_n, and what time n + 1 adds to it
    for side in range(len(steps)):
        for k in range(size):
            later[k] = 0.0
        for n in range(length - 1, -1, -1):
            for k in range(size):
                vector[k] = later[k] + steps[side, n, k]
                later[k] = 0.0
            for k in range(size):
                own = vector[k]
                linear = on_steps[n, k]
                free = variance[n, k] != 0
                taken = own + linear if free else linear
                if taken:
                    for j in range(size):
                        vector[j] -= taken * rows[n, k, j]
                vector[k] = kept[n, k] * own - rows[n, k, k] * linear
                steps[side, n, k] = variance[n, k] * taken if free else linear
                if len(multipliers):
                    multipliers[n, k] = own
            time = min(n, len(transition) - 1)
            for k in range(size):
                for j in range(size):
                    later[j] += transition[time, k, j] * vector[k]


@summing_kernel
def _forward(stored: tuple, steps: np.ndarray, states: np.ndarray, multipliers: np.ndarray) -> None:
    unrolled, transition, rows, variance, _ = stored
    length = len(rows)
    size = len(unrolled) or rows.shape[1]
    state, before = np.empty(size), np.empty(size)
    for side in range(len(steps)):
        for k in range(size):
            before[k] = 0.0
        for n in range(length):
            time = min(n, len(transition) - 1)
            for k in range(size):
                total = 0.0
                for j in range(size):
                    total += transition[time, k, j] * before[j]
                state[k] = total
            for k in range(size - 1, -1, -1):
                feedback = 0.0
                if variance[n, k] or len(multipliers):
                    for j in range(size):
                        feedback += rows[n, k, j] * state[j]
                if variance[n, k]:
                    steps[side, n, k] -= feedback
                elif len(multipliers):
                    multipliers[n, k] -= feedback + rows[n, k, k] * steps[side, n, k]
                state[k] += steps[side, n, k]
            for k in range(size):
                states[side, n, k] = before[k] = state[k]


@kernel
def _variances(
    stored: tuple,
    gain: np.ndarray,
    repeats: np.ndarray,
    covariances: np.ndarray,
    states: np.ndarray,
    observed: np.ndarray,
    steps: np.ndarray,
) -> float:
    """Fill the last four, and return the accuracy. `covariances` may be cut short."""
    unrolled, transition, rows, variance, kept = stored
    length = len(rows)
    size = len(unrolled) or rows.shape[1]
    covariance, previous = np.zeros((size, size)), np.zeros((size, size))
    work = np.empty((size + 1, size))
    largest = np.zeros(size)
    line = np.empty(size)
    accuracy, steady = 1.0, False
    for n in range(length):
        same = n > 0 and repeats[n - 1]
        steady = same and (steady or _has_settled(size, covariance, previous))
        if steady:
            for k in range(size):
                states[n, k], steps[n, k] = states[n - 1, k], steps[n - 1, k]
            for p in range(observed.shape[1]):
                observed[n, p] = observed[n - 1, p]
        else:
            if same:
                _copy(size, covariance, previous)
            else:
                previous[0, 0] = np.nan
            _congruence(size, transition[min(n, len(transition) - 1)].T, covariance, largest, work)
            for k in range(size - 1, -1, -1):
                steps[n, k] = 0.0
                own = variance[n, k]
                if not own:
                    continue
                # The other components' part in this step, whose covariance with each is `line`.
                share = kept[n, k]
                taken = rows[n, k, k]
                others = 0.0
                terms = share * share * largest[k]
                for j in range(size):
                    line[j] = 0.0
                for i in range(size):
                    if i != k:
                        terms = max(terms, rows[n, k, i] ** 2 * largest[i])
                        for j in range(size):
                            line[j] += rows[n, k, i] * covariance[i, j]
                for j in range(size):
                    others += rows[n, k, j] * line[j] if j != k else 0.0
                before = covariance[k, k]
                joint = line[k]
                steps[n, k] = own + max(others + taken * (2 * joint + taken * before), 0.0)
                for j in range(size):
                    covariance[k, j] = covariance[j, k] = share * covariance[k, j] - line[j]
                covariance[k, k] = own + max(others + share * (share * before - 2 * joint), 0.0)
                largest[k] = max(terms, covariance[k, k])
            for k in range(size):
                states[n, k] = max(covariance[k, k], 0.0)
                if states[n, k] < accuracy * largest[k]:
                    accuracy = states[n, k] / largest[k]
                largest[k] = max(largest[k], states[n, k])
            time = min(n, len(gain) - 1)
            for p in range(observed.shape[1]):
                total = 0.0
                for i in range(size):
                    if gain[time, p, i]:
                        for j in range(size):
                            total += gain[time, p, i] * covariance[i, j] * gain[time, p, j]
                observed[n, p] = max(total, 0.0)
        if n < len(covariances):
            _copy(size, covariance, covariances[n])
    return accuracy
