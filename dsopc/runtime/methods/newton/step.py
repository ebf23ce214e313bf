"""A whole stage as `newton` sees it: a general step, and the structure in it that fast paths use."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.step import GeneralStep, prepare_general
from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.lazy import changed, kept, lazy
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Limits

# States and controls of no special value, at which a ratio of derivatives is tested for being constant.
GENERIC_POINTS = np.geomspace(0.3, 7.0, 5)


def compact(array: Array) -> Array:
    """Cut to one entry along any axis on which it does not depend."""
    for axis in range(array.ndim):
        if array.shape[axis] > 1 and everywhere(array == (first := array.take([0], axis))):
            array = first
    return array


class Drawn(NamedTuple):
    """A step's nodes, with an axis for each shock before those of the problems."""

    equations: Equations
    probability: Array
    next_row: Array


@dataclass(frozen=True, eq=False)
class SmoothStep(GeneralStep):
    @lazy
    def by_shock(self) -> tuple[Mapping[str, Array], Array, Array]:
        """The layout's variables, probabilities and next rows, compact, as shocks by rows."""
        layout = self.setting.layout
        nodes = [int(index.max()) + 1 for name, index in layout.indices.items() if name not in layout.axes] or [1]

        def arranged(values: Array) -> Array:
            return compact(values.T.reshape(*(nodes if values.shape[1] > 1 else [1] * len(nodes)), len(values)))

        variables = {name: arranged(each) for name, each in layout.variables.items()}
        # Probabilities are summed along the axes of shocks, and so keep them whole.
        probability = filled(chances := arranged(layout.probability), (*nodes, chances.shape[-1]))
        return variables, probability, arranged(layout.next_row)

    @lazy
    def derivatives(self) -> dict[str, list[tuple[tuple[int, ...], str]]]:
        """For each part of its jets, those that are not 0: the places of the arguments in which, and the key."""
        found: dict[str, Any] = {}
        for key in self.equations.jets(*np.ones(self.equations.states + self.equations.controls)):
            label, *places = key.split("_")
            found.setdefault(label, []).extend([(tuple(map(int, places)), key)] if places else [])
        return found

    def drawn(self, rows: Array) -> Drawn:
        def own(values: Array) -> Array:
            return values[..., rows] if values.shape[-1] > 1 else values.reshape(*values.shape[:-1], *[1] * rows.ndim)

        setting, (variables, probability, next_row) = self.setting, self.by_shock
        names = {**setting.parameters, **{name: own(each) for name, each in variables.items()}}
        return Drawn(setting.calibration.call(setting.plan.equations, names), own(probability), own(next_row))

    @lazy
    def exchange_rates(self) -> Array:
        """By inner row: the r for which two states x and y matter only through x + r y, and otherwise NaN."""
        count, trials, variables = self.setting.layout.count, len(GENERIC_POINTS), 2 + self.equations.controls
        if self.equations.states != 2:
            return np.full(count, np.nan)
        arguments = [np.tile(np.roll(GENERIC_POINTS, place) / (1 + place), count) for place in range(variables)]
        batch = Batch(self, np.repeat(np.arange(count), trials), tuple(arguments[:2]), Limits(np.zeros((1, 0))))
        jets: Any = batch.equations.jets(*arguments)
        labels = {key.partition("_")[0] for key in jets}
        first, second = (
            np.array([filled(jets.get(f"{label}_{place}", 0.0), (self.nodes, count * trials)) for label in labels])
            .reshape(-1, count, trials)
            .swapaxes(0, 1)
            .reshape(count, -1)
            for place in (0, 1)
        )
        rates = (first * second).sum(1) / (first * first).sum(1)
        constant = (np.abs(second - rates[:, None] * first) <= NEGLIGIBLE * np.abs(second)).all(1)
        return np.where(constant, rates, np.nan)


@kept
def drawn_in_one_row(step: SmoothStep, axes: int) -> Drawn:
    return step.drawn(np.zeros((1,) * axes, int))


def prepare_newton(setting: Setting, arriving: Layout | None = None, thorough: bool = False) -> SmoothStep:
    """The limits of several controls or three states are costly to find, and seldom needed where some are declared."""
    step = prepare_general(setting, arriving)
    own = step.equations
    costly = own.controls > 1 or (own.controls and (own.slacks or (own.states > 2 and own.leaving)))
    return changed(SmoothStep(**vars(step)), relaxed=bool(costly) and not thorough)
