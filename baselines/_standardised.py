"""A PyMC model in standard units, which is what the variational methods optimise over.

Their step sizes, tolerances and random starts all suppose variables near 0 with a spread near 1.
So each gets the centres and widths that start the chains of `pymc`, as data.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from baselines._pymc_model import reported, rough_places
from workbench import Problem, measurements, priors, toolkit

_PARAMETER_WIDTH = 0.3  # an error in a drift or a transition adds up over the whole series
# Rough sds from the rough mode. Starts are moved only from afar, as wide ones find more jumps.
_NEAR, _FAR = 10.0, 40.0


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
        self._order = list(point)
        self.size = sum(each.size for each in point.values())
        named = original.replace_rvs_by_values([original[name] for name in self._names])
        outputs, joined = pm.pytensorf.join_nonshared_inputs(
            point, [original.logp(), original.observedlogp, *named], original.value_vars
        )
        self._centre = pytensor.shared(np.zeros(self.size), shape=(self.size,))
        self._width = pytensor.shared(np.ones(self.size), shape=(self.size,))
        with pm.Model(model=None) as self.model:
            z = pm.Flat("z", shape=self.size)
            moved = {joined: self._centre + self._width * z}
            pm.Potential("density", graph_replace(outputs[0], moved))
        self._report = pytensor.function([joined], outputs[2:])
        self._joined = joined
        self._log_likelihood = outputs[1]

    def place(self, problem: Problem) -> None:
        """Set the centres and widths, once the original holds this problem's data."""
        places = rough_places(problem)
        point = self._start(0)
        rows = []
        for name in self._order:
            is_step = name.startswith("steps_")
            usual = 1.0 if is_step else _PARAMETER_WIDTH
            centre, width = places.get(name, (point[name].ravel(), usual))
            rows.append(np.broadcast_arrays(centre, width, is_step, point[name].ravel())[:3])
        centres, widths, self._steps = np.hstack(rows)
        self._centre.set_value(centres)
        self._width.set_value(widths)
        self._rough = places.get("states")

    def bring_near(self, starts: np.ndarray) -> None:
        """Lower the steps' centres, then the widths, until (M, size) starts are near the data.

        Steps of one sign, such as jumps upwards, carry the states away even at their usual size.
        """
        if self._is_within(_FAR, starts):
            return
        widths = self._width.get_value()
        for factor, shift in product(0.5 ** np.arange(6), -np.arange(0, 4, 0.25)):
            if self._is_within(_NEAR, factor * starts + shift * self._steps):
                self._centre.set_value(self._centre.get_value() + shift * self._steps * widths)
                self._width.set_value(factor * widths)
                return

    def log_constant(
        self, problem: Problem, unknown: Mapping[str, Any] | None, z: np.ndarray
    ) -> float:
        """What the density of `model` lacks of log p(y, z). It is the same at every z.

        One part is the Jacobian of the standard units. The other is for spikes, of which PyMC sees
        the counts, where the problem's likelihood is that of their particular bins.
        """
        widths = self._width.get_value()
        jacobian = float(np.log(widths).sum())
        parts = getattr(problem.measurement, "parts", [problem.measurement])
        if not any(isinstance(part, measurements.Spikes) for part in parts):
            return jacobian
        drawn = {name: each[0, 0] for name, each in self.draws(z[None]).items()}
        arguments = tuple(address.rpartition(".")[2] for address in unknown or ())
        learnt = {name: value for name, value in drawn.items() if name.endswith(arguments)}
        seen = toolkit.with_parameters(problem, learnt).measurement
        exact = Problem(seen, priors.Gaussian()).state_space().log_likelihood
        of_bins = sum(exact(n, x[None]).item() for n, x in enumerate(drawn["states"]))
        point = {self._joined: self._centre.get_value() + widths * z}
        return jacobian + of_bins - float(self._log_likelihood.eval(point, mode="FAST_COMPILE"))

    def _is_within(self, sds: float, z: np.ndarray) -> bool:
        """Whether the states at (M, size) values of z are so near the rough mode, if any."""
        if self._rough is None:
            return True
        mode, sd = self._rough
        gaps = self.draws(z)["states"].reshape(len(z), -1) - mode
        return bool(np.mean(gaps**2) <= sds**2 * np.mean(sd**2))

    def draws(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The states and unknown parameters, (1, M, ...) each, at (M, size) values of z."""
        points = self._centre.get_value() + self._width.get_value() * z
        found = zip(*(self._report(point) for point in points), strict=True)
        return {name: np.array(each)[None] for name, each in zip(self._names, found, strict=True)}
