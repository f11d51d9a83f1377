"""How far an estimate is from the exact posterior: that of `grid`, or of a long run."""

import cloudpickle
import numpy as np

from workbench import Declined, solve
from workbench.harness import Outcome

# Every row meets the same series in turn, so one series' answer is worth keeping.
_latest: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}


def distances(outcome: Outcome, method: str = "grid", **settings: int) -> dict[str, float]:
    """The root mean square errors of the mean and of the sd, over the exact posterior's own sd."""
    key = cloudpickle.dumps(outcome.problem)
    if key not in _latest:
        try:
            exact = solve(outcome.problem, method, 0, **settings)
        except Declined:
            return {}
        assert exact.sd is not None
        _latest.clear()
        _latest[key] = exact.state, exact.sd
    (mean, sd), estimate = _latest[key], outcome.estimate
    errors = {"mean_distance": estimate.state - mean}
    if estimate.sd is not None:
        errors["sd_distance"] = estimate.sd - sd
    return {name: float(np.linalg.norm(e) / np.linalg.norm(sd)) for name, e in errors.items()}
