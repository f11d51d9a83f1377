"""The look that all figures share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette without its yellow, then some of Paul Tol's muted one.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00", "#CC79A7", "#332288"),
    *("#999933", "#882255", "#777777", "#44AA99", "#AA4499"),
)
DECIBEL_RANGE = 40.0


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
        (size[0] * columns, size[1] * rows), 130, layout="constrained" if measured else None
    )
    if not measured:
        margin = 0.8 / figure.get_figheight()
        figure.subplots_adjust(0.045, 1.2 * margin, 0.99, 1 - margin, 0.22, 0.55)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def labelled(ax: Axes | None, title: str, x_label: str, y_label: str, log: str = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(plain(title, 58), loc="left", fontsize=10.5)
    ax.set(xlabel=plain(x_label, 60), ylabel=plain(y_label, 42))
    for axis in log:
        ax.set(**{f"{axis}scale": "log"})
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Iterable[tuple[Any, str]]) -> None:
    """Beside the axes, where it hides no data."""
    if pairs := list(entries):
        handles, labels = [h for h, _ in pairs], [plain(label, 22) for _, label in pairs]
        ax.legend(
            handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8.5
        )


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
    levels = np.clip(decibels(amplitude.T), top - DECIBEL_RANGE, top)
    return ax.imshow(
        levels,
        "viridis",
        aspect="auto",
        origin="lower",
        extent=edges,
        vmin=top - DECIBEL_RANGE,
        vmax=top,
    )


def decibel_label(unit: str) -> str:
    return plain(f"amplitude (dB re 1 {unit or 'signal unit'})")
