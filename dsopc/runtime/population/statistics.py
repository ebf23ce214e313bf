"""A population's statistics. Every one is over the living."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.model.errors import AccuracyWarning, ModelError, unknown
from dsopc.runtime.model.variables import ambiguous, find_variable, present_places, variable_names
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME
from dsopc.runtime.population.agents import Branching
from dsopc.runtime.population.cohorts import MOST_BRANCHES, Section, grid_points, live_through
from dsopc.runtime.population.crossing import Crossing, Itinerary, Place, cross
from dsopc.runtime.population.display import notebook_tools, population_html, usual_variables
from dsopc.runtime.population.pareto import pareto_index
from dsopc.runtime.population.stationary import WARNING_MASS, Settled, mass_in_levels, settle

# A windfall, over the scale, that stands for an infinitesimal one: for a derived policy, and for one found by search.
WINDFALL, SEARCHED_WINDFALL = 1e-6, 1e-3
# Below this Pareto index, wealth is taken to grow for ever.
LEAST_INDEX = 0.01
# A tail that holds more than this share of a state's mean in its upper half makes that mean doubtful.
FAR_SHARE = 1e-3
# A mean that leaves out more than this share of agents, for whom a control has no effect, gets a warning.
IDLE_SHARE = 1e-4
# The cells from which a variable's degree in the `normalize` state is read.
DEGREE_CELLS = 8


def place_in(crossed: Crossing, places: Sequence[Place], name: str, masses: list[Array]) -> Place | None:
    """The one that a name means in a period; None if its stage is skipped."""
    found = present_places(places, lambda place: place[0] in crossed.records)
    means = []
    for stage, key in found if len(found) > 1 else ():
        record = crossed.records[stage]
        means.append(
            np.nansum(record.values[key] * (weights := record.weights * masses[record.leg][record.source]))
            / weights.sum()
        )
    if means and not np.allclose(means, means[0], NEGLIGIBLE**0.5, SAME):
        raise ambiguous(name, found)
    return found[0] if found else None


def degree_of(section: Section, place: Place, name: str) -> float:
    """Of a variable, in the `normalize` state: by doubling that, and every level with it."""
    if not section.period.period.outline.age.calibration.blueprint.normalize:
        return 0.0
    mass, support = np.zeros(len(section.mass)), section.support
    mass[np.argsort(section.mass)[-DEGREE_CELLS * DEGREE_CELLS :: DEGREE_CELLS]] = mass[section.mass.argmax()] = 1.0
    mass[np.flatnonzero(section.mass)[-1]] = 1.0
    single, double = (
        np.nan_to_num(cross(section.period, each, mass, Itinerary(0, 1.0), False).records[place[0]].values[place[1]])
        for each in (support, support._replace(units=2 * support.units))
    )
    degree = round(float(np.log2(np.abs(double).sum() / np.abs(single).sum())), 9) if np.any(single) else 0.0
    if not np.allclose(double, single * 2**degree, NEGLIGIBLE**0.5, NEGLIGIBLE * np.abs(single).max()):
        raise ModelError(
            f"{name!r} does not scale with the `normalize` state, so its mean in levels needs a simulation"
        )
    return degree


def shares_of(q: Array, what: str) -> Array:
    if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
        raise ModelError(f"{what} must be from 0 to 1, not {q}")
    return q


class Stationary:
    """Statistics of any variable. With `normalize`, all but `aggregate` are over that state at the period's start.

    On a finite horizon, `age` is one age or several, and by default all.
    """

    def __init__(
        self,
        solved: SolvedHorizon,
        sections: Sequence[Section],
        in_levels: Callable[[float], list[Array]],
        settled: Settled | None = None,
        index: float = np.inf,
    ) -> None:
        self._solved, self._blueprint = solved, solved.horizon.calibration.blueprint
        self._sections, self._in_levels, self._settled, self._index = sections, in_levels, settled, index
        self._names, self._masses = variable_names(self._blueprint), {0.0: [each.mass for each in sections]}
        self.ages, self.mass_at_top = self._blueprint.ages, settled.at_top if settled else 0.0

    def _at(self, age: Any) -> list[int]:
        if self.ages is None and age is not None:
            raise ModelError("the horizon is infinite, so there is no age to give")
        if self.ages is None or age is None:
            return list(range(len(self._sections)))
        ages = list(age) if isinstance(age, Iterable) and not isinstance(age, str) else [age]
        if not ages or any(not isinstance(each, (int, float, np.number)) or each not in self.ages for each in ages):
            raise ModelError(f"give an age from {self.ages[0]} to {self.ages[-1]}, or a range of them, not {age!r}")
        return [int(each) - self.ages[0] for each in ages if each - self.ages[0] < len(self._sections)]

    @np.errstate(all="ignore")
    def _mass(self, degree: float) -> list[Array]:
        if degree not in self._masses:
            self._masses[degree] = self._in_levels(degree)
        return self._masses[degree]

    def _recorded(self, names: Sequence[str], age: Any) -> list[Array]:
        """The mass of some agents, and then their variables in one period."""
        parts = []
        for section in [self._sections[index] for index in self._at(age)]:
            masses = (crossed := section.crossing()).masses(section.mass)
            places = [place_in(crossed, find_variable(self._names, name), name, masses) for name in names]
            if None in places:
                continue
            stages = [stage for stage in crossed.records if any(stage == place[0] for place in places)]  # type: ignore[index]
            if len(stages) > 1:
                # Earlier variables are carried along, which leaves no gathering on a grid between the stages.
                if np.prod([link.branches for link in crossed.links]) * len(crossed.survivors) > 4 * MOST_BRANCHES:
                    raise ModelError(
                        "too many outcomes lie between these variables' stages; use fewer `points`, or simulate"
                    )
                masses = (crossed := section.crossing(supports={}, kept=places)).masses(section.mass)
            record = crossed.records[stages[-1]]
            values = [record.values[place if len(stages) > 1 else place[1]] for place in places]  # type: ignore[index]
            weights = record.weights * masses[record.leg][record.source]
            parts.append([weights, *[filled(each, weights.shape) for each in values]])
        if not parts:
            raise ModelError(f"{names[0]!r} belongs to a stage that is skipped, or that nobody lives to reach")
        return [np.concatenate(each) for each in zip(*parts, strict=True)]

    def _joint(self, names: Sequence[str], age: Any = None, warn: bool = False) -> tuple[list[Array], Array]:
        """Some variables of the same agents in the same period, and their probabilities."""
        weights, *values = self._recorded(names, age)
        # A control that has no effect is NaN, and counts only where it has one.
        held = (weights > 0) & ~np.isnan(sum(values))
        if warn and held.any() and (idle := 1 - weights[held].sum() / weights[weights > 0].sum()) > IDLE_SHARE:
            message = (
                f"{names[0]!r} has no effect for {100 * idle:.3g}% of agents, so its statistics are over the rest. "
                "To count everyone, name a variable under `let` that is 0 at those choices"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return [each[held] for each in values], weights[held] / weights[held].sum()

    def _needs(self, order: int, what: str) -> None:
        if LEAST_INDEX < self._index <= order:
            message = (
                f"the Pareto index of wealth is {self._index:.2f}, so {what} of whatever grows with it is infinite"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=3)

    def distribution(self, name: str, age: Any = None) -> tuple[Array, Array]:
        """A variable's values, in order, and their probabilities."""
        (values,), weights = self._joint([name], age)
        distinct, index = np.unique(values, return_inverse=True)
        return distinct, np.bincount(index, weights)

    def mean(self, name: str, age: Any = None) -> float:
        (values,), weights = self._joint([name], age, warn=True)
        return float(values @ weights) if len(values) else np.nan

    def aggregate(self, name: str, age: Any = None) -> float:
        """The mean in levels."""
        total, living, degree, mean = 0.0, 0.0, None, self.mean(name, age)
        for index in self._at(age) if self._blueprint.normalize else ():
            masses = (crossed := (section := self._sections[index]).crossing()).masses(section.mass)
            if (place := place_in(crossed, find_variable(self._names, name), name, masses)) is not None:
                degree, record = degree or degree_of(section, place, name), crossed.records[place[0]]
                values = record.values[place[1]]
                total += crossed.total(record, np.nan_to_num(values)) @ self._mass(degree)[index]
                living += crossed.total(record, ~np.isnan(values)) @ section.mass
        return float(total / living) if living else mean

    def quantile(self, name: str, q: Array, age: Any = None) -> Array:
        q, (values, weights) = shares_of(q, "a quantile"), self.distribution(name, age)
        return values[np.minimum(weights.cumsum().searchsorted(q), len(values) - 1)]

    def sd(self, name: str, age: Any = None) -> float:
        self._needs(2, "the variance")
        (values,), weights = self._joint([name], age)
        return float(np.sqrt((values - values @ weights) ** 2 @ weights))

    def _lorenz_curve(self, name: str, age: Any) -> tuple[Array, Array]:
        values, weights = self.distribution(name, age)
        if not (mean := values @ weights) > 0:
            raise ModelError(f"shares of {name!r} need a mean above 0, but it is {mean:.6g}")
        return np.append(0.0, weights.cumsum()), np.append(0.0, (values * weights).cumsum()) / mean

    def lorenz(self, name: str, q: Array, age: Any = None) -> Array:
        """The share of the total that the lowest `q` of agents hold."""
        return np.interp(shares_of(q, "a share of agents"), *self._lorenz_curve(name, age))

    def gini(self, name: str, age: Any = None) -> float:
        agents, held = self._lorenz_curve(name, age)
        return float(1 - np.diff(agents) @ (held[1:] + held[:-1]))

    def correlation(self, first: str, second: str, age: Any = None) -> float:
        self._needs(2, "the variance")
        values, weights = self._joint([first, second], age)
        x, y = (each - each @ weights for each in values)
        spread = np.sqrt((x * x) @ weights * ((y * y) @ weights))
        return float((x * y) @ weights / spread) if spread > SAME * np.abs(values[0] * values[1]) @ weights else np.nan

    def mpc(self, control: str, age: Any = None) -> float:
        """The mean response of a control to a small windfall, which arrives before the period's first decision."""
        owners = {name: stage.name for stage in self._blueprint.stages for name in stage.controls}
        if control not in owners:
            raise unknown("continuous control", control, owners)
        total, living = 0.0, 0.0
        for section in [self._sections[index] for index in self._at(age)]:
            if owners[control] not in section.period.stages:
                continue
            first = next(each for each in section.period.stages.values() if each.stage.controls or each.stage.choices)
            if not first.stage.received:
                raise ModelError(f"stage {first.stage.name!r} has no continuous state to which a windfall could add")
            axis = first.stage.received.index(next(each for each in first.stage.states if each in first.stage.received))
            size = section.plan.scale * (SEARCHED_WINDFALL if isinstance(first, WholeStage) else WINDFALL)

            def windfall(
                found: Any, agents: Branching, first: Any = first, axis: int = axis, size: float = size
            ) -> None:
                if found is first:
                    agents.states[axis] = agents.states[axis] + size

            for sign, crossed in ((-1, section.crossing()), (1, section.crossing(before=windfall, beyond=True))):
                record = crossed.records[owners[control]]
                total += sign * crossed.total(record, np.nan_to_num(record.values[control])) @ section.mass / size
            living += crossed.total(record, 1.0) @ section.mass
        if not living:
            raise ModelError(f"{control!r} belongs to a stage that is skipped, or that nobody lives to reach")
        return float(total / living)

    @lazy
    def mass_at_limit(self) -> float:
        """The share of agents whose saving is held at a limit."""
        held: dict[str, Array] = {}
        for section in self._sections:
            crossed = section.crossing()
            for stage, record in crossed.records.items():
                if "at limit" in record.values:
                    parts = [crossed.total(record, each) @ section.mass for each in (record.values["at limit"], 1.0)]
                    held[stage] = held.get(stage, 0.0) + np.array(parts)
        return max((float(bound / living) for bound, living in held.values()), default=0.0)

    def __repr__(self) -> str:
        return f"Stationary distribution, with {self.mass_at_limit:.2%} of agents at a limit"

    def _repr_html_(self) -> str:
        return population_html(self)

    def _usual_variables(self, age: Any) -> list[str]:
        return usual_variables(self, age)

    def plot(self, path: Any = None, *, variables: Any = None, ages: Any = None) -> Any:
        """A matplotlib figure of distributions and Lorenz curves, for each of some ages or ranges. It needs dsopc."""
        return notebook_tools().plot_population(self, path, variables, ages)


