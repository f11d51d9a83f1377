"""The result of `fit`."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._support.errors import ConvergenceWarning
from workbench.fitting._averaging.posterior import ParameterPosterior

_HEADINGS = ("parameter", "value", "standard error")
_ENTRIES_SHOWN = 9  # of one parameter


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` learnt.

    Attributes:
        problems: the problems with the learnt parameters. If there is one, it is `problem`.
        estimates: the states of each, or `estimate`. Their `sd` treats the parameters as known.
        log_likelihood: log p(y) at those parameters, summed over the problems.
        parameters: name -> value, for each free parameter.
        standard_errors: name -> value, from the likelihood's curvature; infinite where it is flat.
            For a parameter at zero, it is the value that lowers the log-likelihood by 1/2.
            For over 20 free numbers they are found when first read, which takes two gradients for
            each number; the printed table leaves them out.
        converged: whether the search ended at a maximum.
        interrupted: whether Ctrl-C ended it. A loop over many fits should then stop too.
    """

    problems: list[Problem]
    estimates: list[Estimate]
    log_likelihood: float
    parameters: dict[str, Any]
    standard_errors: Mapping[str, Any]
    converged: bool
    _posterior: ParameterPosterior | None = None
    _listed: bool = False  # whether the problems came as a list, even of one
    interrupted: bool = False

    @property
    def problem(self) -> Problem:
        self._require_one("problem")
        return self.problems[0]

    @property
    def estimate(self) -> Estimate:
        self._require_one("estimate")
        return self.estimates[0]

    def averaged(
        self,
        method: str | None = None,
        seed: int | np.random.Generator | None = None,
        **settings: Any,
    ) -> Any:
        """An `Estimate` that allows for the parameters' uncertainty; a list for a list of problems.

        It mixes the estimates at 100 to 200 values of the parameters, drawn from their posterior by
        importance sampling. The arguments are those of `solve`; by default the method is that of
        `estimate`. `metadata` has the draws as "parameters", and these "priors" in words:

            a mean, gain, offset, transition or real argument   flat
            a variance                          half-normal on its square root
            a precision, shape or dispersion    half-normal on its inverse square root
            a scale, or anything in `positive`  half-normal
            a rate or dof                       half-normal on its inverse
            a covariance matrix                 flat Cholesky factor, with a half-normal diagonal
            a beta, jump rate or jump size      the weak priors of `fit`

        A half-normal's scale is ten times the value at which the log-likelihood has fallen by 1/2,
        so it only keeps the posterior proper. Where its width matters, the `note` says so.

        The sample's own error is about 0.02 sd in a state and 2% in its sd. If fewer than 30 draws
        count, or over 5% of the solves fail, it warns and `converged` is false. It refuses over 20
        free numbers, and a parameter that the data do not pin down. Up to 2,000 entries of the path
        get `quantiles`, and up to 50 components a `covariance`. `Problem.predict` declines it if a
        parameter of the measurement was learnt; "measurement_parameters" names those. If the method
        draws paths, the mixture has as many, and "parameters" then has the values behind each.
        """
        if method is None and settings:
            raise TypeError(f"{', '.join(settings)} is a method's setting; name the method too.")
        rng = np.random.default_rng(seed)
        found = self._average(
            None if method is None else partial(solve, method=method, seed=rng, **settings)
        )
        pairs = zip(found, self.problems, strict=True)
        found = [replace(each, _measurement=problem.measurement) for each, problem in pairs]
        for estimate, plain in zip(found, self.estimates, strict=True):
            estimate.metadata.update(
                method=method or plain.metadata["method"],
                seed=int(seed) if isinstance(seed, int | np.integer) else None,
            )
        if faults := [estimate.note for estimate in found if not estimate.converged]:
            warnings.warn(f"averaged() did not converge. {faults[0]}", ConvergenceWarning, 2)
        return found if self._listed else found[0]

    def _average(self, solver: Callable[[Problem], Estimate] | None) -> list[Estimate]:
        if self._posterior is None:
            raise ValueError("A copied or pickled fit has no likelihood; call averaged() first.")
        self._posterior.errors.require_same_data()
        return self._posterior.average(solver)

    def _require_one(self, name: str) -> None:
        if len(self.problems) > 1:
            raise AttributeError(f"This fit has {len(self.problems)} problems; use .{name}s.")

    def __getstate__(self) -> dict[str, Any]:
        # The posterior holds the user's function, which pickle may refuse.
        return vars(self) | {"_posterior": None}

    def __repr__(self) -> str:
        rows = [_HEADINGS, *self._rows()]
        width = max(len(name) for name, _, _ in rows)
        lines = [f"{name:<{width}}  {value:>11}  {error:>14}" for name, value, error in rows]
        return "\n".join([self._headline(), *map(str.rstrip, lines)])

    def _repr_html_(self) -> str:
        import pandas as pd

        table = pd.DataFrame(self._rows(), columns=_HEADINGS).to_html(index=False, border=0)
        return f"<p>{self._headline()}</p>{table}"

    def _headline(self) -> str:
        times = sum(problem.shape[0] for problem in self.problems)
        series = f" in {len(self.problems):,} problems" if len(self.problems) > 1 else ""
        state = "converged" if self.converged else "NOT converged"
        return f"Fit to {times:,} times{series}: log-likelihood {self.log_likelihood:.3f}, {state}."

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = []
        at_hand = isinstance(self.standard_errors, dict)
        for name, given in self.parameters.items():
            values = np.asarray(given)
            errors = np.asarray(self.standard_errors[name]) if at_hand else None
            for index in list(np.ndindex(values.shape))[:_ENTRIES_SHOWN]:
                label = f"{name}{list(index) or ''}"
                error = "" if errors is None else f"{errors[index]:.3g}"
                rows.append((label, f"{values[index]:.5g}", error))
            if values.size > _ENTRIES_SHOWN:
                rows.append((f"and {values.size - _ENTRIES_SHOWN:,} more of {name}", "", ""))
        return rows
