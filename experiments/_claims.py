"""Comparative claims, and the verdict that a paired 95% interval gives on each."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from experiments import _shared
from workbench.report import interval

Side = tuple[str, str]  # a scenario and a row


@dataclass(frozen=True)
class Claim:
    """A claim that `less` has a lower `score` than `more`; or with a `margin`, that their RMSEs
    differ by less than that share. Times and iterations are compared by their ratio."""

    words: str
    score: str
    less: Side
    more: Side
    margin: float = 0.0

    def judge(self, results: xr.DataTree) -> dict[str, str] | None:
        """A row of the table; None unless both sides solved every series."""
        sides = self.less, self.more
        if not all(row in _shared.solved(results, scenario) for scenario, row in sides):
            return None
        less, more = (_shared.scores(results, self.score, *side) for side in sides)
        mean, low, high = interval(less - more if self.score == "rmse" else np.log(less / more))
        if self.score == "rmse":
            measured = f"difference {mean:+.4f} [{low:+.4f}, {high:+.4f}]"
        else:
            measured = "ratio {:.3g} [{:.3g}, {:.3g}]".format(*np.exp([mean, low, high]))
        found = verdict(low, high, self.margin * more.mean())
        return {"Claim": self.words, "Measured [95%]": measured, "Verdict": found}


def verdict(low: float, high: float, margin: float = 0.0) -> str:
    """Of "the difference is negative", or with a margin, of "it is smaller than that"."""
    if high < margin and (not margin or low > -margin):
        return "holds"
    return "fails" if low > margin or (margin and high < -margin) else "undecided"
