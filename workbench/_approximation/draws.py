"""Draws of whole paths from a Gaussian posterior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench._model.estimate import Estimate
from workbench._support import checks
from workbench._support.errors import Declined


def with_draws(
    estimate: Estimate,
    deviations: Callable[[np.random.Generator, int], np.ndarray] | None,
    rng: np.random.Generator | None,
    draws: int | None,
) -> Estimate:
    """The estimate with that many independent `deviations` from its state, if any are asked for."""
    if draws is None:
        return estimate
    count = checks.whole("draws", draws)
    if rng is None:
        raise ValueError("draws needs rng; give a generator, such as np.random.default_rng(0).")
    if deviations is None:
        raise Declined("There is no Gaussian to draw from, as the curvature is not positive.")
    paths = estimate.state + deviations(rng, count)
    return replace(
        estimate, draws=paths[None], diagnostics=estimate.diagnostics | {"ess_bulk": count}
    )
