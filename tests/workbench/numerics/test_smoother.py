"""The smoother against its own saddle system, inverted in exact rational arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from workbench._numerics import optimality
from workbench._numerics.blocks import EVERY_ROW, Block, Penalty
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.smoother import Smoother
from workbench._numerics.sweeps import diagonal, information, orthogonal

exact = np.vectorize(Fraction, otypes=[object])


def inverted(matrix):
    """The inverse and the log of the determinant's size."""
    size = len(matrix)
    rows, determinant = np.hstack([matrix, exact(np.eye(size))]), Fraction(1)
    for k in range(size):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        determinant *= abs(rows[k, k])
        rows[k] /= rows[k, k]
        for i in np.flatnonzero(rows[:, k]):
            rows[i] -= (i != k) * rows[i, k] * rows[k]
    return rows[:, size:], math.log(determinant.numerator) - math.log(determinant.denominator)


def oracle(dynamics, blocks, weights, forces):
    """Every entry, its multiplier and its variance; and the log-determinant."""
    mix = exact(np.vstack([dynamics.operator(block)[0].toarray() for block in blocks]))
    pinned, size = np.isinf(weights), mix.shape[1]
    free, pins, heavy, forces = mix[~pinned], mix[pinned], exact(weights[~pinned]), exact(forces)
    corner = exact(np.zeros((len(pins), len(pins)))) if len(pins) else np.empty((0, 0))
    inverse, log_determinant = inverted(np.block([[free.T * heavy @ free, pins.T], [pins, corner]]))
    solution = inverse @ np.r_[forces[~pinned] @ free, forces[pinned]]
    entries = mix @ solution[:size]
    multipliers = entries.copy()
    multipliers[~pinned] = heavy * entries[~pinned] - forces[~pinned]
    multipliers[pinned] = solution[size:]
    variances = (mix @ inverse[:size, :size] * mix).sum(axis=1)
    return *(each.astype(float) for each in (entries, multipliers, variances)), log_determinant


def system(rng, size, plain, whitened, seen, stepped):
    """Small dyadic numbers, which keep the fractions short. `seen` and `stepped` list weights."""
    length = 3 if size > 2 else 5

    def draw(*shape):
        return rng.choice([-1, 1], shape) * rng.integers(1, 64, shape) / 32

    dynamics = Dynamics(draw(size) if plain else draw(length, size, size), (length, size))
    unmix = np.tril(draw(1, size, size), -1) + 2 * np.eye(size) if whitened else None
    blocks = [
        Block(Penalty(), None if plain else draw(length, 1, size), EVERY_ROW),
        Block(Penalty(), None, slice(1, None)),
        Block(Penalty(), unmix, slice(1, None), on_steps=True),
        Block(Penalty(), None, slice(0, 1), on_steps=True),
    ]
    smoother = Smoother(dynamics, blocks)
    shapes = [shape for _, shape in smoother.layout.spans]
    weights = [rng.choice(seen, shapes[0]), np.full(shapes[1], 0.5)]
    weights += [rng.choice(stepped, shapes[2]), np.ones(shapes[3])]
    if np.inf in seen:  # then one entry of each step stays free, so that no pin is implied
        weights[2][:, : size if plain else 1] = 1
    forces = [draw(*w.shape) * np.where((w > 0) & (w < np.inf), w, 1) for w in weights]
    return smoother, weights, forces


STIFF, SLACK = 2.0**60, 2.0**-40
WEIGHTS = {
    "plain": ([0, 1, 2], [1, 4]),
    "pinned steps": ([0, 1], [np.inf, STIFF, 1, SLACK, 0]),
    "stiff data": ([STIFF, 1, 0], [1, STIFF, SLACK]),
    "pinned data": ([np.inf, 1], [np.inf, 1, STIFF]),
    "negative": ([-1 / 64, 1], [4, np.inf]),
}
FORMS = [(1, True, False), (2, True, False), (2, False, False), (2, False, True), (5, False, False)]


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("form", FORMS)
def test_against_exact_arithmetic(form, kind, careful):
    rng = np.random.default_rng([*form, len(kind), careful])
    smoother, weights, forces = system(rng, *form, *WEIGHTS[kind])
    if careful:
        smoother.use(orthogonal)
    assert smoother.factor(weights)
    found, pushed = np.zeros(smoother.layout.size), smoother.layout.join(forces)
    smoother.solve_vector(pushed, found)

    def flat(arrays):
        return np.concatenate([array.ravel() for array in arrays])

    entries, multipliers, variances, log_determinant = oracle(
        smoother.dynamics, smoother.blocks, flat(weights), flat(forces)
    )
    assert_allclose(flat(smoother.moves), entries, atol=1e-10 * np.abs(entries).max())
    assert_allclose(flat(smoother.block_variances()), variances, rtol=1e-8, atol=1e-14)
    assert_allclose(smoother.variances()[1:], smoother.block_variances()[1])
    assert smoother.log_determinant() == pytest.approx(log_determinant, abs=1e-9)
    largest = np.abs(np.r_[multipliers, flat(forces)]).max()
    assert_allclose(flat(smoother.layout.split(found)), multipliers, atol=1e-9 * largest)
    assert optimality.imbalance(smoother, found, pushed) < 1e-9
    found[smoother.layout.spans[1][0]] += largest
    assert optimality.imbalance(smoother, found, pushed) > 1e-3


