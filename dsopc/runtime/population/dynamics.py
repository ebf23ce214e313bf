"""A stationary population that learns of a path of parameters: its aggregates, and their Jacobians.

Policies go back from the end of the path, and mass goes forward through the same stages. The grids are held still, and
a derived policy is straight between many gridpoints, so that a small change in a parameter makes a small change in all
else. The same run at constant parameters is subtracted, which removes what error those grids have.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.outline import Outline, Outliner
from dsopc.runtime.horizons.period import Linker, SolvedPeriod, solve_period
from dsopc.runtime.model.calibration import read_parameters
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.variables import find_variable
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.population.cohorts import carried, first_stage, newborn_mass, newborns
from dsopc.runtime.population.crossing import Crossing, arrived, cross
from dsopc.runtime.population.histogram import Support
from dsopc.runtime.population.statistics import Stationary, degree_of, place_in
from dsopc.runtime.population.welfare import degree_in_unit

# A derived policy's gridpoints, as distances over the scale: near a pole, where agents are, and far above them.
NEAR_POLE_POINTS, PATH_POINTS, FAR_PATH_POINTS = np.geomspace(1e-8, 1e-3, 40), 700, np.geomspace(1.3, 1e3, 16)
# The middle ones are even up to this distance, and reach this many times the state that few agents exceed.
EVEN_PATH, PATH_REACH, FEW_AGENTS = 0.15, 3.0, 1e-5
# Newton steps on several controls are taken to this error, since their differences are what counts.
DIFFERENCED_ERROR = 1e-8

# A mass for each degree in the `normalize` state, with the plain one under 0.
Masses = dict[float, Array]


class Output(NamedTuple):
    place: tuple[str, str]
    degree: float


class Dynamics:
    def __init__(self, population: Stationary) -> None:
        self.population, self.solved, self.horizon = population, population._solved, population._solved.horizon
        self.calibration, (self.section,) = self.horizon.calibration, population._sections
        self.stage, self.mortal = first_stage(self.section.period), self.calibration.blueprint.mortal
        self.plan = self.section.plan._replace(beyond=True)
        # What constant parameters give: periods from the last one back, and aggregates by outputs and length.
        self.calm: list[SolvedPeriod] = []
        self.calm_paths: dict[Any, Array] = {}

    @lazy
    def held(self) -> tuple[Any, dict[int, Any]]:
        """The effort of each period, and the grids that are held still."""
        horizon, period = self.horizon, self.section.period
        effort, places = horizon.effort._replace(audit=False), period.period.outline.deciding
        if horizon.options.method == "vfi":
            return effort, {index: period.values[index].table for index in places}
        if horizon.general:
            scan = any(value.effort.scan for value in period.decisions)
            return effort._replace(kinked_error=DIFFERENCED_ERROR, scan=scan), {
                index: period.values[index].ahead for index in places
            }
        options = horizon.options._replace(interpolation="linear", accuracy=None, points=None, grid=None)
        options = options._replace(method="rootfind" if options.method == "rootfind" else "egm")
        if all(value.objective.axis.bounded for value in period.decisions):
            (line,), mass = self.section.support.lines, self.section.mass.reshape(period.rows.count, -1).sum(0)
            usual = line.distances[min(mass.cumsum().searchsorted(1 - FEW_AGENTS), len(mass) - 1)]
            top = PATH_REACH * (
                1 + (usual + np.abs(line.origin - period.first.outlook.lowest[:, 0]).max()) / horizon.scale
            )
            middle = EVEN_PATH * np.sinh(np.linspace(0, np.arcsinh(top / EVEN_PATH), PATH_POINTS))
            options = options._replace(
                grid=horizon.scale * np.union1d(middle, [*NEAR_POLE_POINTS, *top * FAR_PATH_POINTS])
            )
        else:
            options = options._replace(points=4 * PATH_POINTS)
        return effort._replace(options=options, most_kinks=0), {}

    def outline(self, changes: Mapping[str, float]) -> tuple[Outline, float]:
        """With its discount factor. Parameters that are written in terms of the changed ones follow them."""
        own = self.calibration
        calibration = read_parameters(
            own.blueprint, {name: own.parameters[name] for name in own.overridden} | dict(changes)
        )
        outline, degree = Outliner(calibration, self.horizon.options)(None, last=False), own.blueprint.degree
        if degree is not None and calibration.call(degree, calibration.parameters) != degree_in_unit(self.solved):
            raise ModelError("with `normalize`, the degree of the value cannot change along a path, as its unit would")
        usual, attitude = self.section.period.period.outline.age.attitudes, self.horizon.attitude
        curvature = attitude and usual != outline.age.attitudes and own.blueprint.risk.curvature
        if (
            attitude
            and curvature
            and not 1 != calibration.call(curvature, calibration.parameters) == attitude.curvature
        ):
            raise ModelError("under `epstein_zin`, a path cannot change the curvature, nor at 1 the future's weight")
        return outline, float(calibration.call(own.blueprint.discount, calibration.parameters))

    @lazy
    def usual(self) -> tuple[Outline, float]:
        return self.outline({})

    def back(
        self, changes: Iterator[Mapping[str, float]], later: SolvedPeriod | None = None, patience: float = 1.0
    ) -> Iterator[SolvedPeriod]:
        """Periods from the last to the first, each with some parameters changed. They start from the solution."""
        (effort, frozen), link = self.held, Linker()
        for own in changes:
            outline, discount = self.outline(own) if own else self.usual
            successor = (later or self.section.period).first
            period = link(outline, None, patience * discount, successor.outlook)
            later = solve_period(period, successor, effort, later or self.section.period, frozen)
            yield later

    def calm_periods(self, count: int) -> list[SolvedPeriod]:
        known = self.calm
        self.calm = known = [*known, *self.back(iter([{}] * (count - len(known))), known[-1] if known else None)]
        return known[:count]

    def outputs(self, names: Sequence[str]) -> list[Output]:
        crossed, found = self.section.crossing(), []
        for name in names:
            places = find_variable(self.population._names, name)
            if (place := place_in(crossed, places, name, crossed.masses(self.section.mass))) is None:
                raise ModelError(f"{name!r} belongs to a stage that is skipped")
            self.population._joint([name], warn=True)
            found.append(Output(place, degree_of(self.section, place, name)))
        return found

    def start(self, outputs: Sequence[Output]) -> Masses:
        return {degree: self.population._mass(degree)[0] for degree in {0.0, *[each.degree for each in outputs]}}

    def sums(self, crossed: Crossing, output: Output) -> tuple[Array, Array]:
        """From each cell: the total of a variable, and the number of those who have it."""
        record = crossed.records[output.place[0]]
        missing = np.isnan(values := record.values[output.place[1]])
        return crossed.total(record, np.where(missing, 0.0, values)), crossed.total(record, ~missing)

    def advance(
        self,
        period: SolvedPeriod,
        later: SolvedPeriod,
        support: Support,
        masses: Masses,
        outputs: Sequence[Output],
        widen: bool = False,
    ) -> tuple[Array, Support, Masses]:
        """One period's aggregates, and the next one's grid and masses. With `widen`, the grid grows to hold all."""
        crossed = cross(period, support, np.abs(masses[0.0]), self.plan, every=False)
        sums = [self.sums(crossed, each) for each in outputs]
        found = [
            total @ masses[each.degree] / (count @ masses[0.0])
            for each, (total, count) in zip(outputs, sums, strict=True)
        ]
        if widen:
            rows, states = arrived(period, crossed.survivors, self.stage)
            support = support._replace(
                lines=tuple([line.reaching(x, rows) for line, x in zip(support.lines, states, strict=True)])
            )
        after = {
            degree: carried(crossed.onto(support, self.stage, degree, True), mass) for degree, mass in masses.items()
        }
        if self.mortal:
            born, deaths = newborns(later, self.horizon.scale), masses[0.0].sum() - after[0.0].sum()
            after = {
                degree: mass + deaths * newborn_mass(later, born, support, degree, True)
                for degree, mass in after.items()
            }
        return np.array(found), support, after

    def run(self, periods: Sequence[SolvedPeriod], outputs: Sequence[Output]) -> Array:
        """Outputs by periods, which are given from the last to the first."""
        support, masses, found = self.section.support, self.start(outputs), []
        for period, later in zip(periods[::-1], [*periods[-2::-1], self.section.period], strict=True):
            aggregates, support, masses = self.advance(period, later, support, masses, outputs, widen=True)
            found.append(aggregates)
        return np.array(found).T

    def path(self, paths: Mapping[str, Array], names: Sequence[str]) -> dict[str, Array]:
        outputs, length, usual = self.outputs(names), len(next(iter(paths.values()))), self.calibration.parameters
        # An input holds its own path even where that is its usual value, unless all the others do too.
        changes = [{name: path[time] for name, path in paths.items()} for time in reversed(range(length))]
        changes = [each if any(value != usual[name] for name, value in each.items()) else {} for each in changes]
        if (key := (length, *outputs)) not in self.calm_paths:
            self.calm_paths[key] = self.run(self.calm_periods(length), outputs)
        quiet = next((place for place, each in enumerate(changes) if each), length)
        periods = self.calm_periods(quiet)
        periods = [*periods, *self.back(iter(changes[quiet:]), periods[-1] if periods else None)]
        moved = self.run(periods, outputs) - self.calm_paths[key] if quiet < length else 0 * self.calm_paths[key]
        return {name: self.population.aggregate(name) + each for name, each in zip(names, moved, strict=True)}
