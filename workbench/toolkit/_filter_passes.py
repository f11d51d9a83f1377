"""The compiled passes of the fixed-interval smoother, for scalar and for vector states.

Both work with precisions, so a diffuse or free start costs no digits. They take

    observed = (codes, forms, table, matrix), as in `Observations`
    model = (transitions (1 or N, K, K), step means (N, K), step precisions (1 or N, K, K),
             the first state's precision (K, K))

fill the (N, K) `states` and `variances`, and return the log-determinant of the path's precision,
which is not finite if some filtering density has no mode.
"""

import math

import numpy as np

from workbench._model.observations import mixed
from workbench._numerics.compiled import kernel, summing_kernel
from workbench._numerics.family import (
    GAIN,
    QUADRATIC,
    WEIGHT,
    entry_loss,
    entry_slopes,
    summed_slopes,
)
from workbench._numerics.proximal import safeguarded_prox

Arrays = tuple[np.ndarray, ...]


@kernel
def scalar(
    observed: Arrays, model: Arrays, states: np.ndarray, variances: np.ndarray, lag: int
) -> float:
    codes, forms, table, _ = observed
    transitions, means, precisions, first_precision = model
    length, linear = len(states), codes[:, QUADRATIC].all()
    gains, filtered = np.zeros(length), np.empty((length if lag < length else 0, 2))
    mean, precision, log_determinant = means[0, 0], first_precision[0, 0], 0.0
    for n in range(length):
        slope, curvature = summed_slopes(codes, forms, table, n, mean)
        if linear or curvature == 0:
            mean -= slope / (precision + curvature) if curvature else 0.0
        else:
            if precision == 0 and not _has_mode(codes, forms, table, n):
                return np.nan
            start = mean - slope / (precision + curvature)
            mean, curvature = safeguarded_prox(codes, forms, table, n, mean, precision, start)
        precision += curvature
        if lag < length:
            filtered[n, 0], filtered[n, 1] = mean, 1 / precision
        # Store x_n given x_(n+1) and the data so far: mean states + gains x_(n+1).
        joint, states[n, 0] = precision, mean
        if n + 1 < length:
            carry = transitions[min(n + 1, len(transitions) - 1), 0, 0]
            link = precisions[min(n + 1, len(precisions) - 1), 0, 0]
            joint += carry * carry * link
            gains[n] = carry * link / joint
            mean, precision = carry * mean + means[n + 1, 0], link * precision / joint
            states[n, 0] -= gains[n] * mean
        variances[n, 0] = 1 / joint
        log_determinant += math.log(joint)
    settled = max(length - 1 - lag, 0)  # the states that do not see the end
    for n in range(settled):
        mean, variance = filtered[n + lag, 0], filtered[n + lag, 1]
        for m in range(n + lag - 1, n - 1, -1):
            mean = states[m, 0] + gains[m] * mean
            variance = variances[m, 0] + gains[m] ** 2 * variance
        states[n, 0], variances[n, 0] = mean, variance
    for n in range(length - 2, settled - 1, -1):
        states[n, 0] += gains[n] * states[n + 1, 0]
        variances[n, 0] += gains[n] ** 2 * variances[n + 1, 0]
    return log_determinant


@kernel
def _has_mode(codes: np.ndarray, forms: np.ndarray, table: np.ndarray, n: int) -> bool:
    """Whether the losses at time n rise in both directions."""
    return summed_slopes(codes, forms, table, n, -1e100)[0] < -1e-200 and (
        summed_slopes(codes, forms, table, n, 1e100)[0] > 1e-200
    )


@kernel
def vector(observed: Arrays, model: Arrays, states: np.ndarray, variances: np.ndarray) -> float:
    transitions, means, precisions, first_precision = model
    length, size = states.shape
    gains, conditionals = np.empty((length, size, size)), np.empty((length, size, size))
    precision, information = first_precision.copy(), np.dot(first_precision, means[0])
    coupling, held = np.empty((size, size)), np.empty((size, size))
    scratch, other = np.empty((size, size)), np.empty((size, size))
    log_determinant = 0.0
    for n in range(length - 1):
        if not _update(observed, n, precision, information):
            return np.nan
        carry = transitions[min(n + 1, len(transitions) - 1)]
        link = precisions[min(n + 1, len(precisions) - 1)]
        if n == 0 or len(transitions) > 1 or len(precisions) > 1:
            np.dot(carry.T, link, coupling)
            np.dot(coupling, carry, held)
        # x_n given x_(n+1) and the data so far is N(states + gains x_(n+1), conditionals).
        np.add(precision, held, scratch)
        log_determinant += _invert(scratch, conditionals[n])
        gain = np.dot(conditionals[n], coupling, gains[n])
        # Joseph's form of the predicted precision: a sum of squares, in which nothing cancels.
        np.dot(gain.T, np.dot(precision, gain, scratch), other)
        unexplained = np.dot(carry, gain, precision)
        for k in range(size):
            unexplained[k, k] -= 1
        np.dot(link, unexplained, scratch)
        other += np.dot(unexplained.T, scratch)
        precision, other = other, precision
        _advance(conditionals[n], gain, precision, means[n + 1], information, states[n])
    if not _update(observed, length - 1, precision, information):
        return np.nan
    covariance = conditionals[-1]
    log_determinant += _invert(precision, covariance)
    np.dot(covariance, information, states[-1])
    for n in range(length - 1, -1, -1):
        if n + 1 < length:
            np.dot(np.dot(gains[n], conditionals[n + 1], scratch), gains[n].T, other)
            for k in range(size):
                for j in range(size):
                    conditionals[n, k, j] += other[k, j]
                    states[n, k] += gains[n, k, j] * states[n + 1, j]
        for k in range(size):
            variances[n, k] = conditionals[n, k, k]
    return log_determinant


