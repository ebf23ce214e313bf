"""A whole stage as one step, and the states from which it is feasible, which are found by search."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import RUNAWAY_CONTROL, control_range, feasibility_margin
from dsopc.runtime.methods.whole.region import ranges_of_one, region_of_several
from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Limits

# Problems times nodes that are evaluated at once, which bounds the memory of a scan.
BATCH_SIZE = 6000


class Ranges(NamedTuple):
    """The `objective` in a general step's limits: the feasible states of each inner row, and the successor's."""

    lowest: Array
    highest: Array
    ahead: Limits


@dataclass(frozen=True, eq=False)
class GeneralStep:
    setting: Setting
    equations: Equations
    seen: Array  # the probabilities of the observed shocks
    options: int  # the number of combinations of its choices
    idle: Array  # controls by inner rows
    allowed: Array  # by inner row
    taste: float
    strides: dict[str, tuple[Array, int]]  # for each discrete state: its nodes, and the rows between two of them
    varying: bool  # whether a distribution or a next row depends on a continuous state or control
    sparse: bool  # whether some node may have no probability
    nodes: int
    relaxed: bool = False  # whether its limits are only those that no control could help, which is quicker to find

    @property
    def width(self) -> int:
        """The number of inner rows to which an arrival leads."""
        return len(self.seen) * self.options

    @lazy
    def in_any_row(self) -> Equations | None:
        """The equations as a `Batch` has them, if they are the same in all rows."""
        setting = self.setting
        shared = {name: each.T for name, each in setting.layout.variables.items() if len(each) == 1}
        if (setting.layout.variables.keys() - shared.keys()) & {*setting.calibration.arguments(setting.plan.equations)}:
            return None
        return setting.calibration.call(setting.plan.equations, {**setting.parameters, **shared})

    def batches(self, rows: Array, states: tuple[Array, ...], ahead: Limits, scans: bool = True) -> Any:
        """The problems, some at a time, each with its slice. `scans` need room for their candidates."""
        controls = self.equations.controls * scans
        most = max(BATCH_SIZE * (1 if controls else 50) // self.nodes // 10 ** max(controls - 1, 0), 1)
        for start in range(0, len(rows), most):
            part = slice(start, start + most)
            yield part, Batch(self, rows[part], tuple([each[part] for each in states]), ahead)

    def margins(self, ahead: Limits, rows: Array, states: tuple[Array, ...]) -> Array:
        """Of problems in inner rows. They are negative where those are not feasible."""
        found = np.empty(len(rows))
        for part, batch in self.batches(rows, states, ahead, self.equations.controls > 1 and not self.relaxed):
            found[part] = feasibility_margin(batch, self.relaxed)
        return np.where(self.allowed[rows], found, -np.inf)

    def arrival_margins(self, ahead: Limits, rows: Array, states: tuple[Array, ...]) -> Array:
        if self.width == 1:
            return self.margins(ahead, rows, states)
        return self.margins(ahead, *self.inner(rows, states)).reshape(len(self.seen), self.options, -1).max(1).min(0)

    def inner(self, rows: Array, states: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        """The problems to which some arrivals lead, as observed shocks by choices by arrivals, flattened."""
        width = self.width
        return (rows * width + np.arange(width)[:, None]).ravel(), tuple([np.tile(each, width) for each in states])

    def limits(self, ahead: Limits) -> Limits:
        ahead, dimension = ahead.region, self.equations.states
        if dimension > 1:
            region = region_of_several(
                partial(self.arrival_margins, ahead), self.setting.layout.count // self.width, dimension
            )
            least, most = (
                region.lowest,
                filled(np.inf if region.highest is None else region.highest, region.lowest.shape),
            )
            lowest, highest = (np.repeat(each, self.width, 0) for each in (least, most))
            lowest, edge = np.where(self.allowed[:, None], lowest, np.inf), region.edge
        else:
            (lowest, highest), edge = ranges_of_one(partial(self.margins, ahead), self.allowed, dimension), None
            shape = (-1, len(self.seen), self.options, 1)
            least, most = lowest.reshape(shape).min(2).max(1), highest.reshape(shape).max(2).min(1)
        least = np.where((least > most).any(1, keepdims=True), np.inf, least)
        if (least == np.inf).all():
            raise self.setting.error("there is no state at which a decision meets all the constraints", "constraints")
        ranges = Ranges(lowest, highest, ahead)
        self.check_weight(ranges)
        most = np.where(least == np.inf, np.inf, most)
        return Limits(least, most if (most < np.inf).any() else None, False, True, None, ranges, edge)

    def sample_moves(self, ranges: Ranges, state: float, fractions: list[float]) -> Any:
        """The feasible rows at the states nearest to one value, and their moves at some fractions of each control."""
        (rows,) = (ranges.lowest < np.inf).all(1).nonzero()
        rows = rows[:: math.ceil(len(rows) * self.nodes / (10 * BATCH_SIZE))]
        batch = Batch(self, rows, tuple(np.clip(state, ranges.lowest[rows], ranges.highest[rows]).T), ranges.ahead)
        for fraction in fractions if self.equations.controls else fractions[:1]:
            part = batch
            for _ in range(self.equations.controls):
                control = control_range(part, 1.0, search=not self.relaxed).at(np.full(len(rows), fraction))
                part = part.take(np.arange(len(rows)), np.where(np.abs(control) < RUNAWAY_CONTROL, control, 0.0))
            yield part, part.move()

    def check_weight(self, ranges: Ranges) -> None:
        for batch, move in self.sample_moves(ranges, 1.0, [0.5]) if self.equations.weighting or self.varying else ():
            if np.any((batch.weight(move) < 0) & (move.probability > 0)):
                raise self.setting.error("the weight must be a number that is not negative", "weight")
            total = batch.spread(move.probability, move).sum(-2)
            if (wrong := np.abs(total - 1) > NEGLIGIBLE).any():
                raise self.setting.error(f"the probabilities sum to {total[wrong][0]:.12g}, not 1", "shocks")

    def size(self, limits: Limits) -> float:
        moves = self.sample_moves(limits.objective, 0.0, [0.0, 1.0]) if self.equations.states else ()
        sizes = [
            np.mean(batch.spread(np.abs(move.states[0]) * move.probability, move).sum(-2)) for batch, move in moves
        ]
        return max([float(each) for each in sizes if each < np.inf], default=0.0)

    def logs(self, ahead: Array) -> Array:
        layout, equations = self.setting.layout, self.equations
        if not (anywhere(ahead != 0) or (equations.logs is not None and np.count_nonzero(equations.logs))):
            return np.zeros((layout.count // self.width, ahead.shape[1]))
        mass = (layout.probability / layout.probability.sum(1, keepdims=True))[:, :, None]
        inner = filled((mass * (0.0 if equations.logs is None else equations.logs)).sum(1), (layout.count, 1))
        if ahead.any():
            if equations.valued or (self.varying and np.ptp(ahead, axis=0).any()):
                raise self.setting.error(
                    "with log utility, `normalize` needs a weight that no decision affects", "weight"
                )
            ones = [1.0] * (max(equations.states, 1) + equations.controls + len(self.setting.stage.late_shocks))
            weight = 1.0 if equations.weighting is None else equations.weighting(*ones)
            inner = inner + (mass * weight * ahead[layout.next_row]).sum(1)
        inner = np.where(self.allowed[:, None], inner, np.nan).reshape(-1, len(self.seen), self.options, inner.shape[1])
        least, most = np.fmin.reduce(inner, 2), np.fmax.reduce(inner, 2)
        if (most - least > NEGLIGIBLE * np.abs(most)).any():
            raise self.setting.error("the choice changes the weight on log utility, so the model is not homogeneous")
        return (np.nan_to_num(most) * self.seen[:, None]).sum(1)

    def observed(self, values: Array) -> tuple[Array, Array]:
        """The value before shocks are observed, from that after each along a first axis; and what each weighs."""
        if (attitude := self.setting.attitudes.observing) is None or len(self.seen) == 1:
            return self.seen @ values, self.seen[:, None]
        tilt = attitude.tilt(values, self.seen[:, None], 0)
        return tilt.value[0], tilt.probability

    def chances(self, worths: Array) -> tuple[Array, Array]:
        """The value of choosing among worths along the second-last axis, and the probability of each."""
        best = worths.max(-2, keepdims=True)
        if not self.taste:
            return best[..., 0, :], 1.0 * (worths.argmax(-2)[..., None, :] == np.arange(worths.shape[-2])[:, None])
        odds = np.exp(np.where(worths == best, 0.0, (worths - best) / self.taste))
        total = odds.sum(-2, keepdims=True)
        return (best + self.taste * np.log(total))[..., 0, :], odds / total


def prepare_general(setting: Setting, arriving: Layout | None = None) -> GeneralStep:
    """The setting's layout is the one on leaving the stage, and `arriving` draws its observed shocks."""
    equations, layout, stage = setting.equations(), setting.layout, setting.stage
    options = math.prod(len(layout.axes[name]) for name in stage.choices) if arriving else 1
    idle = np.array([filled(each, (layout.count, 1, 1)).ravel() != 0 for each in equations.idle or ()])
    allowed = filled(1.0 if equations.allowed is None else equations.allowed, (layout.count, 1, 1)).ravel() != 0
    taste = 0.0 if equations.taste is None else float(equations.taste)
    if not taste >= 0:
        raise setting.error(f"the scale of taste shocks is {taste:g}, but must not be negative", "taste_shocks")
    if taste and equations.degree:
        raise setting.error("taste shocks keep a model homogeneous only with log utility", "taste_shocks")
    if not allowed.reshape(-1, options).any(1).all():
        raise setting.error("in some discrete state the constraints allow no choice", "constraints")
    strides, stride = {}, 1
    for name in reversed([*setting.calibration.blueprint.discrete]):
        strides[name], stride = (layout.axes[name], stride), stride * len(layout.axes[name])
    varying = arriving is not None and bool(stage.late_shocks or stage.late_sets)
    seen, sparse = np.ones(1) if arriving is None else arriving.probability[0], varying or not layout.probability.all()
    return GeneralStep(setting, equations, seen, options, idle, allowed, taste, strides, varying, sparse, layout.nodes)
