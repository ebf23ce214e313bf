"""The stationary distribution by the histogram method (Young, 2010): no sampling.

Mass on a grid of the period's first state goes through every node of every stage, and is then split between the two
gridpoints around where it lands, in the proportions that keep its mean.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.model.errors import ModelError, whole_number
from dsopc.runtime.model.variables import ambiguous, find_variable, variable_names
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, ROUNDING, SAME, TINY
from dsopc.runtime.population.agents import Branching
from dsopc.runtime.population.initial import start_agents

# Gridpoints times the outcomes of a period: the limit, and what a default grid aims at within its range of points.
MOST_BRANCHES, USUAL_BRANCHES, FEWEST_CELLS, MOST_USUAL_CELLS = 20_000_000, 3_000_000, 300, 2000
# With several states: the points on each axis of a first pass, and the cells of the grid then fitted to its mass.
SURVEY_POINTS, JOINT_CELLS = (30, 14), 50_000
# Distances from which one period is tried, to see how low anyone gets.
TRIAL_DISTANCES = np.append(0.0, np.geomspace(1e-3, 1e2, 20))
FLOOR_ROUNDS = 3
# Tops, over the scale, that are tried until the upper half of the range holds less than the first mass.
TRIAL_SPANS, HELD_MASS, WARNING_MASS = (1e3, 1e5, 1e7), 1e-7, 1e-6
# Plain periods spread the mass out before it is mixed, for at most the second number more.
SPREADING_PERIODS, MOST_MIXED_PERIODS = 60, 3000


class Stationary:
    """Statistics of any variable. With `normalize`, they are relative to that state at the start of the period."""

    def __init__(self, names: dict[str, Any], records: dict[tuple[str, str], Any], mass: Array, at_top: float) -> None:
        self._names, self._records, self._mass = names, records, mass
        self.mass_at_top = at_top
        bound = [self._weighted(place) for place in records if place[1] == "at limit"]
        # The share of agents whose saving is held at a limit.
        self.mass_at_limit = max((float(values @ weights) for values, weights in bound), default=0.0)

    def _weighted(self, place: tuple[str, str]) -> tuple[Array, Array]:
        values, weights, source = self._records[place]
        return filled(values, weights.shape), weights * self._mass[source]

    def distribution(self, name: str) -> tuple[Array, Array]:
        """A variable's values, in order, and their probabilities."""
        places = [place for place in find_variable(self._names, name) if place in self._records]
        if not places:
            raise ModelError(f"{name!r} belongs to a stage that is skipped")
        found = [self._weighted(place) for place in places]
        if not all(
            np.isclose(values @ weights, found[0][0] @ found[0][1], NEGLIGIBLE, SAME) for values, weights in found
        ):
            raise ambiguous(name, places)
        values, weights = found[0]
        distinct, index = np.unique(values[weights > 0], return_inverse=True)
        return distinct, np.bincount(index, weights[weights > 0])

    def mean(self, name: str) -> float:
        values, weights = self.distribution(name)
        return float(values @ weights)

    def quantile(self, name: str, q: Array) -> Array:
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise ModelError(f"a quantile must be from 0 to 1, not {q}")
        values, weights = self.distribution(name)
        return values[np.minimum(weights.cumsum().searchsorted(q), len(values) - 1)]

    def __repr__(self) -> str:
        return f"Stationary distribution, with {self.mass_at_limit:.2%} of agents at a limit"


class Line(NamedTuple):
    """The grid of one state."""

    origin: Array  # by row
    distances: Array


def one_period(period: SolvedPeriod, lines: Sequence[Line]) -> tuple[Branching, dict[tuple[str, str], Any]]:
    """Agents from every gridpoint of every row at the end of the period, and all their variables."""
    rows, *distances = (
        each.ravel()
        for each in np.meshgrid(np.arange(period.rows.count), *[line.distances for line in lines], indexing="ij")
    )
    lowest, highest = period.first.outlook.limits[:2]
    highest, (live,) = (
        filled(np.inf if highest is None else highest, lowest.shape),
        (lowest[rows, 0] < np.inf).nonzero(),
    )
    rows = rows[live]
    states = [
        np.clip(line.origin[rows] + each[live], lowest[rows, axis], highest[rows, axis])
        for axis, (line, each) in enumerate(zip(lines, distances, strict=True))
    ]
    agents = Branching(
        states or [np.zeros(len(rows))], {name: index[rows, 0] for name, index in period.rows.indices.items()}
    )
    agents.source, records = live, dict[tuple[str, str], Any]()
    for label, found in period.stages.items():
        values = agents.pass_through(period, found)
        if (bound := at_limit(period, found, agents)) is not None:
            values["at limit"] = bound
        records |= {(label, name): (each, agents.weights, agents.source) for name, each in values.items()}
    return agents, records


