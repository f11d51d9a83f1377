"""A model as the Kalman filter reads it: each measurement expanded at the filter's mode.

At time n that mode maximises p(y_n | x) N(x; predicted mean, predicted covariance), as in Fahrmeir,
"Posterior mode estimation by extended Kalman filtering for multivariate dynamic generalized linear
models" (1992).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench._model.observations import channel_table
from workbench._model.problem import Problem
from workbench._numerics import proximal
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.compiled import helper, kernel, taking_functions
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.expansion import quadratic_parts
from workbench._numerics.family import compiled_slopes
from workbench._numerics.kalman_filter.equations import GaussianModel, System
from workbench._numerics.kalman_filter.passes import UNDETERMINED, filtered
from workbench._numerics.layout import Layout
from workbench._numerics.matrices import diagonalised, times, transposed
from workbench._numerics.penalty import Differentiable, Tilted
from workbench._support.errors import Declined
from workbench.measurements._gaussian import GaussianFamily
from workbench.measurements._per_time import PerTime

NOT_CONCAVE = "fis needs smooth, log-concave measurements; use laplace or admm."
_MOST_SWEEPS = 500


def measured_blocks(problem: Problem) -> list[Block]:
    """One for each modality: ours, and then the user's."""
    model = problem.state_space()
    theirs = [Block(PerTime.of(part), None, EVERY_ROW) for part in model._theirs]
    return [part._entrywise() for part in model._ours] + theirs


def is_gaussian(block: Block) -> bool:
    return isinstance(block.penalty, Entrywise) and block.penalty.quadratic


def is_log_concave(block: Block) -> bool:
    penalty = block.penalty
    return penalty.joinable if isinstance(penalty, Entrywise) else penalty.smooth and penalty.convex


def at_filter_modes(problem: Problem, measured: Sequence[Block]) -> GaussianModel:
    """The linear Gaussian model whose filter has the same modes and curvatures.

    The problem's steps must be Gaussian. `measured` stands for its measurement.
    """
    blocks = [*measured, *(block for block in problem._blocks if block.on_steps)]
    model = _gaussian(blocks, problem)
    others = [b for b, block in enumerate(measured) if not is_gaussian(block)]
    if not others:
        return model
    if not all(map(is_log_concave, measured)):
        raise Declined(NOT_CONCAVE)
    with np.errstate(all="ignore"):
        ours = all(isinstance(block.penalty, Entrywise) for block in measured)
        if ours and model.map.independent and (modes := _scalar_modes(model, measured)) is not None:
            return _expanded(blocks, {b: blocks[b].apply(modes, modes) for b in others}, problem)
        return _by_sweeps(blocks, others, problem)


def _gaussian(blocks: Sequence[Block], problem: Problem) -> GaussianModel:
    layout = Layout(blocks, problem._dynamics)
    return GaussianModel(layout, *quadratic_parts(blocks, layout))


def _expanded(
    blocks: Sequence[Block], points: dict[int, np.ndarray], problem: Problem
) -> GaussianModel:
    """With the numbered blocks expanded to second order at these (N, P) points."""
    blocks = list(blocks)
    for b, at in points.items():
        slopes, curvatures = Differentiable.require(blocks[b].penalty).derivatives(at)
        matrix = blocks[b].matrix
        if curvatures.ndim == 3:
            curvatures, matrix = diagonalised(curvatures)
            at = times(matrix, at)
            slopes = np.linalg.solve(transposed(matrix), slopes[..., None])[..., 0]
            rounding = np.abs(slopes) < 1e-13 * np.abs(slopes).max(axis=1, keepdims=True)
            slopes[rounding & (curvatures == 0)] = 0
        if (curvatures < -1e-8).any():
            raise Declined(NOT_CONCAVE)
        # A loss that is linear gets a curvature that is lost in rounding.
        weights = np.maximum(curvatures, (1e-15 * slopes) ** 2)
        centres = at - np.where(weights > 0, slopes / weights, 0)
        penalty = Entrywise.of(GaussianFamily(), at.shape, centres, weights)
        blocks[b] = replace(blocks[b], penalty=penalty, matrix=matrix)
    return _gaussian(blocks, problem)


def _by_sweeps(blocks: Sequence[Block], others: list[int], problem: Problem) -> GaussianModel:
    """Newton's method on every time's mode at once: each run of the filter takes one step of it."""
    points = {b: Tilted.require(blocks[b].penalty).first_sites()[0] for b in others}
    model = _expanded(blocks, points, problem)
    for _ in range(_MOST_SWEEPS):
        found = filtered(system := System(model))
        if not found.determined:
            raise Declined(UNDETERMINED)
        means = system.as_given(found.means)
        moves = {b: blocks[b].apply(means, means) - points[b] for b in others}
        lengths, squares = _step_lengths(blocks, points, moves)
        points = {b: points[b] + lengths[:, None] * moves[b] for b in others}
        before = _curvatures(model)
        model = _expanded(blocks, points, problem)
        # A fit that improves for ever takes vanishing steps too, but its curvature keeps falling.
        steady = np.isclose(_curvatures(model), before, rtol=1e-6, atol=0)
        if (settled := (squares < 1e-13) & steady.all(axis=1)).all():
            return model
    remedy = "give initial a finite variance" if problem._free.any() else "use laplace"
    raise Declined(
        f"fis found no finite mode from the data up to time {settled.argmin()}; {remedy}."
    )


