"""Age profiles of a simulated panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsopc.estimation.statistics import Measure, statistic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATISTICS: Mapping[str, Measure] = {"mean": None, "q0.1": 0.1, "median": 0.5, "q0.9": 0.9}
Profiles = Mapping[str, Mapping[str, Sequence[float]]]


def age_profiles(
    panel: Any, names: Sequence[str] | None = None, measures: Mapping[str, Measure] = STATISTICS
) -> Profiles:
    """By variable, then by statistic, a value over the living at each age; NaN where its stage is skipped."""
    return {
        name: {label: [statistic(row, each) for row in panel[name]] for label, each in measures.items()}
        for name in names or panel.names
    }


def share_alive(panel: Any, witnesses: Sequence[str]) -> list[float]:
    """At the start of each age. `witnesses` has a variable of each stage, which only the dead lack where it runs."""
    return np.any([~np.isnan(panel[name]) for name in witnesses], 0).mean(1).tolist()


def draw_profiles(ages: Sequence[int], profiles: Profiles, label: str = "age", alive: Sequence[float] = ()) -> Figure:
    """A panel for each variable. `label` names the horizontal axis."""
    from matplotlib.ticker import MaxNLocator

    from dsopc.estimation.figures import panels

    figure, axes = panels(len(profiles) + bool(alive))
    if alive:
        axes[-1].plot(ages, alive, color="black")
        axes[-1].set(title="share alive", xlabel=label, ylim=(0, 1.05))
    for panel, (name, profile) in zip(axes, profiles.items(), strict=False):
        # A line through one point would not show.
        marker = "." if np.isfinite(profile["mean"]).sum() <= 12 else ""
        panel.fill_between(ages, profile["q0.1"], profile["q0.9"], alpha=0.2, label="10th to 90th percentile")
        panel.plot(ages, profile["median"], marker=marker, label="median")
        panel.plot(ages, profile["mean"], "--", marker=marker, color="black", linewidth=1, label="mean")
        panel.set(title=name, xlabel=label, xlim=(ages[0] - 0.5, ages[-1] + 0.5))
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