@pytest.mark.parametrize(("plain", "sweeps"), [(True, diagonal), (False, information)])
def test_pinned_steps_keep_the_cheap_sweeps(plain, sweeps):
    smoother, weights, _ = system(np.random.default_rng(0), 2, plain, False, [1], [np.inf, STIFF])
    assert smoother.factor(weights)
    assert smoother.sweeps is sweeps


def test_a_direction_that_nothing_determines_is_not_definite():
    blocks = [
        Block(Penalty(), np.array([[[0.3, 0.7]]]), EVERY_ROW),
        Block(Penalty(), None, slice(1, None), on_steps=True),
    ]
    smoother = Smoother(Dynamics(1.0, (500, 2)), blocks)
    assert not smoother.factor([np.ones((500, 1)), np.tile([3.0, np.inf], (499, 1))])


def test_a_steady_filter_is_copied_only_while_nothing_changes():
    rng, length, size = np.random.default_rng(0), 300, 6
    blocks = [
        Block(Penalty(), rng.normal(size=(1, size, size)), EVERY_ROW),
        Block(Penalty(), np.tril(np.ones((1, size, size))), slice(1, None), on_steps=True),
    ]
    dynamics = Dynamics(rng.normal(size=(size, size)) / 4, (length, size))
    weights = [np.ones((length, size)), np.ones((length - 1, size))]
    weights[0][150, 2] = 0
    quick, careful = Smoother(dynamics, blocks), Smoother(dynamics, blocks)
    careful.use(orthogonal)
    for smoother in (quick, careful):
        assert smoother.factor(weights)
        smoother.solve(weights)
    assert_allclose(
        [quick.states, quick.variances()], [careful.states, careful.variances()], atol=1e-11
    )
    assert quick.sweeps is information


@pytest.mark.parametrize("size", [5, 6, 8, 15, 19])
@pytest.mark.parametrize("transition", ["identity", "sparse", "dense"])
@pytest.mark.parametrize("mirrors", [False, True])
def test_rows_of_every_length_against_a_dense_solve(size, transition, mirrors):
    rng, length, eye = np.random.default_rng(size), 4, np.eye(size)
    full = rng.normal(size=(size, size)) / 2
    sparse = full * (np.roll(eye, 1, axis=0) + eye[1][:, None])
    dynamics = Dynamics({"identity": 1.0, "sparse": sparse, "dense": full}[transition], (4, size))
    normals = rng.normal(size=(length, size))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals[:, 0] = 1 + np.abs(normals[:, 0])
    reflections = eye - normals[:, :, None] * normals[:, None] / normals[:, :1, None]
    reflections[2] = eye
    blocks = [
        Block(Penalty(), rng.normal(size=(length, 2, size)), EVERY_ROW),
        Block(Penalty(), reflections if mirrors else None, EVERY_ROW, True, mirrors),
    ]
    weights = [rng.uniform(0.1, 3, (length, width)) for width in (2, size)]
    forces = [rng.normal(size=each.shape) for each in weights]
    smoother = Smoother(dynamics, blocks)
    assert smoother.factor(weights)
    smoother.solve(forces)

    mix = np.vstack([dynamics.operator(block)[0].toarray() for block in blocks])
    precision = mix.T * np.concatenate(weights, axis=None) @ mix
    states = np.linalg.solve(precision, np.concatenate(forces, axis=None) @ mix)
    assert_allclose(np.concatenate(smoother.moves, axis=None), mix @ states, atol=1e-9)
    assert_allclose(smoother.variances().ravel(), np.diag(np.linalg.inv(precision)), rtol=1e-9)
    assert smoother.log_determinant() == pytest.approx(np.linalg.slogdet(precision)[1], abs=1e-9)
    assert smoother.sweeps is information
