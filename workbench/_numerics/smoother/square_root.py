"""Any weights at all: a backward square-root information filter, which squares nothing.

It is a QR factorisation of diag(weights)^(1/2) A, one time after another (Bierman, Factorization
Methods for Discrete Sequential Estimation). At each time there are P + 2 K weighted rows: the
observed entries, the step's, and K that carry what later times say. Two reductions go back a time:

    0. The rows on x_n are reduced to K, and x_n = D_n x_(n-1) + w_n is substituted in them.
    1. The step's rows join them, and w_n is eliminated: R_n w_n + U_n x_(n-1) = values_n.
"""

from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.layout import LinearMap
from workbench._numerics.smoother.form import Form, Solution, Variances
from workbench._numerics.smoother.householder import (
    CANCELLED,
    PIVOT,
    VECTOR,
    reflect,
    reflect_back,
    triangularise,
)
from workbench._support.errors import Declined

_NEARLY_EXACT = 1e230


class Factors(NamedTuple):
    """The model's three stacks, and the result of both reductions at each time.

    Attributes:
        pivots, vectors: (N, 2, K) and (N, 2, K, P + 2 K), as in `householder`.
        triangles: (N, K, 2 K).
        left_over: (N + 1, P + 2 K), the weights of rows that ended as zeros.
    """

    transition: np.ndarray
    gain: np.ndarray
    basis: np.ndarray
    pivots: np.ndarray
    vectors: np.ndarray
    triangles: np.ndarray
    left_over: np.ndarray


class SquareRoot(Form):
    """`held` marks the components of the first state that are held at zero."""

    def __init__(self, linear_map: LinearMap, held: np.ndarray | None = None) -> None:
        super().__init__(linear_map)
        length, size = linear_map.shape
        rows = linear_map.channels + 2 * size
        self._factors = Factors(
            np.require(linear_map.dynamics.matrices(), float, ["C", "W"]),
            linear_map.gains(),
            np.eye(size)[None] if linear_map.basis is None else linear_map.basis,
            np.zeros((length, 2, size), PIVOT),
            np.zeros((length, 2, size, rows), VECTOR),
            np.zeros((length, size, 2 * size)),
            np.zeros((length + 1, rows)),
        )
        self.held = np.zeros(size, bool) if held is None else held

    def factor(self, weights: np.ndarray) -> float:
        self.weights = weights
        _factor(self._factors, *self.map.parts(weights), self.held)
        return 1.0 if (self._factors.pivots["weight"][:, 1] > 0).all() else -1.0

    def hold_undetermined(self) -> None:
        """From now on, hold at zero the first state's components that have no pivot."""
        first = self._factors.pivots[0, 1]
        self.held[:] = True
        self.held[first["column"][first["row"] >= 0] - len(first)] = False

    def solve(self, linear: np.ndarray, multipliers: bool) -> Solution:
        weights = self.map.parts(self.weights)
        shape = self.map.shape
        values = np.empty((1, *shape))
        unweighted = np.zeros(shape)
        residuals, steps = np.empty(self._factors.left_over.shape), np.empty((1, *shape))
        _backward(
            self._factors, *weights, *self.map.parts(linear), values[0], unweighted, residuals
        )
        states = _forward(self._factors, values, steps)[0]
        entries = np.concatenate((self.map.observe(states), self.map.in_basis(steps[0])), axis=None)
        if not multipliers:
            return Solution(states, entries)
        found = np.empty(len(linear))
        _multipliers(self._factors, unweighted, residuals, *self.map.parts(found))
        return Solution(states, entries, np.where(self.weights == 0, -linear, found))

    def deviations(self, noise: np.ndarray) -> np.ndarray:
        values = noise / np.sqrt(self._factors.pivots["weight"][:, 1])
        return _forward(self._factors, values, np.empty(noise.shape))

    def variances(self) -> Variances:
        covariances, entries = self._moments()
        return Variances(np.einsum("nkk->nk", covariances).copy(), entries)

    def covariances(self) -> np.ndarray:
        return self._moments()[0]

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        weights = self._factors.pivots["weight"]
        size = self.map.shape[1]
        if ((weights > _NEARLY_EXACT) & (weights < np.inf)).any():
            raise Declined("The states' variances span more than double precision holds; use fis.")
        covariances, entries = np.zeros((*self.map.shape, size)), np.zeros(self.map.size)
        room = np.zeros(size, PIVOT), np.zeros((size, 2 * size), VECTOR)
        _variances(self._factors, *room, covariances, *self.map.parts(entries))
        return covariances, entries

    def log_determinant(self) -> float:
        pivots = self._factors.pivots[:, 1]
        pivots = pivots[pivots["weight"] > 0]
        logs = np.where(pivots["weight"] < np.inf, np.log(pivots["weight"]), pivots["log_scale"])
        implied = np.count_nonzero(self._factors.left_over == np.inf)
        return float(logs.sum() - implied * np.log(2 * np.pi))


