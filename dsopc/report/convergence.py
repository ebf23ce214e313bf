"""How the policies of finite lives approach that of an infinite horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsopc.emit.module import emit
from dsopc.estimation.figures import panels
from dsopc.loading import module_from_source
from dsopc.report.canvas import finish
from dsopc.report.plots import draw
from dsopc.report.study import Study, middle
from dsopc.report.windows import Window

# Of the finite life: with one continuous state, and with several, where each period takes far longer.
PERIODS, JOINT_PERIODS = 41, 11


def finite_periods(study: Study) -> int:
    return JOINT_PERIODS if any(len(stage.received) > 1 for stage in study.model.stages) else PERIODS


def held_states(study: Study, control: str) -> dict[str, float]:
    """The other continuous states. They are the same at every age, so that only the horizon differs."""
    return middle(study.slices(control, None))


def finite_life(study: Study, parameters: Mapping[str, float], options: Mapping[str, Any]) -> Study:
    """That of the same stages over a finite horizon."""
    assert study.compiled is not None
    model = replace(study.compiled.model, ages=range(finite_periods(study)))
    derivation = replace(study.compiled.derivation, model=model)
    source = emit(derivation)
    module = module_from_source(model.name, source)
    try:
        solution = module.solve(parameters, **options)
    except module.ModelError as error:
        raise study.error(str(error)) from None
    return Study(replace(study.compiled, model=model, derivation=derivation, source=source, module=module), solution)


def draw_horizons(axes: Axes, study: Study, finite: Study, control: str, window: Window) -> None:
    ages, end = finite.ages(control), (finite.model.ages or [0])[-1]
    held = held_states(study, control)
    steps = sorted({step for step in (0, 1, 2, 5, 10, 20, 40) if step < len(ages) * 0.8} | {len(ages) - 1})
    for step, color in zip(steps, colormaps["viridis"](np.linspace(0.9, 0.15, len(steps))), strict=True):
        case = finite.typical(control, ages[-1 - step]).holding(held)
        label = f"{end - ages[-1 - step]} left" if step or ages[-1] < end else "last period"
        draw(axes, finite.policy(case), window, finite.lowest(case), color=color, label=label)
    if study.model.ages is None:
        case = study.typical(control, None)
        draw(axes, study.policy(case), window, study.lowest(case), color="black", linestyle="--", label="infinite")
    finish(axes, study.label(case.state), study.label(control), case.setting)


def draw_distances(axes: Axes, study: Study, finite: Study, control: str, window: Window) -> None:
    """From the infinite horizon's policy."""
    states, ages, end = window.line(200), finite.ages(control), (finite.model.ages or [0])[-1]

    def values(source: Study, age: int | None) -> np.ndarray:
        return source.policy(source.typical(control, age).holding(held_states(study, control)))(states)

    found = np.array([values(finite, age) for age in ages])
    gaps = np.abs(found - values(study, None))
    distances = np.nan_to_num(gaps).max(1, initial=0.0)
    axes.plot(end - np.array(ages), np.where(distances > 0, distances, np.nan), ".-")
    axes.set_yscale("log" if distances.any() else "linear")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    finish(axes, "periods left", "largest distance from the infinite horizon", "")


def convergence_figure(study: Study, finite: Study, control: str, window: Window) -> Figure:
    figure, (left, right) = panels(2, 5.0, 3.7)
    draw_horizons(left, study, finite, control, window)
    draw_distances(right, study, finite, control, window)
    return figure
