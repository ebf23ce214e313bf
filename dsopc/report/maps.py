"""A policy over two continuous states: a heat map, hatched where each constraint binds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Patch

from dsopc.report.canvas import finish
from dsopc.report.study import Case, Study
from dsopc.report.windows import Window
from dsopc.spec.evaluate import evaluate
from dsopc.verify.points import COUNTER, Points
from dsopc.verify.timeline import Timeline

CELLS = 60
# A slack below this share of its largest is 0.
BINDING = 1e-6
HATCHES = ("///", "\\\\\\", "...", "---")
# The other state's range reaches this share of its width beyond where agents are.
MARGIN = 0.3


def is_mapped(study: Study, control: str) -> bool:
    return len(study.stages[control].received) > 1 and bool(study.shown_ages(control))


def binding(study: Study, case: Case, points: Points) -> dict[str, np.ndarray]:
    """For each constraint of the stage that a decision can meet exactly, where it does."""
    stage, solution = study.stages[case.control], study.solution
    rules = Timeline(study.model, solution.parameters).periods[case.age]
    rule = next(each for each in rules if each.stage.name == stage.name)
    names = (*[each.name for each in stage.choices], *stage.controls)
    decided = {name: solution.policy(name, case.age)(**points) for name in names}
    ones = np.ones(CELLS**2)
    known = {name: each * ones for name, each in (points | decided).items()}
    known |= dict.fromkeys(filter(None, [study.model.normalize]), ones) | {COUNTER: ones}
    with np.errstate(all="ignore"):
        # A control that has no effect is NaN. It meets no constraint of its own, but must not spoil the others.
        values, found = rule.move(known)[0], dict[str, np.ndarray]()
        feasible = np.isfinite(list(decided.values())).any(0)
        passed = rule.move(
            {
                name: np.where(feasible, np.nan_to_num(each), np.nan) if name in names else each
                for name, each in known.items()
            }
        )[1]
        for each in stage.constraints:
            if each.outgoing or {symbol.name for symbol in each.slack.free_symbols} & set(names):
                slack = evaluate(each.slack, values | {name: passed[name] for name in each.outgoing})
                slack = np.min(slack + 0 * ones[:, None], 1)
                binds = slack <= BINDING * np.fmax.reduce(np.abs(slack))
                found[each.text] = binds | found.get(each.text, False)
    return found


def draw_map(axes: Axes, study: Study, control: str, window: Window) -> None:
    """At a middle age, with any further variables at middle values."""
    ages = study.shown_ages(control)
    case = study.typical(control, ages[len(ages) // 2])
    other = next(name for name in study.stages[control].received if name != case.state)
    case = replace(case, given={name: value for name, value in case.given.items() if name != other})
    low, high = np.quantile(study.sample(control, other), [0.01, 0.99])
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
    regions = [(text, binds) for text, binds in binding(study, case, points).items() if binds.any()]
    keys = []
    for (text, binds), hatch in zip(regions, HATCHES, strict=False):
        axes.contourf(x, y, binds.reshape(x.shape), [0.5, 1.5], colors="none", hatches=[hatch])
        keys.append(Patch(facecolor="none", edgecolor="0.3", hatch=hatch, label=f"{text} binds"))
    if keys:
        axes.legend(handles=keys, fontsize=8.5, edgecolor="none", framealpha=0.95)