@helper
def _at(stack: np.ndarray, n: int) -> np.ndarray:
    return stack[min(n, len(stack) - 1)]


@kernel
def _factor(out: Factors, observed: np.ndarray, steps: np.ndarray, held: np.ndarray) -> None:
    (length, size) = steps.shape
    channels = observed.shape[1]
    count = channels + 2 * size
    rows, carried = np.zeros((count, 2 * size)), np.zeros((size, 2 * size))
    weights, log_scales = np.zeros(count), np.zeros(count)
    for n in range(length - 1, -1, -1):
        pivots = out.pivots[n]
        vectors = out.vectors[n]
        gain = _at(out.gain, n)
        for p in range(channels):
            weights[p] = observed[n, p]
            log_scales[p] = 0.0
            for k in range(size):
                rows[p, k] = gain[p, k]
        triangularise(rows, weights, log_scales, size, carried, pivots[0], vectors[0])
        for i in range(count):
            out.left_over[n + 1, i] = weights[i]
            weights[i] = 0.0

        transition, basis = _at(out.transition, n), _at(out.basis, n)
        for j in range(size):
            own, later = channels + j, channels + size + j
            weights[own] = steps[n, j]
            log_scales[own] = 0.0
            weights[later], log_scales[later] = pivots[0, j]["weight"], pivots[0, j]["log_scale"]
            for k in range(size):
                total = bulk = 0.0
                for i in range(size if n else 0):
                    total += carried[j, i] * transition[i, k]
                    bulk += abs(carried[j, i] * transition[i, k])
                rows[later, k] = total if abs(total) > CANCELLED * bulk else 0.0
                rows[later, size + k] = 0.0 if n == 0 and held[k] else carried[j, k]
                rows[own, k] = 0.0
                rows[own, size + k] = basis[j, k]
        triangularise(rows, weights, log_scales, 2 * size, out.triangles[n], pivots[1], vectors[1])
    for i in range(count):
        out.left_over[0, i] = weights[i]


@helper
def _load(
    weights: np.ndarray,
    linear: np.ndarray,
    matrix: np.ndarray,
    values: np.ndarray,
    loose: np.ndarray,
) -> None:
    """Write some rows' right-hand `values`. One of no weight adds its linear term to `loose`."""
    for p in range(len(weights)):
        weight, term = weights[p], linear[p]
        values[p] = term if weight == np.inf else term / weight if weight else 0.0
        if term and not weight:
            for k in range(matrix.shape[1]):
                loose[k] += term * matrix[p, k]


