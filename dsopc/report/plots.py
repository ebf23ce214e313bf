"""Plots of policies, their bounds and their errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsopc.estimation.figures import panels
from dsopc.report.canvas import MOST_AGENTS, clipped, finish, mark_nodes, shade
from dsopc.report.curves import trace
from dsopc.report.maps import draw_map, is_mapped
from dsopc.report.study import Case, Rule, Study, Unshowable
from dsopc.report.windows import Window

MOST_MARKERS = 60
# A longer legend would hide the lines, so it goes below the panel.
MOST_KEYS_INSIDE = 4
# A choice's mean is drawn in its place if the two differ by this.
MEAN_GAP = 1e-5
# An age's share of a panel's width, below which its line is hard to read.
LEAST_WIDTH = 0.2


def draw(axes: Axes, rule: Rule, window: Window, lowest: float = -np.inf, **style: Any) -> None:
    if window.nodes:
        marker = "o" if len(window.nodes) <= MOST_MARKERS else ""
        size = 2 + 1.5 * style.pop("linewidth", 1.6)
        axes.plot(window.nodes, rule(np.array(window.nodes)), marker=marker, markersize=size, linewidth=1, **style)
    elif lowest < window.right:
        axes.plot(*trace(rule, max(window.left, lowest), window.right), **style)


def smoothed(study: Study, case: Case) -> Rule | None:
    """The mean of a discrete choice, where taste shocks make it differ from the best one."""
    if case.control in study.continuous:
        return None
    chances = case.along(study.solution.probabilities(case.control, case.age))
    options = study.solution.nodes(case.control, case.age)
    return lambda x: chances(x) @ options


def draw_policies(axes: Axes, study: Study, cases: Sequence[Case], window: Window) -> None:
    """Cases that differ either in age or in their discrete values."""
    control, by_age = cases[0].control, cases[0].age != cases[-1].age
    name, marked = study.label(control), False
    alike = by_age and all(case.given == cases[0].given for case in cases)
    for index, case in enumerate(cases):
        # A discrete choice's lines lie on top of each other, so each is thinner than the last.
        width = 1.6 if control in study.continuous else 1.5 * (len(cases) - index)
        rule, label = study.policy(case), case.caption(by_age, not alike)
        mean, states = smoothed(study, case), window.at(case.age).line(200)
        if mean is not None and np.any(np.abs(mean(states) - rule(states)) > MEAN_GAP):
            rule, name, width = mean, f"mean of {control}", 1.6
        own, lowest = window.at(case.age), study.lowest(case)
        style: dict[str, Any] = {"color": f"C{index}", "solid_capstyle": "butt"}
        if own.nodes and control not in study.continuous:
            style["drawstyle"] = "steps-mid"
        draw(axes, rule, own, lowest, label=label or None, linewidth=width, **style)
        if by_age and control in study.continuous and len(set(own.busy)) > 1 and not own.nodes:
            draw(axes, rule, clipped(own), lowest, linewidth=6, alpha=0.3, **style)
            marked = True
    if marked:
        axes.plot([], [], color="0.3", linewidth=6, alpha=0.3, label=MOST_AGENTS)
    elif not by_age:
        shade(axes, window.at(cases[0].age))
    if window.nodes:
        mark_nodes(axes.xaxis, window.nodes)
    if control not in study.continuous and name == study.label(control):
        mark_nodes(axes.yaxis, np.unique(study.solution.nodes(control, cases[0].age)).tolist())
    finish(axes, study.label(cases[0].state), name, cases[0].caption(not by_age, alike), len(cases) >= MOST_KEYS_INSIDE)


def draw_bounds(axes: Axes, study: Study, case: Case, window: Window) -> None:
    """A policy, the perfect-foresight rules on each side of it, and the target."""
    bounds, lowest, policy = study.bounds(case), study.lowest(case), study.policy(case)
    window = window.at(case.age)
    x = np.linspace(max(window.left, lowest), window.right, 400)
    optimist, pessimist = (rule(**{case.state: x}) for rule in (bounds.optimist, bounds.pessimist))
    # The line through the lowest state with the highest propensity is the tighter bound, up to the cusp.
    steep = policy(lowest) + bounds.mpc_max * (x - lowest)
    draw(axes, policy, window, lowest, color="C0", linewidth=2.2, label="policy", zorder=3)
    axes.plot(x, pessimist, "--", color="C3", linewidth=1.2, label="pessimist")
    tighter = np.abs(steep - pessimist) < np.abs(optimist - pessimist)
    if np.isfinite(optimist).all():
        axes.plot(x, optimist, "--", color="C2", linewidth=1.2, label="optimist")
    else:
        axes.set_ylim(*(np.array(axes.get_ylim()) @ [[1, -0.4], [0, 1.4]]))
    if tighter.sum() > 1:
        axes.plot(x[tighter], steep[tighter], ":", color="0.3", linewidth=1.2, label="tighter bound")
    axes.fill_between(x, pessimist, np.where(tighter, steep, optimist), color="C0", alpha=0.08, linewidth=0)
    if study.model.ages is None:
        fixed = {name: case.given[name] for name in study.model.discrete}
        target = study.solution.target(f"{study.stages[case.control].name}.{case.state}", **fixed)
        if target is not None and window.left <= target <= window.right:
            axes.plot(target, policy(target), "o", color="black", label=f"target, {target:.3g}", zorder=4)
    shade(axes, window)
    finish(axes, study.label(case.state), study.label(case.control), case.caption(), below=True)


def groups(study: Study, control: str, window: Window) -> list[list[Case]]:
    """The cases of each panel: all ages together, unless discrete values need the lines.

    Where some ages would be lost in a corner of that panel, each gets its own too.
    """
    by_age = [study.cases_at(control, age) for age in study.shown_ages(control)]
    if not by_age or max(map(len, by_age)) > 1:
        return by_age
    narrowest = min((each.right - each.left for each in window.by_age.values()), default=np.inf)
    return [study.cases(control), *by_age * (narrowest < LEAST_WIDTH * (window.right - window.left))]


def policy_figure(study: Study, windows: Mapping[str, Window]) -> Figure:
    """A panel with one line has room for its bounds. A policy of several states gets a map too."""
    found = [cases for control in windows for cases in groups(study, control, windows[control])]
    if not found:
        raise Unshowable("there is no policy to plot: nothing is chosen at these ages")
    ends = [(case, windows[case.control]) for cases in found for case in cases]
    if all(window.asked and not window.nodes and study.lowest(case) >= window.right for case, window in ends):
        raise Unshowable("there is no policy to plot: these states are below the lowest that is feasible")
    mapped = [control for control in windows if is_mapped(study, control)]
    figure, every = panels(len(found) + len(mapped))
    for axes, control in zip(every[len(found) :], mapped, strict=True):
        draw_map(axes, study, control, windows[control])
    for axes, cases in zip(every, found, strict=False):
        if len(cases) == 1 and not study.why_unbounded(cases[0]):
            draw_bounds(axes, study, cases[0], windows[cases[0].control])
        else:
            draw_policies(axes, study, cases, windows[cases[0].control])
    return figure


def bounds_figure(study: Study, cases: Sequence[Case], window: Window) -> Figure:
    figure, every = panels(len(cases), height=3.8)
    for axes, case in zip(every, cases, strict=True):
        draw_bounds(axes, study, case, window)
    return figure


def precaution(study: Study, case: Case) -> Rule:
    """The gap from the optimist's rule toward the pessimist's, whether the control is spending or saving."""
    bounds, policy = study.bounds(case), study.policy(case)

    def gap(x: Any) -> np.ndarray:
        optimist, pessimist = (rule(**{case.state: x}) for rule in (bounds.optimist, bounds.pessimist))
        return np.sign(optimist - pessimist) * (optimist - policy(x))

    return gap


def precaution_figure(study: Study, cases: Sequence[Case], window: Window) -> Figure:
    """Near, and far enough out to see it die away."""
    figure, (near, far) = panels(2, 5.0, 3.5)
    state, distances = study.label(cases[0].state), (window.right - window.left) * np.geomspace(1e-2, 1e3, 200)
    for case in cases:
        rule, lowest = precaution(study, case), study.lowest(case)
        draw(near, rule, window.at(case.age), lowest, label=case.caption() or None)
        far.semilogx(distances, rule(lowest + distances))
    finish(near, state, "precautionary saving")
    finish(far, f"{state} above its lowest value", "")
    return figure


def errors_figure(study: Study, windows: Mapping[str, Window]) -> Figure:
    """Over the whole grid, on a scale that is linear across the window and logarithmic far beyond it."""
    figure, every = panels(len(windows))
    for axes, control in zip(every, windows, strict=True):
        for age in study.shown_ages(control):
            found = study.solution.euler_errors(control, age)
            errors = np.log10(np.maximum(found.errors, np.finfo(float).eps))
            axes.plot(found.states, errors, ".", markersize=3, label=None if age is None else f"age {age}")
        near = max(abs(windows[control].left), abs(windows[control].right)) or 1.0
        if max(-axes.dataLim.x0, axes.dataLim.x1) > 20 * near:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(near)))
            axes.xaxis.get_major_locator().set_params(numticks=7)
        finish(axes, study.label(study.stages[control].state), "log10 of the relative error", control)
    return figure
