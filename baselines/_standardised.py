"""A PyMC model in standard units, which is what the variational methods optimise over.

Their step sizes, tolerances and random starts all suppose variables near 0 with a spread near 1.
So each gets the centres and widths that start the chains of `pymc`, as data.
"""

from typing import Any

import numpy as np

from baselines._pymc_model import reported, rough_places
from workbench import Problem

_PARAMETER_WIDTH = 0.3  # an error in a drift or a transition adds up over the whole series


class Standardised:
    """`model` has one variable z, where the original's unconstrained ones are centre + width z."""

    def __init__(self, original: Any) -> None:
        import pymc as pm
        import pytensor
        from pymc.initial_point import make_initial_point_fn
        from pytensor.graph.replace import graph_replace

        self._names = reported(original)
        self._start = make_initial_point_fn(model=original, jitter_rvs=set())
        point = {each.name: self._start(0)[each.name] for each in original.value_vars}
        self._order, self.size = list(point), sum(each.size for each in point.values())
        named = original.replace_rvs_by_values([original[name] for name in self._names])
        outputs, joined = pm.pytensorf.join_nonshared_inputs(
            point, [original.logp(), *named], original.value_vars
        )
        self._centre = pytensor.shared(np.zeros(self.size), shape=(self.size,))
        self._width = pytensor.shared(np.ones(self.size), shape=(self.size,))
        with pm.Model(model=None) as self.model:
            z = pm.Flat("z", shape=self.size)
            moved = {joined: self._centre + self._width * z}
            pm.Potential("density", graph_replace(outputs[0], moved))
        self._report = pytensor.function([joined], outputs[1:])

    def place(self, problem: Problem) -> None:
        """Set the centres and widths, once the original holds this problem's data."""
        places, point = rough_places(problem), self._start(0)
        rows = []
        for name in self._order:
            usual = 1.0 if name.startswith("steps_") else _PARAMETER_WIDTH
            centre, width = places.get(name, (point[name].ravel(), usual))
            rows.append(np.broadcast_arrays(centre, width, point[name].ravel())[:2])
        centres, widths = np.hstack(rows)
        self._centre.set_value(centres)
        self._width.set_value(widths)

    def draws(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The states and unknown parameters, (1, M, ...) each, at (M, size) values of z."""
        points = self._centre.get_value() + self._width.get_value() * z
        found = zip(*(self._report(point) for point in points), strict=True)
        return {name: np.array(each)[None] for name, each in zip(self._names, found, strict=True)}
