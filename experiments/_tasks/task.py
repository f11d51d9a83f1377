"""What the catalogue says of each task."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from experiments import _references
from workbench import Estimate, Problem
from workbench.harness import Outcome, Row, Scenario

KNOWN, UNKNOWN = "Told the true model", "Parameters unknown"
APPROXIMATE, REAL = "Told an approximate model", "Real series, held out"


@dataclass(frozen=True)
class Task:
    """A source of series, with all that an experiment needs to know of it.

    Attributes:
        reference: finds the true posterior, if that can be done.
        shipped: whether its references are slow to find, and so are kept in `references/`.
        stand_ins: how a leaderboard poses the methods that cannot treat the problem as it is, or
            that have a setting to tune on it. Every other method is entered as it stands.
        score: outcome -> its own scores on a leaderboard, which may redefine "rmse".
        unknown: address -> prior of each parameter that the problem holds only a guess of.
        learn: problem -> the one that each method is given, where the unknowns have no address.
        trials, tuning_trials: a leaderboard's numbers of series, where they are not its usual ones.
    """

    name: str
    title: str
    simulate: Callable[[np.random.Generator], tuple[Any, ...]]
    description: str
    _: KW_ONLY
    division: str = KNOWN
    reference: Callable[[Problem, np.random.Generator], Estimate] | None = _references.grid
    shipped: bool = False
    stand_ins: Sequence[Row] = ()
    score: Callable[[Outcome], Mapping[str, float]] | None = None
    unknown: Mapping[str, Any] = field(default_factory=dict)
    learn: Callable[[Problem], Problem] | None = None
    trials: int | None = None
    tuning_trials: int | None = None

    def scenario(self, rows: Sequence[Row], **more: Any) -> Scenario:
        """These rows on this task, with any `more` arguments of a `Scenario`."""
        return Scenario(self.name, self.simulate, rows, title=self.title, **more)
