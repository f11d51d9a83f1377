"""What the direct algorithms share: they see one plain series, without its gaps."""

import numpy as np

from workbench import Problem


def seen_states(problem: Problem) -> tuple[np.ndarray, np.ndarray | slice]:
    """The observations in units of the state, less the drift so far; and for each time the latest
    of them, so that a path indexed by that stays level across a gap."""
    seen = problem.measurement
    gain = np.asarray(seen.gain).item()
    offset = np.asarray(seen.offset).item()
    y = seen.y.ravel()
    if (gain, offset) != (1, 0):
        y = (y - offset) / (gain or np.nan)
    if np.count_nonzero(problem.drift):
        y = y - _drift_so_far(problem)
    if not np.isnan(y.sum()):
        return y, slice(None)
    known = ~np.isnan(y)
    return y[known], np.maximum(known.cumsum() - 1, 0)


def with_drift(problem: Problem, path: np.ndarray) -> np.ndarray:
    """The states, from a path that was fitted to `seen_states`."""
    return path + _drift_so_far(problem) if np.count_nonzero(problem.drift) else path


def _drift_so_far(problem: Problem) -> np.ndarray:
    return -problem.steps(np.zeros(problem.shape)).cumsum()
