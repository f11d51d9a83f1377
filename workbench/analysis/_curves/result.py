"""The result of `learn`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from workbench._support.output import csv_text, write_together
from workbench.analysis._curves.model import Curve

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_COLUMNS = ("state", "sd", "p_correct", "p_low", "p_high")
_NAMES = {"rt": "reaction times", "spikes": "spike counts"}
_VERDICTS = {
    "agree": "follow the outcomes",
    "unclear": "change, but the outcomes neither confirm nor contradict their course",
    "disagree": "disagree with the outcomes, and are not used",
    "flat": "show no change, and are not used",
    "constant": "are constant or missing, and are not used",
}
_CURVES_NAMED = 3
Labels = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Learning:
    """Learning curves, one for each combination of the `by` columns, in the table's order."""

    by: Labels
    chance: float
    level: float
    learning: str
    method: str
    _outcomes: dict[Labels, np.ndarray] = field(repr=False)
    _curves: dict[Labels, Curve] = field(repr=False)
    _left_out: int = field(default=0, repr=False)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The `by` columns, then trial (from 1), state, sd, p_correct, p_low and p_high.

        `state` is the log-odds of a correct answer less those of chance. The interval is the
        posterior's central one of probability `level`.
        """
        frames = [
            pd.DataFrame(self._named(labels) | {"trial": np.arange(len(c.state)) + 1} | self._of(c))
            for labels, c in self._curves.items()
        ]
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each curve: its learning trial (NaN if none), convergence and parameters.

        `rt_verdict` and `spikes_verdict` say how those bear on the outcomes: "agree", "unclear",
        "disagree", "flat" or "constant". In the last three cases they are not used. `warning` is
        empty, or says why the curve should not be trusted.
        """
        return pd.DataFrame(
            self._named(labels)
            | {"trials": len(c.state), "learning_trial": self._learning_trial(c)}
            | {"converged": c.converged, **c.parameters}
            | {f"{name}_verdict": verdict for name, verdict in c.verdicts.items()}
            | {"warning": " ".join(f"{doubt}." for doubt in c.doubts)}
            for labels, c in self._curves.items()
        )

    def describe(self) -> str:
        """The rows used, and each curve's learning trial and first and last probability."""
        notes = "".join(
            f" ({n})" for n in {c.note for c in self._curves.values() if c.converged} if n
        )
        outcomes = np.concatenate(list(self._outcomes.values()))
        lines = [
            f"Rows: {len(outcomes)} used as trials, of which {np.isnan(outcomes).sum()} blank; "
            f"{self._left_out} left out.",
            f"{self.learning.capitalize()} learning by {self.method}{notes}.",
        ]
        for labels, curve in self._curves.items():
            learnt = self._learning_trial(curve)
            p = self._of(curve)["p_correct"]
            verdict = "no learning trial" if np.isnan(learnt) else f"learning trial {learnt:.0f}"
            lines.append(
                f"{self._title(labels)}: {verdict} of {len(p)}{_spell(curve)}; "
                f"p(correct) goes from {p[0]:.2f} to "
                f"{p[-1]:.2f}{'' if curve.converged else '; the fit did not converge'}."
                + "".join(f" The {_NAMES[n]} {_VERDICTS[v]}." for n, v in curve.verdicts.items())
            )
        return "\n".join(lines)

    def to_xarray(self) -> xr.Dataset:
        """The dataset that `save` stores as fit.nc. Shorter curves are padded with NaN."""
        import xarray as xr

        rows = [self._of(c) | {"correct": self._outcomes[key]} for key, c in self._curves.items()]
        variables: dict[str, Any] = {
            name: (
                ("curve", "trial"),
                pd.DataFrame([pd.Series(row[name]) for row in rows]).to_numpy(),
            )
            for name in rows[0]
        }
        for name, column in self.summary.iloc[:, len(self.by) :].items():
            variables[str(name)] = "curve", column.to_numpy()
        coords: dict[str, Any] = {"trial": np.arange(self.summary["trials"].max()) + 1}
        if self.by:
            labels = np.array(list(self._curves), object)
            coords |= {"by": list(self.by), "label": (("curve", "by"), labels)}
        attrs = {name: getattr(self, name) for name in ("chance", "level", "learning", "method")}
        return xr.Dataset(variables, coords, {"format_version": FORMAT_VERSION, **attrs})

    def plot(self) -> Figure:
        """The curves with their intervals, outcomes and learning trials."""
        from workbench.analysis._curves.picture import learning_figure

        return learning_figure(self.to_xarray())

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write curve.csv, fit.nc and curve.png; if one fails, earlier ones are left whole.

        In the CSV, trials count from 1. A name that a spreadsheet would run as a formula gets an
        apostrophe, and a `by` column that clashes with one of ours gets the prefix `by_`.
        """
        return write_together(
            Path(folder),
            {
                "curve.csv": lambda path: path.write_bytes(csv_text(self.curve).encode()),
                "fit.nc": lambda path: self.to_xarray().to_netcdf(path, engine="h5netcdf"),
                "curve.png": lambda path: self.plot().savefig(path),
            },
        )

    def _doubts(self) -> Iterator[str]:
        """A sentence for each doubt, and each kind of data given in vain, naming the curves."""
        concerned = defaultdict(list)
        for labels, curve in self._curves.items():
            unused = [(n, v) for n, v in curve.verdicts.items() if v in ("disagree", "constant")]
            for doubt in [f"The {_NAMES[n]} {_VERDICTS[v]}" for n, v in unused] + curve.doubts:
                concerned[doubt].append(self._title(labels))
        for doubt, titles in concerned.items():
            if len(titles) > _CURVES_NAMED:
                titles[_CURVES_NAMED:] = [f"and {len(titles) - _CURVES_NAMED} more"]
            yield f"{doubt} ({'; '.join(titles)})." if self.by else f"{doubt}."

    def _of(self, curve: Curve) -> dict[str, np.ndarray]:
        chances = expit(logit(self.chance) + np.array([curve.state, curve.low, curve.high]))
        return dict(zip(_COLUMNS, [curve.state, curve.sd, *chances], strict=True))

    def _learning_trial(self, curve: Curve) -> float:
        """The first trial from which the lower bound stays above chance."""
        doubtful = np.flatnonzero(curve.low <= 0)
        first = doubtful[-1] + 2 if len(doubtful) else 1
        return float(first) if first <= len(curve.state) else np.nan

    def _named(self, labels: Labels) -> dict[str, Any]:
        taken = ("trial", "trials", "learning_trial", "converged", "warning", *_COLUMNS)
        names = [f"by_{name}" if name in taken else name for name in self.by]
        return dict(zip(names, labels, strict=True))

    def _title(self, labels: Labels) -> str:
        return ", ".join(map(" ".join, zip(self.by, labels, strict=False))) or "All trials"


def _spell(curve: Curve) -> str:
    """The longest run of trials above chance, for a curve that does not end above it."""
    above = curve.low > 0
    if above[-1] or not above.any():
        return ""
    runs = np.flatnonzero(np.diff(above, prepend=False)).reshape(-1, 2)
    start, stop = runs[np.diff(runs).argmax()]
    return f" (above chance on trials {start + 1} to {stop}, but not surely at the end)"
