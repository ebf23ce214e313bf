"""The finish that all plots of a solution share, and a figure as SVG."""

from __future__ import annotations

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Three labels of this many characters fit side by side under a panel.
SHORT_LABEL = 14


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
