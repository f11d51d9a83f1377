"""The result of `learn`."""

from __future__ import annotations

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
        """A row for each curve: its learning trial (NaN if none), convergence and parameters."""
        return pd.DataFrame(
            self._named(labels)
            | {"trials": len(c.state), "learning_trial": self._learning_trial(c)}
            | {"converged": c.converged, **c.parameters}
            for labels, c in self._curves.items()
        )

    def describe(self) -> str:
        """Each curve's learning trial, and its first and last probability."""
        notes = "".join(
            f" ({n})" for n in {c.note for c in self._curves.values() if c.converged} if n
        )
        lines = [f"{self.learning.capitalize()} learning by {self.method}{notes}."]
        for labels, curve in self._curves.items():
            learnt, p = self._learning_trial(curve), self._of(curve)["p_correct"]
            verdict = "no learning trial" if np.isnan(learnt) else f"learning trial {learnt:.0f}"
            lines.append(
                f"{self._title(labels)}: {verdict} of {len(p)}; p(correct) goes from {p[0]:.2f} to "
                f"{p[-1]:.2f}{'' if curve.converged else '; the fit did not converge'}."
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
        """Write curve.csv, fit.nc and curve.png; if one fails, earlier ones are left whole."""
        return write_together(
            Path(folder),
            {
                "curve.csv": lambda path: path.write_bytes(csv_text(self.curve).encode()),
                "fit.nc": lambda path: self.to_xarray().to_netcdf(path, engine="h5netcdf"),
                "curve.png": lambda path: self.plot().savefig(path),
            },
        )

    def _of(self, curve: Curve) -> dict[str, np.ndarray]:
        chances = expit(logit(self.chance) + np.array([curve.state, curve.low, curve.high]))
        return dict(zip(_COLUMNS, [curve.state, curve.sd, *chances], strict=True))

    def _learning_trial(self, curve: Curve) -> float:
        """The first trial from which the lower bound stays above chance."""
        doubtful = np.flatnonzero(curve.low <= 0)
        first = doubtful[-1] + 2 if len(doubtful) else 1
        return float(first) if first <= len(curve.state) else np.nan

    def _named(self, labels: Labels) -> dict[str, Any]:
        taken = ("trial", "trials", "learning_trial", "converged", *_COLUMNS)
        names = [f"by_{name}" if name in taken else name for name in self.by]
        return dict(zip(names, labels, strict=True))

    def _title(self, labels: Labels) -> str:
        return ", ".join(map(" ".join, zip(self.by, labels, strict=False))) or "All trials"
