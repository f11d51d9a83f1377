"""Checks on a solver's result that owe nothing to the way in which it was found."""

import numpy as np

from workbench._numerics.layout import LinearMap
from workbench._numerics.matrices import times, transposed

ROUNDING = 1e-13  # of an entry, beside the size of the states that make it up
EXACT_ROUNDING = 1e-11  # wider, as an exact entry that others imply gathers the rounding of all
BALANCED = 1e-6  # an `imbalance` above this means that the smoother has lost its digits
CONTRADICTION = (
    "No path was found that meets all the equality constraints. Either they contradict each "
    "other, or they impose an unstable recursion over many times, which fis may treat."
)


def term_sizes(linear_map: LinearMap, states: np.ndarray) -> np.ndarray:
    """For every entry, the size of the terms that make it up, which sets its rounding."""
    dynamics, gain, basis = linear_map.dynamics, linear_map.gain, linear_map.basis
    sizes = _largest_so_far(np.abs(states))
    steps = sizes + dynamics.carried(sizes, absolute=True)
    if dynamics.drift is not None:
        steps += np.abs(dynamics.drift)
    observed = linear_map.observe(sizes, None if gain is None else np.abs(gain))
    steps = steps if basis is None else times(np.abs(basis), steps)
    return np.concatenate((observed, steps), axis=None)


def resynchronise(tracked: np.ndarray, actual: np.ndarray, sizes: np.ndarray) -> bool:
    """Entries that are `tracked` by their moves are finer than the `actual` ones of the states.
    Where they differ by more than rounding, overwrite them. Returns whether any did."""
    near = np.abs(tracked - actual) <= ROUNDING * sizes
    if near.all():
        return False
    np.copyto(tracked, actual, where=~near)
    return True


def is_lost(moves: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A mask of the moves that are well within the rounding of their entries."""
    return np.abs(moves) <= 0.1 * ROUNDING * sizes


def imbalance(
    linear_map: LinearMap, weights: np.ndarray, linear: np.ndarray, multipliers: np.ndarray
) -> float:
    """The Lagrangian's gradient in the states, A' multipliers, over the size of its terms.

    It is zero to rounding if they came from a sound solve for these weights and linear terms.
    """
    terms = np.abs(multipliers) + np.where(weights < np.inf, np.abs(linear), 0)
    net = _column_maxima(np.abs(_on_states(linear_map, multipliers, absolute=False)))
    bulk = _column_maxima(_on_states(linear_map, terms, absolute=True))
    # A component whose terms are next to nothing still picks up the rounding of the others.
    floor = 1e-6 * bulk.max() + 1e-300
    return float((net / (bulk + floor)).max()) if floor < np.inf else np.inf


def _on_states(linear_map: LinearMap, vector: np.ndarray, *, absolute: bool) -> np.ndarray:
    """A' vector; with `absolute`, every entry of A is first made positive."""
    (observed, steps) = linear_map.parts(vector)
    gain = linear_map.gain
    basis = linear_map.basis
    if basis is not None:
        steps = times(transposed(np.abs(basis) if absolute else basis), steps)
    later = linear_map.dynamics.carried_back(steps, absolute=absolute)
    if not absolute:
        return linear_map.apply_transpose(observed) + steps - later
    gain = None if gain is None else np.abs(gain)
    return linear_map.apply_transpose(observed, gain) + steps + later


def _column_maxima(values: np.ndarray) -> np.ndarray:
    # NumPy is ten times slower down the columns of a narrow array than along its rows.
    return np.ascontiguousarray(values.T).max(axis=1)


def _largest_so_far(sizes: np.ndarray) -> np.ndarray:
    """Rounding is handed on in time, so a state's size is the largest that it has had.

    The small shares of other sizes are for a state that is zero.
    """
    so_far = np.maximum.accumulate(sizes)
    if sizes.shape[1] == 1:
        return np.maximum(so_far, 1e-15 * so_far.max())
    of_all = np.maximum(so_far.max(axis=1, keepdims=True), 1e-7 * so_far.max())
    return np.maximum(so_far, 1e-8 * of_all)
