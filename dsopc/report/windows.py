"""The states worth showing. They come from where simulated agents go, so they suit a model in any unit."""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np

from dsopc.report.study import Case, Study, spread
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE


class Window(NamedTuple):
    left: float
    right: float
    nodes: tuple[float, ...] = ()  # all its values, if the variable is discrete

    def line(self, count: int) -> np.ndarray:
        return np.array(self.nodes) if self.nodes else np.linspace(self.left, self.right, count)

    def ticks(self, most: int = 8) -> list[float]:
        """Round numbers inside, without the left end, which may be a limit."""
        if self.nodes:
            return spread(self.nodes, most + 3)
        width = self.right - self.left
        unit = 10.0 ** math.floor(math.log10(width / most))
        step = next(size * unit for size in (1, 2, 2.5, 5, 10) if width / (size * unit) <= most)
        first, last = math.floor(self.left / step + 1e-6) + 1, math.floor(self.right / step + 1e-9)
        return [float(f"{count * step:.12g}") for count in range(first, last + 1)]


def around(sample: np.ndarray, lowest: float, size: float) -> Window:
    """`size` stands in for the sample's own, where agents all sit at one point."""
    low, high = np.quantile(sample, [0.01, 0.99]) if len(sample) else [lowest if np.isfinite(lowest) else 0.0] * 2
    width = max(high - low, abs(high))
    width = width if width > 1e-6 * size else size
    left = lowest if low - 3 * width <= lowest <= high else low - width / 2
    return Window(float(left), float(high + max(high - left, width) / 2))


def first_change(study: Study, case: Case, window: Window) -> float:
    """The distance at which a policy that starts at a corner leaves it, or NaN."""
    distances = (window.right - window.left) * np.geomspace(1e-2, 1e3, 100)
    with warnings.catch_warnings():
        # This only looks for a range, so it may look beyond the solver's.
        warnings.simplefilter("ignore", study.compiled.module.AccuracyWarning)
        values = study.policy(case)(window.left + distances)
    distances, values = distances[np.isfinite(values)], values[np.isfinite(values)]
    changed = ~np.isclose(values, values[:1], rtol=1e-9, atol=0)
    return float(distances[changed.argmax()]) if changed.any() and not changed[1] else np.nan


def fitted(study: Study, cases: list[Case], window: Window) -> Window:
    """Widened to show policies leave their corners, and cut where none of them exists."""
    changes = [each for case in cases if np.isfinite(each := first_change(study, case, window))]
    right = max(window.right, window.left + 2 * float(np.median(changes))) if changes else window.right
    states = np.linspace(window.left, right, 201)
    feasible = states[np.any([np.isfinite(study.policy(case)(states)) for case in cases], 0)]
    return Window(window.left, float(feasible[-1]) if len(feasible) > 1 else right)


def choose_windows(study: Study) -> dict[str, Window]:
    """A window for each control."""
    samples = {
        control: study.sample(control, study.axis(control)) for control, stage in study.stages.items() if stage.received
    }
    found = {}
    size = max((float(np.abs(sample).mean()) for sample in samples.values() if len(sample)), default=0.0) or 1.0
    for control, sample in samples.items():
        cases = study.cases(control) or study.cases_at(control, study.ages(control)[0])
        lowest = min(map(study.lowest, cases))
        if lowest == -np.inf and study.general and len(sample) and sample.min() > -NEGLIGIBLE * size:
            # Its limit depends on other states or controls. Agents never go below 0, so neither does the window.
            lowest = 0.0
        found[control] = fitted(study, cases, around(sample, lowest, size))
    # A continuous policy jumps where a discrete choice switches, so it is shown as far out as that is.
    reach = max((found[control].right for control in found if control not in study.continuous), default=-np.inf)
    return {
        control: Window(found[control].left, max(found[control].right, reach))
        if control in found
        else over_nodes(study, control)
        for control in study.stages
    }


def over_nodes(study: Study, control: str) -> Window:
    nodes = study.discrete_nodes(control).get(study.axis(control), np.zeros(1)).tolist()
    return Window(nodes[0], nodes[-1], tuple(nodes))