def at_limit(period: SolvedPeriod, found: Any, agents: Branching) -> Array | None:
    """Which agents have just left a stage with their saving held at a limit."""
    inversion, stage = found.inversion, found.stage
    if inversion is not None and inversion.step.direction < 0 and stage.decides_outgoing:
        least = inversion.least[found.inner.row({**dict.fromkeys(found.inner.axes, 0), **agents.indices}), 0]
        return agents.states[0] / agents.unit <= least + NEGLIGIBLE * (np.abs(least) + found.decision.effort.scale)
    if not (isinstance(found, WholeStage) and stage.controls and stage.passed and stage.felt):
        return None
    # The limit is where the poorest are left, and mass at one point can only have been held there.
    x = agents.states[0] / (agents.unit if stage.passed[0] + "'" in stage.scaled else 1.0)
    return x <= np.nanmin(x) + NEGLIGIBLE * (np.abs(np.nanmin(x)) + found.arrival.scale)


def lottery(period: SolvedPeriod, agents: Branching, lines: Sequence[Line]) -> tuple[Array, Array]:
    """The gridpoints around each agent, and the shares of its mass that go to them."""
    rows = period.rows.row(agents.indices) + np.zeros(len(agents), int)
    cells, shares = rows[None], np.ones((1, len(agents)))
    for (origin, distances), x in zip(lines, agents.ratios(next(iter(period.stages.values())).stage), strict=False):
        position = np.interp(np.nan_to_num(x - origin[rows]), distances, np.arange(len(distances)))
        below = np.minimum(position.astype(int), len(distances) - 2)
        cells, above = cells * len(distances) + below, position - below
        cells, shares = np.concatenate((cells, cells + 1)), np.concatenate((shares * (1 - above), shares * above))
    return cells, shares


def line_over(origin: Array, bounded: bool, span: float, scale: float, points: int) -> Line:
    end = np.arcsinh(span / (0.5 * scale))
    return Line(origin, 0.5 * scale * np.sinh(np.linspace(0 if bounded else -end, end, points)))


def invariant_floors(period: SolvedPeriod, stage: Any, lowest: Array, scale: float) -> tuple[list[Array], list[bool]]:
    """With several states a limit may be unknown. Levels below which no one above them falls then serve instead."""
    floors = np.where(lowest > -np.inf, lowest, 0.0)
    for _ in range(FLOOR_ROUNDS):
        trial = one_period(period, [Line(floor, scale * TRIAL_DISTANCES[::2]) for floor in floors.T])[0]
        reached = np.array([np.nanmin(each) for each in trial.ratios(stage)])
        if (held := (lowest > -np.inf).all(0) | (reached >= floors.min(0) - NEGLIGIBLE * scale)).all():
            break
        floors = np.where(held, floors, reached)
    return list(floors.T), held.tolist()


def fitted_line(line: Line, mass: Array, points: int) -> Line:
    """Points where a first pass found the mass, whose first axis is this line. Its root spares some for the tails."""
    mass = mass.reshape(len(mass), -1).sum(1)
    density = np.convolve(np.cbrt(mass), np.ones(2), "valid") + NEGLIGIBLE
    places = np.append(0.0, density.cumsum())
    (held,) = (mass > HELD_MASS**1.5).nonzero()
    first, last = places[np.clip(held[[0, -1]] + [-1, 1], 0, len(mass) - 1)]
    return Line(line.origin, np.interp(np.linspace(first, last, points), places, line.distances))


