"""The fit, the sensitivity and the objective's contours."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsopc.estimation.ages import age_label
from dsopc.estimation.contours import Slice
from dsopc.estimation.figures import panels, save_figure

MOST_LABELS = 12


class Estimate(Protocol):
    """What is drawn of a result, which itself imports this module to draw."""

    @property
    def estimates(self) -> dict[str, float]: ...
    @property
    def objective(self) -> float: ...
    @property
    def moments(self) -> list[dict[str, Any]]: ...
    @property
    def sensitivity(self) -> dict[str, list[float]]: ...


def save_plots(result: Estimate, slices: Sequence[Slice], folder: Path) -> None:
    save_figure(draw_fit(result), folder / "fit.png")
    save_figure(draw_sensitivity(result), folder / "sensitivity.png")
    save_figure(draw_contours(result, slices), folder / "contours.png")


def _series(result: Estimate) -> dict[str, list[int]]:
    """The positions of the moments that differ only in age, by their title."""
    series: dict[str, list[int]] = {}
    for index, row in enumerate(result.moments):
        title = "stationary " * (row["ages"] == age_label(None)) + f"{row['statistic']} of {row['variable']}"
        series.setdefault(title, []).append(index)
    return series


def _middle(label: str) -> float:
    """Of a group of ages; 0 for the long run."""
    return float(np.mean([int(age) for age in re.findall(r"(?<!\d)-?\d+", label)] or 0))


def draw_fit(result: Estimate) -> Figure:
    figure, axes = panels(len(series := _series(result)))
    for panel, (title, members) in zip(axes, series.items(), strict=True):
        rows = [result.moments[index] for index in members]
        ages = [_middle(row["ages"]) for row in rows]
        panel.plot(ages, [row["simulated"] for row in rows], ".-", label="model")
        panel.plot(ages, [row["target"] for row in rows], "o", color="black", fillstyle="none", label="data")
        if len(members) <= MOST_LABELS:
            panel.set_xticks(ages, [row["ages"] for row in rows], rotation=45 * (len(members) > 5 and len(series) > 1))
        panel.set(title=title, xlabel="" if rows[0]["ages"] == age_label(None) else "age")
    axes[0].legend(frameon=False)
    return figure


def draw_sensitivity(result: Estimate) -> Figure:
    series = _series(result)
    figure, axes = panels(len(result.sensitivity), width=5)
    order = [index for members in series.values() for index in members]
    ticks = range(0, len(order), -(-len(order) // (2 * MOST_LABELS)))
    for panel, (name, effects) in zip(axes, result.sensitivity.items(), strict=True):
        panel.set(title=name, xlabel="age")
        if np.isnan(effects).all():
            panel.set_axis_off()
            panel.text(0.5, 0.5, "not identified", ha="center", transform=panel.transAxes)
            continue
        for title, members in series.items():
            panel.bar([order.index(index) for index in members], [effects[index] for index in members], label=title)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_xticks(ticks, [result.moments[order[tick]]["ages"] for tick in ticks], rotation=90 * (len(order) > 7))
        panel.legend(frameon=False, fontsize="small")
    figure.suptitle("Change in the estimate for a unit rise in each target")
    return figure


def draw_contours(result: Estimate, slices: Sequence[Slice]) -> Figure:
    figure, axes = panels(len(slices), width=5.2, height=4)
    for panel, (grid, objective) in zip(axes, slices, strict=True):
        names, excess = list(grid), objective - result.objective
        centre = [result.estimates[name] for name in names]
        if len(names) == 1:
            panel.plot(grid[names[0]], objective)
            panel.set(xlabel=names[0], ylabel="objective")
            centre.append(result.objective)
        else:
            panel.set(xlabel=names[0], ylabel=names[1])
            if (excess > 0).any():
                # Levels in geometric steps show both the valley's floor and its walls.
                rises = [float(f"{rise:.2g}") for rise in np.nanmax(excess) / 2.5 ** np.arange(9, 0, -1)]
                levels = [0, *rises]
                norm = BoundaryNorm(levels, 256, extend="max")
                filled = panel.contourf(*grid.values(), np.maximum(excess.T, 0), levels, norm=norm, extend="max")
                figure.colorbar(filled, label=f"objective less {result.objective:.6g}", ticks=levels, format="%g")
        panel.plot(*centre, "o", color="red", markeredgecolor="white", label="estimate", clip_on=False)
        panel.xaxis.set_major_locator(MaxNLocator(6))
    axes[0].legend()
    return figure
