"""A policy over two continuous states: a heat map, hatched where each constraint binds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Patch

from dsopc.report.canvas import finish
from dsopc.report.crowd import AGENTS
from dsopc.report.study import Case, Study
from dsopc.report.windows import Window

CELLS = 60
HATCHES = ("///", "\\\\\\", "...", "---")
# The other state's range reaches this share of its width beyond where agents are.
MARGIN = 0.3


def is_mapped(study: Study, control: str) -> bool:
    return len(study.stages[control].received) > 1 and bool(study.shown_ages(control))


def agents_in(study: Study, case: Case, other: str) -> list[np.ndarray]:
    """The two states of those who have the case's discrete values. An infinite horizon pools its last periods."""

    def held(name: str) -> np.ndarray:
        return study.crowd.rows(study.stages[case.control], name, case.age, settled=True).ravel()

    alike = np.isfinite(held(other))
    for name in case.given.keys() & set(study.model.discrete):
        alike &= np.isclose(held(name), case.given[name])
    return [held(name)[alike][-AGENTS:] for name in (case.state, other)]


def draw_map(axes: Axes, study: Study, control: str, window: Window) -> None:
    """At a middle age, with any further variables at middle values."""
    ages = study.shown_ages(control)
    case = study.typical(control, ages[len(ages) // 2])
    other = next(name for name in study.stages[control].received if name != case.state)
    case = replace(case, given={name: value for name, value in case.given.items() if name != other})
    window, sample = window.at(case.age), study.sample(control, other, case.age)
    low, high = np.quantile(sample if len(sample) else [1.0], [0.01, 0.99])
    low, high = min([low, *study.at.get(other, ())]), max([high, *study.at.get(other, ())])
    margin, middles = MARGIN * ((high - low) or abs(high) or 1.0), (np.arange(CELLS) + 0.5) / CELLS
    low = low - margin if low < 0 else max(low - margin, 0.0)
    x, y = np.meshgrid(window.left + (window.right - window.left) * middles, low + (high + margin - low) * middles)
    points = {case.state: x.ravel(), other: y.ravel(), **case.given}
    policy = study.solution.policy(control, case.age)(**points).reshape(x.shape)
    options = None if control in study.continuous else np.unique(study.solution.nodes(control, case.age))
    edges = None if options is None else np.append(options - 0.5 * np.diff(options).min(initial=1.0), options[-1] + 0.5)
    norm = None if edges is None else BoundaryNorm(edges, 256)
    mesh = axes.pcolormesh(x, y, policy, cmap="YlGnBu", norm=norm, alpha=0.8, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=study.label(control), ticks=options)
    finish(axes, study.label(case.state), study.label(other), case.caption())
    agents = agents_in(study, case, other)
    # Nobody is at exactly the value of a third continuous state.
    free = [study.label(name) for name in study.stages[control].received if name in case.given]
    dots = axes.plot(*agents, ".", color="C3", markersize=2.5, label=", at any ".join(["agents", *free]))
    axes.set(xlim=(window.left, window.right), ylim=(low, high + margin))
    keys: list[Artist] = [*dots] if len(agents[0]) else []
    regions = []
    if study.compiled is not None:
        from dsopc.report.binding import binding

        regions = [
            each for each in binding(study.compiled.model, study.solution, case, points).items() if each[1].any()
        ]
    for (text, binds), hatch in zip(regions, HATCHES, strict=False):
        axes.contourf(x, y, binds.reshape(x.shape), [0.5, 1.5], colors="none", hatches=[hatch])
        keys.append(Patch(facecolor="none", edgecolor="0.3", hatch=hatch, label=f"{text} binds"))
    if keys:
        axes.legend(handles=keys, fontsize=8.5, edgecolor="none", framealpha=0.95)
