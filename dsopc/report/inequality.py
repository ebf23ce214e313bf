"""Plots of a population: each variable's distribution, and the Lorenz curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsopc.estimation.figures import panels
from dsopc.report.canvas import finish

# Few enough bins that each spans several gridpoints. A variable with no more values than this gets a stem for each.
BINS = 30
# The share of agents left off each end, so that a long tail does not squeeze the rest.
HIDDEN_LOW, HIDDEN_HIGH = 1e-4, 5e-3
# A value that this share of agents have exactly, such as a borrowing limit, is not spread over its neighbourhood.
ATOM = 0.02
LORENZ_POINTS = 401
DASHES = ("-", "--", "-.", ":")


class Sample(NamedTuple):
    label: str
    colour: str
    values: np.ndarray
    weights: np.ndarray


def binned(values: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The share in each bin. A gridpoint's mass is spread towards its neighbours, or the grid would show as ripples."""
    atoms = weights * ((weights > ATOM) & np.isin(values, values[[0, -1]]))
    walls = np.concatenate((values[:1], (values[1:] + values[:-1]) / 2, values[-1:]))
    below = np.interp(edges, walls, np.append(0.0, (weights - atoms).cumsum()))
    return np.diff(below) + np.histogram(values, edges, weights=atoms)[0]


def draw_distributions(axes: Axes, samples: Sequence[Sample]) -> None:
    if max(len(each.values) for each in samples) <= BINS:
        for each in samples:
            axes.vlines(each.values, 0, 100 * each.weights, color=each.colour, alpha=0.5)
            axes.plot(each.values, 100 * each.weights, "o", color=each.colour, label=each.label or None)
    else:
        ends = [np.interp([HIDDEN_LOW, 1 - HIDDEN_HIGH], each.weights.cumsum(), each.values) for each in samples]
        edges = np.histogram_bin_edges(np.ravel(ends), BINS)
        for each in samples:
            shares = 100 * binned(each.values, each.weights, edges)
            axes.stairs(shares, edges, fill=True, alpha=0.2, color=each.colour)
            axes.stairs(shares, edges, color=each.colour, label=each.label or None)
    axes.set_ylim(0, None)


def population_figure(population: Any, groups: Sequence[Mapping[str, Any]], normalize: str | None) -> Figure:
    """`groups` are those of a `Census`."""
    samples: dict[str, list[Sample]] = {name: [] for group in groups for name in group["variables"]}
    figure, (*others, lorenz) = panels(len(samples) + 1)
    agents, several = np.linspace(0, 1, LORENZ_POINTS), len(groups) > 1
    lorenz.plot([0, 100], [0, 100], color="0.6", linewidth=0.8)
    for index, group in enumerate(groups):
        ages = group["ages"] and range(group["ages"][0], group["ages"][1] + 1)
        label = "" if not several else f"age {ages[0]}" if len(ages) == 1 else f"ages {ages[0]}-{ages[-1]}"
        for name, statistics in group["variables"].items():
            place = list(samples).index(name)
            colour = f"C{index if several else place}"
            if statistics["mean"] is not None:
                samples[name].append(Sample(label, colour, *population.distribution(name, ages)))
            if statistics["gini"] is not None:
                # With several groups, colours are explained beside the distributions, and dashes here.
                key = f"{name}, Gini {statistics['gini']:.2f}" if not several else name
                shown = key in lorenz.get_legend_handles_labels()[1]
                style = {"color": colour, "linestyle": DASHES[place * several % len(DASHES)]}
                lorenz.plot(
                    100 * agents, 100 * population.lorenz(name, agents, ages), label=None if shown else key, **style
                )
    for axes, (name, own) in zip(others, samples.items(), strict=True):
        if own:
            draw_distributions(axes, own)
        finish(axes, name, "% of agents", f"Distribution of {name}" + (f", with {normalize} = 1" if normalize else ""))
    finish(lorenz, "lowest % of agents", "% of the total", "Lorenz curves")
    return figure
