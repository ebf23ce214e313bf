"""Age profiles of a simulated panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsopc.estimation.statistics import statistic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATISTICS = {"mean": None, "q0.1": 0.1, "median": 0.5, "q0.9": 0.9}
Profiles = Mapping[str, Mapping[str, Sequence[float]]]


def age_profiles(panel: Any, names: Sequence[str] | None = None) -> Profiles:
    """By variable, then by statistic, a value for each age; NaN where the variable's stage is skipped."""
    return {
        name: {label: [statistic(row, quantile) for row in panel[name]] for label, quantile in STATISTICS.items()}
        for name in names or panel.names
    }


def draw_profiles(ages: Sequence[int], profiles: Profiles, label: str = "age") -> Figure:
    """A panel for each variable. `label` names the horizontal axis."""
    from matplotlib.ticker import MaxNLocator

    from dsopc.estimation.figures import panels

    figure, axes = panels(len(profiles))
    for panel, (name, profile) in zip(axes, profiles.items(), strict=True):
        # A line through one point would not show.
        marker = "." if np.isfinite(profile["mean"]).sum() <= 12 else ""
        panel.fill_between(ages, profile["q0.1"], profile["q0.9"], alpha=0.2, label="10th to 90th percentile")
        panel.plot(ages, profile["median"], marker=marker, label="median")
        panel.plot(ages, profile["mean"], "--", marker=marker, color="black", linewidth=1, label="mean")
        panel.set(title=name, xlabel=label, xlim=(ages[0] - 0.5, ages[-1] + 0.5))
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
