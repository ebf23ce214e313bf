"""The sections of a report: results and their pictures first, then the model and its derivation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dsopc.estimation.profiles import age_profiles, draw_profiles
from dsopc.report import plots, results
from dsopc.report.blocks import Block, Heading, Picture, say
from dsopc.report.canvas import as_svg
from dsopc.report.convergence import convergence_figure, finite_life, finite_periods
from dsopc.report.explanation import model_blocks
from dsopc.report.study import Study, spread
from dsopc.report.windows import Window, choose_windows

AGENTS, INFINITE_PERIODS = 2000, 100
Windows = Mapping[str, Window]


def picture(figure: Figure, caption: str) -> Picture:
    return Picture(as_svg(figure), caption)


def policy_section(study: Study, windows: Windows) -> list[Block]:
    blocks: list[Block] = [Heading("Policies")]
    for control, window in windows.items():
        name, groups = study.label(control), plots.groups(study, control, window)
        # A line that has a panel to itself is drawn with its bounds there.
        shared = [case for cases in groups for case in cases if [case] not in groups]
        bounded = spread([case for case in shared if not study.why_unbounded(case)], 3)
        blocks.append(results.control_heading(study, control, 2))
        caption = f"The policy for {name}."
        if any(len(cases) == 1 and not study.why_unbounded(cases[0]) for cases in groups):
            caption += " It must lie in the shaded part, between its perfect-foresight bounds."
        blocks.append(picture(plots.policy_figure(study, {control: window}), caption))
        if bounded:
            caption = f"The policy for {name} between its perfect-foresight bounds. It must lie in the shaded part."
            blocks.append(picture(plots.bounds_figure(study, bounded, window), caption))
        blocks += results.policy_blocks(study, control, window) + results.method_blocks(study, control)
    return blocks


def precaution_section(study: Study, windows: Windows) -> list[Block]:
    blocks: list[Block] = [Heading("Precautionary saving")]
    for control in study.continuous:
        bounded = [case for case in study.cases(control) if not study.why_unbounded(case)]
        if cases := spread([case for case in bounded if np.isfinite(study.bounds(case).human_wealth)], 6):
            caption = (
                f"The distance of {study.label(control)} from the rule of an optimist, who faces no income "
                "risk and no borrowing limit."
            )
            blocks.append(picture(plots.precaution_figure(study, cases, windows[control]), caption))
    return blocks if len(blocks) > 1 else []


def convergence_section(
    study: Study, windows: Windows, parameters: Mapping[str, float], options: Mapping[str, Any]
) -> list[Block]:
    """Only for an infinite horizon. A life cycle's policies differ by age, and are not meant to converge."""
    if study.model.ages is not None:
        return []
    blocks: list[Block] = [Heading("Convergence over the horizon")]
    try:
        finite = finite_life(study, parameters, options)
    except study.error as error:
        return [*blocks, say(f"The same model over {finite_periods(study)} periods could not be solved: {error}.")]
    for control in study.continuous:
        if control in finite.stages and len(finite.ages(control)) > 1:
            caption = f"The policy for {study.label(control)}, by the number of periods left after this one."
            blocks.append(picture(convergence_figure(study, finite, control, windows[control]), caption))
    return blocks if len(blocks) > 1 else []


def error_section(study: Study, windows: Windows) -> list[Block]:
    caption = (
        "The relative error that each first-order condition shows between gridpoints. Points at which a limit binds "
        "are left out, since the condition is an inequality there."
    )
    found = {control: blocks for control in study.continuous if (blocks := results.error_blocks(study, control))}
    if not found:
        return []
    figure = plots.errors_figure(study, {control: windows[control] for control in found})
    return [Heading("Euler errors"), picture(figure, caption), *[block for each in found.values() for block in each]]


def profile_section(study: Study) -> list[Block]:
    model, blocks = study.model, list[Block]([Heading("Simulated profiles")])
    wanted = {
        *study.stages,
        *[name for stage in study.stages.values() for name in stage.received or model.discrete],
        model.normalize,
    }
    wanted |= {name for stage in study.stages.values() if stage.utility for name in stage.passed}
    periods = None if model.ages else model.simulation.get("periods") or INFINITE_PERIODS
    try:
        panel = model.namespace["simulate"](study.solution, AGENTS, periods=periods)
    except study.error as error:
        return [*blocks, say(f"The model could not be simulated: {error}.")]
    # Stages often share a state's name, and one panel for each name is enough.
    names = {name.rpartition(".")[2]: name for name in reversed(panel.names)}
    profiles = age_profiles(panel, [name for bare, name in reversed(names.items()) if bare in wanted] or None)
    caption = f"{AGENTS:,} simulated agents" + (", in levels." if model.normalize else ".")
    return [*blocks, picture(draw_profiles(panel.ages.tolist(), profiles, "age" if model.ages else "period"), caption)]


def report_blocks(study: Study, parameters: Mapping[str, float], options: Mapping[str, Any]) -> list[Block]:
    windows, blocks = choose_windows(study), results.horizon_blocks(study)
    blocks += policy_section(study, windows) if windows else []
    blocks += results.condition_blocks(study) + profile_section(study)
    if study.continuous:
        blocks += precaution_section(study, windows) + convergence_section(study, windows, parameters, options)
        blocks += error_section(study, windows)
    assert study.compiled is not None
    return blocks + model_blocks(study.compiled, parameters, study)
