"""What the direct algorithms share: they see one plain series, without its gaps."""

import numpy as np

from workbench import measurements


def seen_states(seen: measurements.Gaussian) -> tuple[np.ndarray, np.ndarray | slice]:
    """The observations in units of the state, for a constant gain and offset; and for each time
    the latest of them, so that a path indexed by that stays level across a gap."""
    gain, offset, y = np.asarray(seen.gain).item(), np.asarray(seen.offset).item(), seen.y.ravel()
    if (gain, offset) != (1, 0):
        y = (y - offset) / (gain or np.nan)
    if not np.isnan(y.sum()):
        return y, slice(None)
    known = ~np.isnan(y)
    return y[known], np.maximum(known.cumsum() - 1, 0)