@summing_kernel
def _advance(
    conditional: np.ndarray,
    gain: np.ndarray,
    predicted: np.ndarray,
    step_mean: np.ndarray,
    information: np.ndarray,
    intercept: np.ndarray,
) -> None:
    """Write the backward pass's intercept, and move the information vector one step on."""
    filtered = information.copy()
    for k in range(len(filtered)):
        here = ahead = 0.0
        for j in range(len(filtered)):
            here += conditional[k, j] * filtered[j] - gain[k, j] * step_mean[j]
            ahead += gain[j, k] * filtered[j] + predicted[k, j] * step_mean[j]
        intercept[k], information[k] = here, ahead


@kernel
def _update(observed: Arrays, n: int, precision: np.ndarray, information: np.ndarray) -> bool:
    """Absorb time n's data, expanded at the mode of the filtering density; false if it has none."""
    codes, size = observed[0], len(information)
    mode = np.zeros(size)
    if not codes[:, QUADRATIC].all():
        inverse = np.empty((size, size))
        if math.isfinite(_invert(precision.copy(), inverse)):
            mode = np.dot(inverse, information)
        cost = _cost(observed, n, precision, information, mode)
        for attempt in range(100):
            hessian, pull = precision.copy(), information.copy()
            _absorb(observed, n, mode, hessian, pull)
            downhill = pull - np.dot(hessian, mode)
            if attempt == 99 or not math.isfinite(_invert(hessian, inverse)):
                return not _sees_counts(observed, n) and _absorb(
                    observed, n, mode, precision, information
                )
            step = np.dot(inverse, downhill)
            decrement = np.dot(step, downhill)
            # A fit that improves for ever has a vanishing decrement too, but not a vanishing step.
            if _longest_move(observed, n, step) < 1e-7:
                mode += step
                break
            while decrement > 1e-8:
                trial = _cost(observed, n, precision, information, mode + step)
                if trial < cost:
                    cost = trial
                    break
                step *= 0.5
                decrement *= 0.5
            mode += step
    return _absorb(observed, n, mode, precision, information)


@kernel
def _absorb(
    observed: Arrays, n: int, at: np.ndarray, precision: np.ndarray, information: np.ndarray
) -> bool:
    """Add the quadratic expansion of time n's losses around `at`."""
    codes, forms, table, matrix = observed
    rows = matrix[min(n, len(matrix) - 1)]
    for p in range(len(codes)):
        linear = mixed(matrix, n, p, at)
        slope, curvature = entry_slopes(codes, forms, table, p, n, linear)
        for j in range(len(at)):
            information[j] += rows[p, j] * (curvature * linear - slope)
            scaled = curvature * rows[p, j]
            for k in range(len(at) if scaled else 0):
                precision[j, k] += scaled * rows[p, k]
    return True


@kernel
def _cost(
    observed: Arrays, n: int, precision: np.ndarray, information: np.ndarray, x: np.ndarray
) -> float:
    codes, forms, table, matrix = observed
    total = 0.5 * np.dot(x, np.dot(precision, x)) - np.dot(information, x)
    for p in range(len(codes)):
        total += entry_loss(codes, forms, table, p, n, mixed(matrix, n, p, x))
    return total


@kernel
def _sees_counts(observed: Arrays, n: int) -> bool:
    return ((observed[0][:, QUADRATIC] == 0) & (observed[2][:, WEIGHT, n] > 0)).any()


@kernel
def _longest_move(observed: Arrays, n: int, step: np.ndarray) -> float:
    """The largest change that `step` makes to a log-odds or a log-rate."""
    longest = 0.0
    codes, _, table, matrix = observed
    for p in range(len(codes)):
        if not codes[p, QUADRATIC] and table[p, WEIGHT, n] > 0:
            longest = max(longest, abs(table[p, GAIN, n] * mixed(matrix, n, p, step)))
    return longest


@kernel
def _invert(matrix: np.ndarray, inverse: np.ndarray) -> float:
    """Invert by Gauss-Jordan sweeps; the log-determinant, or NaN unless positive definite."""
    size = len(matrix)
    for k in range(size):
        for j in range(size):
            inverse[k, j] = matrix[k, j]
    log_determinant = 0.0
    for k in range(size):
        pivot = inverse[k, k]
        if not pivot > 1e-15 * matrix[k, k]:
            return np.nan
        log_determinant += math.log(pivot)
        reciprocal, inverse[k, k] = 1 / pivot, 1.0
        for j in range(size):
            inverse[k, j] *= reciprocal
        for i in range(size):
            if i != k:
                multiplier, inverse[i, k] = inverse[i, k], 0.0
                for j in range(size):
                    inverse[i, j] -= multiplier * inverse[k, j]
    return log_determinant