def population_of(solved: SolvedHorizon, points: int | None, top: float | None) -> tuple[Stationary, str]:
    """The population, and a warning if it needs one."""
    horizon, points = solved.horizon, grid_points(solved, points)
    if horizon.calibration.blueprint.ages is not None:
        if top is not None:
            raise ModelError("on a finite horizon the grid reaches every agent, so there is no top to give")
        return Stationary(solved, *live_through(solved, points)), ""
    settled = settle(solved, points, top)
    # A fat tail would have put some mass in the upper half of the range.
    thin = top is None and not horizon.general and not settled.at_top
    index = np.inf if thin else pareto_index(solved.periods[0], horizon.scale, horizon.general)
    found, warning = (
        Stationary(solved, [settled.section], lambda degree: [mass_in_levels(settled, degree)], settled, index),
        "",
    )
    if LEAST_INDEX < index <= 1:
        warning = f"the Pareto index of wealth is {index:.2f}, so its mean is infinite. Only quantiles can be trusted"
    elif settled.at_top > WARNING_MASS:
        cause = "there is no stationary distribution, or its tail is very heavy" if top is None else "raise top"
        warning = f"{settled.at_top:.2g} of the mass reaches the top of the grid: {cause}"
    elif index < np.inf and (missed := beyond_grid(settled.section, index)) > FAR_SHARE:
        warning = f"the Pareto index of wealth is {index:.2f}, so about {missed:.1g} of its mean lies beyond the grid"
    elif settled.left > NEGLIGIBLE:
        warning = f"the distribution did not settle: its step is still {settled.left:.2g}"
    return found, warning


def beyond_grid(section: Section, index: float) -> float:
    """The share of the mean that a Pareto tail would hold above the last gridpoint, judged from a decade below it."""
    (line,), mass = section.support.lines, section.mass.reshape(section.support.count, -1).sum(0)
    high = line.distances > 0.1 * line.distances[-1]
    return float(
        (mass * line.distances)[high].sum() / (mass @ np.abs(line.distances) + SAME) / (10 ** (index - 1) - 1 + SAME)
    )
