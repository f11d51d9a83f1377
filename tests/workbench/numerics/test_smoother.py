"""The smoother against its own saddle system, inverted in exact rational arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from workbench._numerics import optimality
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.layout import Layout
from workbench._numerics.penalty import Penalty
from workbench._numerics.smoother import Smoother
from workbench._numerics.smoother.information import Information
from workbench._numerics.smoother.regression import Regression
from workbench._numerics.smoother.scalar import Scalar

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


def oracle(dynamics, blocks, weights, linear):
    """Every entry, its multiplier and its variance; and the log-determinant."""
    mix = exact(np.vstack([dynamics.operator(block)[0].toarray() for block in blocks]))
    pinned, size = np.isinf(weights), mix.shape[1]
    free, pins, heavy, linear = mix[~pinned], mix[pinned], exact(weights[~pinned]), exact(linear)
    corner = exact(np.zeros((len(pins), len(pins)))) if len(pins) else np.empty((0, 0))
    inverse, log_determinant = inverted(np.block([[free.T * heavy @ free, pins.T], [pins, corner]]))
    solution = inverse @ np.r_[linear[~pinned] @ free, linear[pinned]]
    entries = mix @ solution[:size]
    multipliers = entries.copy()
    multipliers[~pinned] = heavy * entries[~pinned] - linear[~pinned]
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
    layout = Layout(blocks, dynamics)
    shapes = layout.shapes
    weights = [rng.choice(seen, shapes[0]), np.full(shapes[1], 0.5)]
    weights += [rng.choice(stepped, shapes[2]), np.ones(shapes[3])]
    if np.inf in seen:  # then one entry of each step stays free, so that none is implied
        weights[2][:, : size if plain else 1] = 1
    linear = [draw(*w.shape) * np.where((w > 0) & (w < np.inf), w, 1) for w in weights]
    return blocks, layout, weights, linear


def flat(arrays):
    return np.concatenate(arrays, axis=None)


HEAVY, LIGHT = 2.0**60, 2.0**-40
WEIGHTS = {
    "plain": ([0, 1, 2], [1, 4]),
    "exact steps": ([0, 1], [np.inf, HEAVY, 1, LIGHT, 0]),
    "precise data": ([HEAVY, 1, 0], [1, HEAVY, LIGHT]),
    "exact data": ([np.inf, 1], [np.inf, 1, HEAVY]),
    "negative": ([-1 / 64, 1], [4, np.inf]),
}
FORMS = [(1, True, False), (2, True, False), (2, False, False), (2, False, True), (5, False, False)]


@pytest.mark.parametrize("square_root", [False, True])
@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("form", FORMS)
def test_against_exact_arithmetic(form, kind, square_root):
    rng = np.random.default_rng([*form, len(kind) + kind.startswith("exact"), square_root])
    blocks, layout, weights, linear = system(rng, *form, *WEIGHTS[kind])
    smoother, joined = Smoother(layout), (layout.join(weights), layout.join(linear))
    if square_root:
        smoother.use_square_root()
    assert smoother.factor(joined[0])
    _, moves, found = smoother.solve(joined[1], multipliers=True)
    spread = smoother.variances()

    entries, multipliers, variances, log_determinant = oracle(
        layout.dynamics, blocks, flat(weights), flat(linear)
    )
    assert_allclose(flat(layout.split(moves)), entries, atol=1e-10 * np.abs(entries).max())
    assert_allclose(flat(layout.split(spread.entries)), variances, rtol=1e-8, atol=1e-14)
    assert_allclose(spread.states[1:], layout.split(spread.entries)[1])
    assert smoother.log_determinant() == pytest.approx(log_determinant, abs=1e-9)
    largest = np.abs(np.r_[multipliers, flat(linear)]).max()
    assert_allclose(flat(layout.split(found)), multipliers, atol=1e-9 * largest)
    assert optimality.imbalance(layout, *joined, found) < 1e-9
    found[layout.indices[1]] += largest
    assert optimality.imbalance(layout, *joined, found) > 1e-3


@pytest.mark.parametrize(("plain", "form"), [(True, Scalar), (False, Information)])
def test_exact_steps_keep_the_fast_forms(plain, form):
    _, layout, weights, _ = system(np.random.default_rng(0), 2, plain, False, [1], [np.inf, HEAVY])
    smoother = Smoother(layout)
    assert smoother.factor(layout.join(weights))
    assert type(smoother.form) is form


def test_a_direction_that_nothing_determines_is_not_definite():
    blocks = [
        Block(Penalty(), np.array([[[0.3, 0.7]]]), EVERY_ROW),
        Block(Penalty(), None, slice(1, None), on_steps=True),
    ]
    layout = Layout(blocks, Dynamics(1.0, (500, 2)))
    assert not Smoother(layout).factor(layout.join([1.0, np.array([3.0, np.inf])]))


def test_a_steady_filter_is_copied_only_while_nothing_changes():
    rng, length, size = np.random.default_rng(0), 300, 6
    blocks = [
        Block(Penalty(), rng.normal(size=(1, size, size)), EVERY_ROW),
        Block(Penalty(), np.tril(np.ones((1, size, size))), slice(1, None), on_steps=True),
    ]
    layout = Layout(blocks, Dynamics(rng.normal(size=(size, size)) / 4, (length, size)))
    weights = layout.join([1.0, 1.0])
    weights[150 * size + 2] = 0
    fast, square_root = Smoother(layout), Smoother(layout)
    square_root.use_square_root()
    assert fast.factor(weights) and square_root.factor(weights)
    assert_allclose(fast.solve(weights).states, square_root.solve(weights).states, atol=1e-11)
    assert_allclose(fast.covariances(), square_root.covariances(), atol=1e-11)
    assert not fast.square_root


def assert_matches_a_dense_solve(smoother, blocks, weights, linear):
    """The states are confined to the null space of the exact entries, whose values are zero."""
    layout, (length, size) = smoother.map, smoother.map.shape
    linear = [np.where(w < np.inf, f, 0) for w, f in zip(weights, linear, strict=True)]
    assert smoother.factor(layout.join(weights))
    found, free = smoother.solve(layout.join(linear), multipliers=True), flat(weights) < np.inf

    mix = np.vstack([layout.dynamics.operator(block)[0].toarray() for block in blocks])
    basis = np.eye(length * size) if free.all() else null_space(mix[~free])
    reduced = mix[free] @ basis
    precision = reduced.T * flat(weights)[free] @ reduced
    covariance = basis @ np.linalg.inv(precision) @ basis.T
    states = covariance @ (flat(linear) @ mix)
    by_time = np.einsum("njnk->njk", covariance.reshape(length, size, length, size))
    log_determinant = np.linalg.slogdet(precision)[1]
    log_determinant += np.linalg.slogdet(mix[~free] @ mix[~free].T)[1]

    assert_allclose(found.states.ravel(), states, atol=1e-9)
    assert_allclose(flat(layout.split(found.entries)), mix @ states, atol=1e-9)
    assert_allclose(flat(layout.split(found.multipliers)) @ mix, 0, atol=1e-9)
    assert smoother.log_determinant() == pytest.approx(log_determinant, abs=1e-9)
    assert_allclose(smoother.variances().states.ravel(), np.diag(covariance), rtol=1e-9)
    of_entries = flat(layout.split(smoother.variances().entries))
    assert_allclose(of_entries, (mix @ covariance * mix).sum(axis=1), rtol=1e-9, atol=1e-11)
    assert_allclose(smoother.covariances(), by_time, rtol=1e-9, atol=1e-11)
    # A draw is linear in its noise, so the responses to unit noises give its exact covariance.
    responses = smoother.form.deviations(np.eye(length * size).reshape(-1, length, size))
    responses = responses.reshape(length * size, -1)
    assert_allclose(responses.T @ responses, covariance, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("size", [3, 5, 15])
@pytest.mark.parametrize("transition", ["identity", "sparse", "dense"])
@pytest.mark.parametrize("reflected", [False, True])
@pytest.mark.parametrize("square_root", [False, True])
def test_wide_states_against_a_dense_solve(size, transition, reflected, square_root):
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
        Block(Penalty(), reflections if reflected else None, EVERY_ROW, True, reflected),
    ]
    weights = [rng.uniform(0.1, 3, (length, width)) for width in (2, size)]
    linear = [rng.normal(size=each.shape) for each in weights]
    smoother = Smoother(Layout(blocks, dynamics))
    if square_root:
        smoother.use_square_root()
    assert_matches_a_dense_solve(smoother, blocks, weights, linear)
    assert smoother.square_root == square_root


@pytest.mark.parametrize("moving", [1, 2])
def test_components_that_never_move_are_held_once(moving):
    rng, length, size = np.random.default_rng(moving), 9, 6
    transition = np.triu(rng.normal(size=(size, size))) / 4 + 0.8 * np.eye(size)
    blocks = [
        Block(Penalty(), rng.normal(size=(length, 2, size)), EVERY_ROW),
        Block(Penalty(), None, EVERY_ROW, True),
    ]
    weights = [rng.uniform(0.1, 3, (length, width)) for width in (2, size)]
    weights[1][1:, moving:] = np.inf
    linear = [rng.normal(size=each.shape) for each in weights]
    smoother = Smoother(Layout(blocks, Dynamics(transition, (length, size))))
    smoother.factor(smoother.map.join(weights))
    assert type(smoother.form) is Regression
    assert_matches_a_dense_solve(smoother, blocks, weights, linear)
