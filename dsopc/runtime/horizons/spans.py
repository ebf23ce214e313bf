"""Where each state and control matters, read off a few agents who live some periods with middling controls."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon
from dsopc.runtime.horizons.period import Period
from dsopc.runtime.methods.newton.starts import central_controls
from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.step import GeneralStep
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.quadrature import Nodes
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.roots import inside
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.effort import Span

PILOT_AGENTS, PILOT_PERIODS = 8, 12
# A variable that stays below this share of the largest state is taken to have no size of its own.
NO_SIZE = 1e-9
# Multiples of this are spread evenly between 0 and 1.
GOLDEN = 0.618034


def pilot_start(calibration: Calibration, period: Period, ranges: Mapping[str, Any]) -> list[Array]:
    """The middle of a range that was asked for, else the file's initial state, else 1."""
    states = []
    for name in period.outline.stages[0].stage.received:
        formula, start = calibration.blueprint.initial.get(name), 0.0
        if formula is not None:
            found = calibration.once(formula, period.outline.age.parameters, "simulation", "initial", name)
            start = found.values @ found.probabilities if isinstance(found, Nodes) else found
        states.append(
            np.full(
                PILOT_AGENTS, 0.2 * ranges[name][1] + 0.8 * ranges[name][0] if name in ranges else float(start or 1.0)
            )
        )
    return states


def pilot_step(
    step: GeneralStep, limits: Limits, rows: Array, states: list[Array], turn: int
) -> tuple[Array, Array, list[Array]]:
    """The controls, and the next rows and states. Agents take turns at the options and the nodes."""
    turns, ranges = np.arange(PILOT_AGENTS) * 3 + turn * 5, limits.objective
    inner = rows * step.width + turns % step.width
    inner = np.where(step.allowed[inner], inner, step.allowed.argmax())
    low, high = ranges.lowest[inner].T, ranges.highest[inner].T
    states = [
        x + 0 * inner if everywhere(fits := (x > least) & (x < most)) else np.where(fits, x, inside(least, most, 1.0))
        for x, least, most in zip(states or [0.0], low, high, strict=False)
    ]
    batch = Batch(step, inner, tuple(states), ranges.ahead)
    controls = central_controls(batch, 0.0) if step.equations.controls else np.zeros((0, PILOT_AGENTS))
    move = batch.move(*controls)
    shape, every = (step.nodes, PILOT_AGENTS), np.arange(PILOT_AGENTS)
    chances = np.fmax(filled(move.probability, (1, *shape))[0], 0.0)
    node = (chances.cumsum(0) > (turns * GOLDEN % 1) * chances.sum(0)).argmax(0)
    after = [filled(each, (1, *shape))[0, node, every] for each in (move.rows, *move.states)]
    return controls, after[0].astype(int), after[1:]


def span_of(samples: Sequence[Array], usual: float, names: Iterable[str], ranges: Mapping[str, Any]) -> Span:
    values = np.concatenate([np.zeros(1), *samples[len(samples) // 3 :]])
    values = values[np.isfinite(values)]
    sizes = np.abs(values[np.abs(values) > NO_SIZE * usual])
    scale, sign = float(np.median(sizes)) if len(sizes) else usual, int(values.min() >= 0)
    low, high = next((ranges[name] for name in names if name in ranges), (-math.inf, math.inf))
    scale = (
        min(scale, (high - low) / 4)
        if high - low == math.inf
        else float(np.clip(scale, (high - low) / 100, (high - low) / 4))
    )
    # A power of 2, so that a small change in a parameter leaves the grid alone.
    return Span(2.0 ** round(math.log2(scale)), low, high, sign)


def find_spans(horizon: Horizon) -> dict[str, tuple[list[Span], ...]]:
    """For each stage: those of its states, of its controls and of its outgoing states."""
    blueprint, periods, ranges = horizon.calibration.blueprint, horizon.periods, horizon.options.ranges or {}
    # Every set of stages is visited, and the last period only last, since nothing need be left after it.
    kinds = {
        tuple(each.stage.name for each in period.outline.stages): index
        for index, period in reversed(list(enumerate(periods)))
    }
    visits = sorted(
        [*kinds.values(), *[turn * max(len(periods) - 1, 1) // PILOT_PERIODS for turn in range(PILOT_PERIODS)]]
    )
    rows, states = np.zeros(PILOT_AGENTS, int), pilot_start(horizon.calibration, periods[0], ranges)
    seen: dict[str, list[Any]] = {stage.name: [] for stage in blueprint.stages}
    for turn, period in enumerate(periods[index] for index in visits):
        for (stage, *_), (_, step), outlook in zip(period.outline.stages, period.steps, period.outlooks, strict=False):
            states = [*states, *[np.ones(PILOT_AGENTS)] * len(stage.received)][: len(stage.received)]
            controls, rows, after = pilot_step(step, outlook.limits, rows, states, turn)
            seen[stage.name] += [(states, controls, after)] if not (period.outline.last and seen[stage.name]) else []
            states = after
    sizes = [np.abs(x) for visits in seen.values() for own, _, _ in visits for x in own]
    usual, found = float(np.nanmedian(np.concatenate([np.ones(1), *sizes]))) or 1.0, {}
    for index, stage in enumerate(blueprint.stages):
        before, later = (
            blueprint.stages[index - 1].passed,
            blueprint.stages[(index + 1) % len(blueprint.stages)].received,
        )
        names = [
            zip_longest(stage.received, before),
            zip(stage.controls, strict=True),
            zip_longest(stage.passed, later),
        ]
        counts = len(stage.received), len(stage.controls), len(stage.passed)
        found[stage.name] = tuple(
            [
                span_of([visit[part][axis] for visit in seen[stage.name]], usual, own, ranges if part != 1 else {})
                for axis, own in enumerate(islice(names[part], counts[part]))
            ]
            for part in range(3)
        )
    return found
