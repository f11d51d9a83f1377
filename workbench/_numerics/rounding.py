"""Whether a path is too large to be written down in double precision.

A solver follows each entry by its moves, which are finer than the states. So it can reach the
optimum while the path that it returns, once rounded, is far from optimal.
"""

import numpy as np

from workbench._numerics.expansion import quadratic_parts
from workbench._numerics.layout import Layout
from workbench._numerics.model import Model

_DWARFED = 1e-4  # what is measured, over the largest state times the largest gain
_GAUSSIAN_FLOOR = 5e-7  # a Gaussian's objective rises by d^2 / 2 at d sds, so this is 0.001 sd
UNSTABLE = "The exact data make rounding errors grow along the series; use fis."


def swamps_exact_data(layout: Layout, states: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the observations of infinite `weights` are differences of terms 1e9 times their size.

    Other checks allow for the rounding of those terms, and so pass a path that has blown up.
    """
    exact = layout.parts(weights)[0] == np.inf
    carried = layout.dynamics.carried(np.abs(states), absolute=True)
    terms = layout.observe(carried, None if layout.gain is None else np.abs(layout.gain))[exact]
    data = np.abs(layout.observe(states)[exact])
    return bool(data.any() and terms.max() > 1e9 * data.max())


def swamping_note(
    model: Model,
    layout: Layout,
    states: np.ndarray,
    weights: np.ndarray,
    value: float,
    allowed: float,
) -> str:
    """Why rounding moves the objective more than is `allowed` from its `value`, or nothing.

    `weights` are the smoother's, which are zero where an observation is missing.
    """
    largest = np.abs(states).max()
    measured = np.abs(layout.observe(states)[layout.parts(weights)[0] != 0])
    largest_gain = 1.0 if layout.gain is None else np.abs(layout.gain).max()
    if not (measured.size and measured.max() < _DWARFED * largest_gain * largest):
        return ""
    if swamps_exact_data(layout, states, weights):
        return UNSTABLE
    if not np.isnan(quadratic_parts(model._blocks, layout)[1]).any():
        allowed = max(allowed, _GAUSSIAN_FLOOR)
    signs = (-1.0) ** np.indices(states.shape).sum(axis=0)
    paths = states, np.nextafter(states, signs * np.inf)
    if all(abs(model.objective(path) - value) <= allowed for path in paths):
        return ""
    return (
        f"The states ran off to {largest:.1g} where the data hardly determine them, and their "
        "rounding swamps the objective. Collinear regressors do that, and so does a free start "
        "long before the first observation; drop those, or give initial a priors.Gaussian."
    )
