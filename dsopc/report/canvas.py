"""The finish that all plots of a solution share, and a figure as SVG."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsopc.report.windows import MOST, Window

# Three labels of this many characters fit side by side under a panel.
SHORT_LABEL = 14
MOST_TICKS = 12
MOST_AGENTS = f"{MOST[1] - MOST[0]:.0%} of agents"


def clipped(window: Window) -> Window:
    """The part in which most agents are."""
    return Window(*np.clip(window.busy, window.left, window.right).tolist())


def shade(axes: Axes, window: Window) -> None:
    """Where most agents are, as a bar along the axis."""
    if window.busy and window.busy[0] <= window.right and window.busy[1] >= window.left:
        # It must show even if they are all at one point.
        part, least = clipped(window), 0.01 * (window.right - window.left)
        axes.axvspan(part.left - least, part.right + least, 0, 0.025, color="0.6", zorder=0, label=MOST_AGENTS)


def mark_nodes(axis: Axis, nodes: Sequence[float]) -> None:
    """No tick at a value that a discrete variable cannot have."""
    if all(float(node).is_integer() for node in nodes):
        if len(nodes) <= MOST_TICKS:
            axis.set_ticks(nodes)
        else:
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def finish(axes: Axes, x: str, y: str, title: str = "", below: bool = False) -> None:
    """`below` puts the legend under a panel that has no room for it."""
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=10, loc="left")
    axes.grid(alpha=0.2)
    if labels := axes.get_legend_handles_labels()[1]:
        columns = 3 if max(map(len, labels)) <= SHORT_LABEL else 2
        place: dict[str, Any] = (
            {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": columns} if below else {}
        )
        axes.legend(fontsize=8.5, edgecolor="none", **place)


def as_svg(figure: Figure) -> bytes:
    """The same bytes on every run. Text stays text, so the browser's fonts supply any alphabet."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "dsopc", "svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return buffer.getvalue()