def _curvatures(model: GaussianModel) -> np.ndarray:
    """(N, K): the diagonal of the inexact measurements' Hessian."""
    weights = model.map.parts(model.weights)[0]
    gain = model.map.gain
    return model.map.apply_transpose(
        np.where(weights < np.inf, weights, 0), None if gain is None else gain**2
    )


def _step_lengths(
    blocks: Sequence[Block], points: dict[int, np.ndarray], moves: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For each time: the share of its move over which the expansion holds, and the move's square
    as the Hessian measures it. The loss may exceed its expansion by what Newton's step gains."""

    def losses(lengths: np.ndarray) -> Any:
        moved = {b: points[b] + lengths[:, None] * moves[b] for b in points}
        return sum(blocks[b].penalty.values(u).reshape(len(u), -1).sum(1) for b, u in moved.items())  # type: ignore[attr-defined]

    slope = square = np.zeros(len(next(iter(points.values()))))
    for b, move in moves.items():
        gradients, curvatures = Differentiable.require(blocks[b].penalty).derivatives(points[b])
        bent = times(curvatures, move) if curvatures.ndim == 3 else curvatures * move
        slope, square = slope + (gradients * move).sum(axis=1), square + (bent * move).sum(axis=1)
    lengths = np.ones(len(slope))
    start = losses(0 * slope)
    for _ in range(700):
        allowed = lengths * (slope + 0.5 * (1 + lengths) * square) + 0.1 + 1e-13 * np.abs(start)
        if (held := losses(lengths) - start <= allowed).all():
            break
        lengths[~held] /= 2
    return lengths, square


def _scalar_modes(model: GaussianModel, measured: Sequence[Block]) -> np.ndarray | None:
    """The (N, K) modes of independent components, one time after another, which is 6 to 11 times as
    fast as the sweeps. None if there are exact observations, or some mode is not finite."""
    if any(block.penalty.has_exact for block in measured):
        return None
    kinds, channels = channel_table(measured)
    linear_map = model.map
    modes = np.empty(model.map.shape)
    gain = np.ones((1, linear_map.channels)) if linear_map.gain is None else linear_map.gain[..., 0]
    weights, means = (linear_map.parts(each)[1] for each in model[1:])
    drift = linear_map.dynamics.drift
    steps = linear_map.dynamics.diagonal, means if drift is None else means + drift, 1 / weights
    functions = tuple(map(compiled_slopes, kinds))  # type: ignore[arg-type]
    with taking_functions():
        found = _filter_scalars(functions, channels, np.ascontiguousarray(gain), *steps, modes)
    return modes if found else None


@kernel
def _filter_scalars(
    functions: tuple,
    channels: np.ndarray,
    gain: np.ndarray,
    transition: np.ndarray,
    step_means: np.ndarray,
    step_variances: np.ndarray,
    modes: np.ndarray,
) -> bool:
    length, size = modes.shape
    for k in range(size):
        mean = variance = 0.0
        for n in range(length):
            mean = transition[n, k] * mean + step_means[n, k]
            variance = step_variances[n, k] + (
                transition[n, k] ** 2 * variance if transition[n, k] else 0
            )
            own = channels[n, k::size]
            mix = gain[min(n, len(gain) - 1), k::size]
            mode = mean
            bracket = proximal.NO_BRACKET
            done = variance == 0
            for _ in range(0 if done else _MOST_SWEEPS):
                slope, curvature, largest_gain = _slopes(functions, own, mix, mode)
                slope, curvature = slope + (mode - mean) / variance, curvature + 1 / variance
                if curvature == slope == 0:  # nothing is known yet
                    break
                mode, done, bracket = proximal.safeguarded_step(
                    mode, slope, curvature, largest_gain, bracket, proximal.LAST_STEP
                )
                if done:
                    variance = 1 / curvature
                    break
            modes[n, k] = mean = mode
            if not abs(mode) < np.inf or (not done and bracket != proximal.NO_BRACKET):
                return False
    return True


@helper
def _slopes(functions: tuple, channels: np.ndarray, mix: np.ndarray, x: float) -> tuple[float, ...]:
    first = second = largest_gain = 0.0
    for p in range(len(channels)):
        own = channels[p]
        gain = own["gain"] * mix[p]
        slope, curvature = functions[own["kind"]](
            gain * x + own["offset"], own["y"], own["weight"], own["shape"]
        )
        first, second = first + gain * slope, second + gain * gain * curvature
        largest_gain = max(
            largest_gain, abs(gain) if own["weight"] and not own["quadratic"] else 0.0
        )
    return first, second, largest_gain
