"""The look that all figures share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# Okabe and Ito's palette without its yellow, then some of Paul Tol's muted one.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00", "#CC79A7", "#332288"),
    *("#999933", "#882255", "#777777", "#44AA99", "#AA4499"),
)
DECIBEL_RANGE = 40.0
DPI = 130
_NARROW = 4.2  # inches, in which a legend has no room beside the axes
_MOST_LINES = 8
_TOUCHING = 0.008  # of the axes: about the width of a line


def plain(text: Any, width: int = 0) -> str:
    """Text that matplotlib prints as it is, wrapped if a `width` is given."""
    words = textwrap.fill(str(text), width, max_lines=3) if width else str(text)
    return words.replace("$", r"\$")


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes, each `size` inches, that pyplot does not hold on to."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    # With many panels, measuring every label takes longer than drawing.
    measured = count <= 12 or columns < 4
    figure = Figure(
        (size[0] * columns, size[1] * rows), DPI, layout="constrained" if measured else None
    )
    if not measured:
        margin = 0.8 / figure.get_figheight()
        figure.subplots_adjust(0.045, 1.2 * margin, 0.99, 1 - margin, 0.22, 0.55)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def labelled(ax: Axes | None, title: str, x_label: str, y_label: str, log: str = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(plain(title, _letters(ax)), loc="left", fontsize=1.05 * _font_size())
    ax.set(xlabel=plain(x_label, _letters(ax) + 8), ylabel=plain(y_label, 42))
    for axis in log:
        ax.set(**{f"{axis}scale": "log"})
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Iterable[tuple[Any, str]]) -> None:
    """Where it hides no data: beside the axes, or below narrow ones."""
    from matplotlib.transforms import ScaledTranslation

    if not (pairs := list(entries)):
        return
    handles = [h for h, _ in pairs]
    labels = [plain(label, 22) for _, label in pairs]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if is_narrow(ax):
        longest = max(len(line) for label in labels for line in label.splitlines() or [""])
        drop = ScaledTranslation(0, -3.6 * _font_size() / 72, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "columnspacing": 1.2}
        place |= {"bbox_transform": ax.transAxes + drop, "borderaxespad": 0}
        place["ncols"] = max(int(1.25 * _letters(ax) / (longest + 6)), 1)
    ax.legend(handles, labels, frameon=False, fontsize=0.85 * _font_size(), **place)


def series(ax: Axes, times: np.ndarray, values: np.ndarray, *, dots: bool = False) -> None:
    """Draw each column of (N, P) values over the N times, or many columns as a shaded image.

    A signal, whose samples outnumber the times, is spread evenly over those.
    """
    if len(values) != len(times):
        dots = False
        ends = ax.xaxis.convert_units(times[[0, -1]])
        times = np.linspace(ends[0], ends[1], len(values))
    if values.shape[1] > _MOST_LINES:
        ax.grid(False)
        mesh = ax.pcolormesh(times, np.arange(values.shape[1]), values.T, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, pad=0.01, aspect=10, label=ax.get_ylabel())
        ax.set_ylabel("channel" if dots else "component")
        return
    ax.set_prop_cycle(color=PALETTE)
    ax.plot(times, values, "." if dots else "-", markersize=3, linewidth=1)


def is_narrow(ax: Axes) -> bool:
    return _inches(ax) < _NARROW


def uncover(ax: Axes, lines: Sequence[Line2D]) -> None:
    """Widen each line, and enlarge its markers, for every later one that runs along it."""
    ax.autoscale_view()
    to_axes = ax.transData - ax.transAxes
    paths = []
    for line in lines:
        with np.errstate(all="ignore"):
            points = to_axes.transform(line.get_xydata())
        points = points[np.isfinite(points).all(axis=1)]
        paths.append(points[np.argsort(points[:, 0])].T)
    depths = [0] * len(lines)
    for place in reversed(range(len(lines))):
        covering = [n for n in range(place + 1, len(lines)) if _covers(paths[n], paths[place])]
        depths[place] = 1 + max((depths[n] for n in covering), default=-1)
    for line, depth in zip(lines, depths, strict=True):
        step = _font_size() * min(0.16, 0.7 / max(*depths, 1))
        line.set_linewidth(line.get_linewidth() and line.get_linewidth() + step * depth)
        line.set_markersize(line.get_markersize() and line.get_markersize() + 2 * step * depth)


def _covers(upper: np.ndarray, lower: np.ndarray) -> bool:
    if not (upper.size and lower.size):
        return False
    within = (lower[0] > upper[0, 0] - _TOUCHING) & (lower[0] < upper[0, -1] + _TOUCHING)
    return np.mean(within & (np.abs(np.interp(lower[0], *upper) - lower[1]) < _TOUCHING)) >= 0.5


def _font_size() -> float:
    from matplotlib import rcParams

    return rcParams["font.size"]


def _inches(ax: Axes) -> float:
    """The width that the axes have for themselves and their labels."""
    cell = ax.get_subplotspec()
    share = len(cell.colspan) / cell.get_gridspec().ncols if cell else 1
    return share * ax.figure.bbox.width / ax.figure.dpi


def _letters(ax: Axes) -> int:
    """About how many letters fit across the axes."""
    return max(round(94 * _inches(ax) / _font_size()), 10)


def decibels(amplitude: Any) -> Any:
    return 20 * np.log10(np.maximum(amplitude, 1e-30))


def spectrum_image(
    ax: Axes, time: np.ndarray, frequency: np.ndarray, amplitude: np.ndarray, top: float
) -> Any:
    """Draw (time, frequency) amplitudes on even axes, over 40 dB below `top`."""
    edges: Any = []
    for centres in (time, frequency):
        half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
        edges += [centres[0] - half, centres[-1] + half]
    ax.grid(False)
    floor = top - DECIBEL_RANGE
    levels = np.clip(decibels(amplitude.T), floor, top)
    return ax.imshow(
        levels, "viridis", aspect="auto", origin="lower", extent=edges, vmin=floor, vmax=top
    )


def decibel_label(unit: str) -> str:
    return plain(f"amplitude (dB re 1 {unit or 'signal unit'})")
