"""The posterior of the learnt parameters, and the states averaged over it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._summaries.provenance import difference
from workbench._support.errors import Declined
from workbench.fitting._averaging import importance
from workbench.fitting._averaging.mixture import Mixture
from workbench.fitting._averaging.priors import Priors
from workbench.fitting._likelihood.cost import MarginalCost
from workbench.fitting._search.derivatives import quietly
from workbench.fitting._search.minimise import Minimum
from workbench.fitting._standard_errors import StandardErrors
from workbench.measurements._base import is_built_in, parts_of

_MOST_COORDINATES = 20
_EFFECTIVE_DRAWS = 50  # of a lattice, which are worth several times as many random ones
_RESAMPLED = 1000  # for the states, which drops only the points that hardly count
_REPORTED = 200  # equally weighted draws of the parameters
_TOLERATED = 0.05  # the weight of the solves that may stop short or decline


@dataclass(frozen=True, eq=False)
class ParameterPosterior:
    """The likelihood that `fit` maximised, times the `Priors`.

    Attributes:
        found: the end of the search.
        errors: the likelihood's curvature there.
    """

    cost: MarginalCost
    found: Minimum
    errors: StandardErrors

    def average(self, solver: Callable[[Problem], Estimate] | None) -> list[Estimate]:
        """For each problem, the mixture of the solver's estimates; by default of `fit`'s own."""
        coordinates = self.cost.coordinates
        likelihoods = self.cost.likelihoods
        mixtures = [Mixture() for _ in likelihoods]
        with quietly():
            points, weights = self._sample.thinned(_RESAMPLED)
            self.cost(self.found.point)  # the solves start from the mode here
            for point, weight in zip(points, weights, strict=True):
                problems = coordinates.problems_at(point)
                for mixture, own, problem in zip(mixtures, likelihoods, problems, strict=True):
                    try:
                        mixture.add(weight, (solver or own.estimate)(problem), point)
                    except Declined as error:
                        mixture.leave_out(weight, error)
            return [self._estimate(mixture, number) for number, mixture in enumerate(mixtures)]

    def _estimate(self, mixture: Mixture, number: int) -> Estimate:
        doubts = {
            "The search for the maximum did not converge.": not self.found.converged,
            "Few draws of the parameters count; free fewer.": not self._sample.converged,
            "Many of the solves stopped short or declined.": mixture.unconverged > _TOLERATED,
        }
        faults = [doubt for doubt, holds in doubts.items() if holds]
        paths, points = mixture.draws() or (None, self._points)
        values = [self.cost.coordinates.values(point) for point in points]
        drawn = {name: [np.asarray(each[name]).tolist() for each in values] for name in values[0]}
        found = mixture.estimate(
            draws=paths,
            converged=not faults,
            note=" ".join(faults) or self._note(),
            diagnostics={
                "effective_draws": self._sample.effective_size,
                "unconverged_share": mixture.unconverged,
            },
            metadata={"priors": self._priors.described(), "parameters": drawn},
        )
        found.metadata["measurement_parameters"] = self._of_measurement(number, found)
        return found

    def _of_measurement(self, number: int, estimate: Estimate) -> list[str]:
        """The parameters that change that problem's measurement. A function's arguments may have
        any names, so each is moved to see."""
        coordinates = self.cost.coordinates
        centre, other = self._points[0], self._points[-1]
        measurement = coordinates.problems_at(centre)[number].measurement

        def changes(name: str) -> bool:
            try:
                moved = coordinates.problems_at(np.where(coordinates.labels == name, other, centre))
            except ValueError:  # it cannot move alone
                moved = coordinates.problems_at(other)
            new = moved[number].measurement
            # What a user's own measurement depends on cannot be seen.
            opaque = new is not measurement and not all(map(is_built_in, parts_of(new)))
            return opaque or bool(difference(measurement, new, estimate))

        return [name for name in coordinates.parameters if changes(name)]

    def _note(self) -> str:
        coordinates = self.cost.coordinates
        sample = self._sample
        note = f"averaged over the posterior of {', '.join(coordinates.parameters)}"
        if (loose := self._priors.restraining(sample.points, sample.weights)).any():
            note += f"; the data say little of {coordinates.named(loose)}, so its prior matters"
        return note

    @cached_property
    def _priors(self) -> Priors:
        coordinates = self.cost.coordinates
        if (size := len(coordinates.start)) > _MOST_COORDINATES:
            raise ValueError(
                f"{size} numbers are free, and averaged() can sample {_MOST_COORDINATES}; hold "
                "some fixed, or give them priors in to_pymc()."
            )
        priors = Priors(self.cost, self.found.point)
        loose = np.isnan(priors.edges) | ~(self.errors.curved | coordinates.logarithmic)
        if loose.any():
            raise ValueError(
                f"The data do not pin down {coordinates.named(loose)}, so there is no posterior "
                "to average over; hold it fixed, or give it a prior in to_pymc()."
            )
        return priors

    @cached_property
    def _sample(self) -> importance.Sample:
        def log_density(points: np.ndarray) -> np.ndarray:
            return self._priors.log_density(points) - [self.cost(point) for point in points]

        start = self._first_proposal()
        # Where a spread is near zero, the curvature understates how far the other parameters
        # range, and one round can look ample. Twice the draws take a second, adapted one.
        near_zero = (start[0] != self.found.point).any()
        return importance.draw(log_density, start, _EFFECTIVE_DRAWS * (2 if near_zero else 1))

    @cached_property
    def _points(self) -> np.ndarray:
        """(M, D) equally weighted draws."""
        points, weights = self._sample.thinned(_REPORTED)
        return points.repeat(np.rint(_REPORTED * weights).astype(int), axis=0)

    def _first_proposal(self) -> importance.Proposal:
        """The Gaussian at the maximum, mended for spreads whose likelihood is level near zero.

        The logarithm of such a spread lies about 1 either side of a point just below its edge.
        """
        found = self.found
        powers = self._priors.powers
        below_edge = self._priors.edges - 0.3 / np.where(powers != 0, powers, np.inf)
        centre = np.where(powers * (below_edge - found.point) > 0, below_edge, found.point)
        widths, hessian = found.curvature
        curved = self.errors.curved
        hessian = np.where(np.outer(curved, curved), hessian, 0)
        least = np.where(powers != 0, powers**2, np.where(curved, 0, 0.25)) * widths**2
        factor = np.linalg.cholesky(np.linalg.inv(hessian + np.diag(least)))
        return centre, widths[:, None] * factor