def stationary_distribution(solved: SolvedHorizon, points: int | None, top: float | None) -> tuple[Stationary, str]:
    """The distribution, and a warning if it needs one."""
    blueprint = solved.horizon.calibration.blueprint
    if blueprint.ages is not None:
        raise ModelError("only an infinite horizon has a stationary distribution; simulate a finite one")
    period, scale = solved.periods[0], solved.horizon.scale
    stage, (lowest, highest) = next(iter(period.stages.values())).stage, period.first.outlook.limits[:2]
    highest, axes = filled(np.inf if highest is None else highest, lowest.shape), range(len(stage.received))
    with np.errstate(all="ignore"):
        # The grid starts at the lowest state that anyone reaches, which is where mass piles up.
        bounded = [lowest[:, axis].min() > -np.inf for axis in axes]
        floors = [lowest[:, axis] if bounded[axis] else np.full(len(lowest), -TRIAL_SPANS[0] * scale) for axis in axes]
        if len(axes) > 1 and not all(bounded):
            floors, bounded = invariant_floors(period, stage, lowest, scale)
        trial = one_period(period, [Line(floor, scale * TRIAL_DISTANCES) for floor in floors])[0]
        reached = trial.ratios(stage)
        origins = [
            np.maximum(floors[axis], np.nanmin(reached[axis])) if bounded[axis] else 0 * floors[axis] for axis in axes
        ]
        origins = [np.where(each < np.inf, each, each.min()) for each in origins]
        branches, root = max(len(trial) // len(TRIAL_DISTANCES) ** len(axes), 1), 1 / max(len(axes), 1)
        usual = max(FEWEST_CELLS, min(MOST_USUAL_CELLS, USUAL_BRANCHES // branches))
        usual = (
            usual
            if len(axes) < 2
            else int((min(JOINT_CELLS, USUAL_BRANCHES // branches * len(lowest)) / len(lowest)) ** root)
        )
        points = (
            whole_number(
                "points", max(usual, 10) if points is None else points, 10, int((MOST_BRANCHES // branches) ** root)
            )
            if axes
            else 1
        )
        if top is not None and axes and not origins[0].max() < top < np.inf:
            raise ModelError(f"top must be above the lowest state, {origins[0].max():g}")
        for span in [each * scale for each in TRIAL_SPANS] if top is None or not axes else [top - origins[0].min()]:
            spans = [min(span, (highest[:, axis] - origins[axis]).max()) if bounded[axis] else span for axis in axes]
            count = SURVEY_POINTS[len(axes) - 2] if len(axes) > 1 else points
            lines = [line_over(origins[axis], bounded[axis], spans[axis], scale, count) for axis in axes]
            agents, records = one_period(period, lines)
            mass, left = settle(period, agents, lines, scale)
            table = mass.reshape(len(lowest), *[count] * len(axes))
            far = [
                table.compress(np.abs(lines[axis].distances) > 0.5 * span, axis + 1).sum()
                for axis in axes
                if spans[axis] == span
            ]
            if (at_top := float(max(far, default=0.0))) < HELD_MASS:
                break
        if len(axes) > 1:
            surveyed, start = lines, table
            lines = [fitted_line(line, np.moveaxis(table, axis, 0), points) for axis, line in enumerate(lines, 1)]
            for old, new in zip(surveyed, lines, strict=True):
                shares = np.array([np.interp(new.distances, old.distances, each) for each in np.eye(count)]) + TINY
                start = np.tensordot(start, shares / shares.sum(1, keepdims=True), (1, 0))
            agents, records = one_period(period, lines)
            mass, left = settle(period, agents, lines, scale, start.ravel())
    warning = ""
    if at_top > WARNING_MASS:
        cause = "there is no stationary distribution, or its tail is very heavy" if top is None else "raise top"
        warning = f"{at_top:.2g} of the mass reaches the top of the grid: {cause}"
    elif left > NEGLIGIBLE:
        warning = f"the distribution did not settle: its step is still {left:.2g}"
    return Stationary(variable_names(blueprint), records, mass, at_top), warning


def settle(
    period: SolvedPeriod, agents: Branching, lines: Sequence[Line], scale: float, near: Array | None = None
) -> tuple[Array, float]:
    """The limit of the mass, from one `near` it or the simulation's initial one, and the step still left."""
    size = period.rows.count * math.prod(len(line.distances) for line in lines)

    def spreader(moved: Branching) -> Any:
        cells, shares = lottery(period, moved, lines)
        # Branches that join the same two gridpoints are added up once.
        pairs, index = np.unique((cells * size + moved.source).ravel(), return_inverse=True)
        weights = np.bincount(index, (moved.weights * shares).ravel())
        target, source = np.divmod(pairs, size)
        return lambda mass: np.bincount(target, weights * mass[source], size)

    start = Branching([np.zeros(1)], {})
    start_agents(start, period, scale, {})
    step, mass = spreader(agents), spreader(start)(np.ones(1)) if near is None else near
    for _ in range(SPREADING_PERIODS):
        mass = step(mass)
    tolerance = ROUNDING if len(lines) < 2 else 0.5 * NEGLIGIBLE
    mass, left = mixed_fixed_point(step, mass, lambda mass: np.ones(size), tolerance, MOST_MIXED_PERIODS)
    mass = np.maximum(mass, 0)
    return mass / mass.sum(), left