@kernel
def _backward(
    factors: Factors,
    observed: np.ndarray,
    steps: np.ndarray,
    on_observed: np.ndarray,
    on_steps: np.ndarray,
    out: np.ndarray,
    unweighted: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Fill in the triangles' right-hand sides (`out`), their linear terms from rows of no
    weight, and the residuals of the rows that were left over."""
    (length, size) = steps.shape
    channels = observed.shape[1]
    values, loose = np.zeros(channels + 2 * size), np.zeros(2 * size)
    for n in range(length - 1, -1, -1):
        pivots, vectors = factors.pivots[n], factors.vectors[n]
        transition = _at(factors.transition, n)
        _load(observed[n], on_observed[n], _at(factors.gain, n), values, loose)
        reflect(pivots[0], vectors[0], values, out[n])
        for i in range(len(values)):
            residuals[n + 1, i] = values[i]
        for k in range(size):
            values[channels + size + k] = out[n, k]
            loose[size + k] = loose[k]
            loose[k] = 0.0
        for j in range(size):
            for k in range(size if loose[size + j] else 0):
                loose[k] += loose[size + j] * transition[j, k]
        _load(steps[n], on_steps[n], _at(factors.basis, n), values[channels:], loose[size:])
        reflect(pivots[1], vectors[1], values, out[n])
        for j in range(size):
            pivot = pivots[1, j]
            term = loose[pivot["column"]] if pivot["row"] >= 0 else 0.0
            if term:
                unweighted[n, j] = term
                out[n, j] += term / pivot["weight"]
                for k in range(2 * size):
                    loose[k] -= term * factors.triangles[n, j, k]
    for i in range(len(values)):
        residuals[0, i] = values[i]


@helper
def _back_substitute(factors: Factors, n: int, values: np.ndarray, unknowns: np.ndarray) -> None:
    """`unknowns` is (x_(n-1), w_n); find its second half."""
    size = len(values)
    for k in range(size):
        unknowns[size + k] = 0.0
    for j in range(size - 1, -1, -1):
        pivot = factors.pivots[n, 1, j]
        if pivot["row"] >= 0:
            total = values[j]
            for k in range(2 * size):
                total -= factors.triangles[n, j, k] * unknowns[k]
            unknowns[pivot["column"]] = total


@kernel
def _forward(factors: Factors, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    count, length, size = values.shape
    states = np.empty(values.shape)
    for side in range(count):
        unknowns = np.zeros(2 * size)
        for n in range(length):
            _back_substitute(factors, n, values[side, n], unknowns)
            transition = _at(factors.transition, n)
            for k in range(size):
                total = steps[side, n, k] = unknowns[size + k]
                for j in range(size):
                    total += transition[k, j] * unknowns[j]
                states[side, n, k] = total
            for k in range(size):
                unknowns[k] = states[side, n, k]
    return states


@helper
def _of_left_over(weights: np.ndarray, residuals: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = -weights[i] * residuals[i] if weights[i] < np.inf else 0.0


@kernel
def _multipliers(
    factors: Factors,
    of_triangles: np.ndarray,
    residuals: np.ndarray,
    observed: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Undo the reflections, from the multipliers of the rows that were left over."""
    (length, size) = steps.shape
    channels = observed.shape[1]
    of_rows, carried = np.empty(channels + 2 * size), np.empty(size)
    _of_left_over(factors.left_over[0], residuals[0], of_rows)
    for n in range(length):
        pivots, vectors = factors.pivots[n], factors.vectors[n]
        reflect_back(pivots[1], vectors[1], of_triangles[n], of_rows)
        for k in range(size):
            steps[n, k] = of_rows[channels + k]
            carried[k] = of_rows[channels + size + k] if pivots[0, k]["weight"] else 0.0
        _of_left_over(factors.left_over[n + 1], residuals[n + 1], of_rows)
        reflect_back(pivots[0], vectors[0], carried, of_rows)
        for p in range(channels):
            observed[n, p] = of_rows[p]


@helper
def _add_squares(matrix: np.ndarray, vector: np.ndarray, variance: float, out: np.ndarray) -> None:
    for p in range(len(matrix)):
        total = 0.0
        for k in range(matrix.shape[1]):
            total += matrix[p, k] * vector[k]
        out[p] += variance * total**2


@kernel
def _variances(
    factors: Factors,
    pivots: np.ndarray,
    vectors: np.ndarray,
    covariances: np.ndarray,
    observed: np.ndarray,
    steps: np.ndarray,
) -> None:
    """x_n is a sum of 2 K independent directions: K `carried` from x_(n-1), and K from its step."""
    length, size = steps.shape
    directions, carried = np.zeros((2 * size, 2 * size)), np.zeros((size, 2 * size))
    variances = np.zeros(2 * size)
    zeros = np.zeros(2 * size)
    values = np.empty(size)
    unknowns = np.empty(2 * size)
    for n in range(length):
        transition = _at(factors.transition, n)
        for i in range(2 * size):
            if i < size:
                variances[i] = min(pivots[i]["weight"], 1e250)
            else:
                weight = factors.pivots[n, 1, i - size]["weight"]
                variances[i] = 1 / weight if weight else 0.0
            if not variances[i]:
                continue
            for k in range(size):
                unknowns[k] = carried[i, k] if i < size else 0.0
                values[k] = 1.0 if k == i - size else 0.0
            _back_substitute(factors, n, values, unknowns)
            for k in range(size):
                total = unknowns[size + k]
                bulk = abs(unknowns[size + k])
                for j in range(size):
                    total += transition[k, j] * unknowns[j]
                    bulk += abs(transition[k, j] * unknowns[j])
                directions[i, k] = total if abs(total) > 1e-14 * bulk else 0.0
            for k in range(size):
                for j in range(size):
                    covariances[n, k, j] += variances[i] * directions[i, k] * directions[i, j]
            _add_squares(_at(factors.gain, n), directions[i], variances[i], observed[n])
            _add_squares(_at(factors.basis, n), unknowns[size:], variances[i], steps[n])
        triangularise(directions, variances, zeros, size, carried, pivots, vectors)
