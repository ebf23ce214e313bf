"""Simulation. Each draw is a permutation of a stratified set of the solver's own nodes, so natural limits hold.

A draw depends only on the seed, the period and the shock's position in the model, so trials at other parameters
share their luck. Survival only discounts: every agent lives to the last age.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, ModelError, data_frame, filled, unknown, whole_number
from dsopc.runtime.blueprint import Blueprint
from dsopc.runtime.crowd import Crowd
from dsopc.runtime.layout import match_nodes
from dsopc.runtime.period import Period
from dsopc.runtime.variables import ambiguous, find_variable, variable_names

MOST_AGENTS = 100_000_000
MOST_CELLS = 1_000_000_000


def stratified(key: tuple[int, ...], agents: int) -> Array:
    """One uniform draw from each of `agents` equal strata, in random order."""
    generator = np.random.default_rng(key)
    return (generator.permutation(agents) + generator.random()) / agents


def stratified_nodes(key: tuple[int, ...], agents: int, probabilities: bytes) -> Array:
    edges = np.frombuffer(probabilities).cumsum()
    generator = np.random.default_rng(key)
    ranks, offset = generator.permutation(agents), generator.random()
    counts = np.diff(np.ceil(np.append(0, edges / edges[-1]) * agents - offset)).astype(int)
    return np.repeat(np.arange(len(edges), dtype=np.min_scalar_type(len(edges))), counts)[ranks]


# An estimation asks for the same draws at every trial.
remembered_nodes = lru_cache(maxsize=512)(stratified_nodes)


class Sampling(Crowd):
    def __init__(self, blueprint: Blueprint, agents: int, seed: int) -> None:
        super().__init__(np.zeros(agents), 1.0, {})
        self.seed, self.time = seed, 0
        self.streams = [blueprint.stages[0].state, blueprint.normalize, *blueprint.discrete]
        for stage in blueprint.stages:
            self.streams += [
                f"{stage.name}.{name}" for name in (*stage.observes, *stage.choices, *stage.advances, *stage.shocks)
            ]

    def draw(self, label: str, probabilities: Array) -> Array:
        if probabilities.shape[-1] == 1:
            return np.intp(0)
        key, agents = (self.seed, self.time, self.streams.index(label)), len(self.state)
        if probabilities.ndim == 1:
            nodes = remembered_nodes if agents <= 200_000 else stratified_nodes
            return nodes(key, agents, probabilities.tobytes()).astype(np.intp)
        edges = probabilities.cumsum(1)
        return ((stratified(key, agents) * edges[:, -1])[:, None] >= edges).sum(1)


def chain_limit(matrix: Array) -> Array:
    """The long-run distribution of a Markov chain from a uniform start. Mixing in the identity removes any cycle."""
    power = 0.5 * (matrix + np.eye(len(matrix)))
    for _ in range(50):
        power = power @ power
        power /= power.sum(1, keepdims=True)
    return power.mean(0)


def start_crowd(crowd: Crowd, period: Period, scale: float, initial: Mapping[str, Any]) -> None:
    """Give agents their first states: the caller's, else the file's, else defaults."""
    calibration, first = period.calibration, next(iter(period.stages.values()))
    blueprint, step = calibration.blueprint, first.steps[0]
    state, stream = first.stage.state, blueprint.stages[0].state
    names = [state, *filter(None, [blueprint.normalize]), *period.chains]
    for name in initial:
        if name not in names:
            raise unknown("initial state", name, names)

    def given(name: str, label: str) -> Array | None:
        if name in initial:
            try:
                return filled(np.asarray(initial[name], float), crowd.state.shape)
            except (TypeError, ValueError):
                raise ModelError(f"initial {name} must be a number, or one for each agent") from None
        if label not in blueprint.initial and name not in blueprint.initial:
            return None
        formula = blueprint.initial.get(name) or blueprint.initial[label]
        found = calibration.once(formula, period.parameters, "simulation", "initial", name)
        return (
            found.values[crowd.draw(label, found.probabilities)]
            if hasattr(found, "probabilities")
            else np.float64(found)
        )

    for name, chain in period.chains.items():
        if (values := given(name, name)) is not None:
            crowd.indices[name] = match_nodes(name, values, chain.values)
        else:
            crowd.indices[name] = np.intp(0) if chain.matrix is None else crowd.draw(name, chain_limit(chain.matrix))
    if blueprint.normalize and (values := given(blueprint.normalize, blueprint.normalize)) is not None:
        crowd.unit = values
    values = given(state, stream)
    lowest = step.lowest[period.rows.row(crowd.indices), 0] * crowd.unit
    if values is None:
        # Nothing, unless that leaves nothing to live on.
        values = np.where((lowest < 0) | ((lowest == 0) & (step.size() > 0)), 0.0, lowest + scale * crowd.unit)
    crowd.state = filled(values, crowd.state.shape)
    wrong = ~((crowd.state >= lowest - 1e-12 * np.abs(lowest)) & (crowd.state < np.inf) & (crowd.unit > 0))
    if wrong.any():
        raise ModelError(
            f"the initial {state} = {crowd.state[wrong][0]:.6g} is not feasible; the lowest is {np.max(lowest):.6g}",
            ("simulation", "initial"),
        )


class Panel:
    """Simulated variables by name, each an array of periods by agents. A skipped stage's variables are NaN."""

    def __init__(
        self,
        names: dict[str, list[tuple[str, str]]],
        records: dict[tuple[str, str], list[Array]],
        ages: range,
        agents: int,
    ) -> None:
        self._names, self._records, self._arrays = names, records, dict[str, Array]()
        self.ages, self.agents = np.array(ages), agents

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            places = find_variable(self._names, name)
            array = np.empty((len(self.ages), self.agents))
            for time, row in enumerate(array):
                found = [each for place in places if (each := self._records[place][time]) is not None]
                row[:] = found[0] if found else np.nan
                if any(other is not found[0] and not np.all(other == row) for other in found[1:]):
                    raise ambiguous(name, places)
            self._arrays[name] = array
        return self._arrays[name]

    @property
    def names(self) -> list[str]:
        """One name for each variable that was kept: the bare one, unless that is ambiguous."""
        listed, covered = [], set()
        for name, places in self._names.items():
            if "." in name and (
                places[0] in covered
                or (len(self._names) > len(self._records) and name.split(".")[1].rstrip("'") in listed)
            ):
                continue
            try:
                if len(places) > 1:
                    self[name]
            except ModelError:
                continue
            listed.append(name)
            covered.update(places)
        return listed

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def to_pandas(self) -> Any:
        """A row for each agent and age; an infinite horizon's ages are its periods, from 0."""
        ages, agents = np.meshgrid(self.ages, np.arange(self.agents), indexing="ij")
        index = {"age": ages.ravel(), "agent" + "_" * ("agent" in self): agents.ravel()}
        return data_frame(index | {name: self[name].ravel() for name in self.names})

    def __repr__(self) -> str:
        return f"Panel of {self.agents:,} agents over {len(self.ages)} periods: {', '.join(self.names)}"


def own_solution(blueprint: Blueprint, solution: Any) -> Any:
    """The horizon of a solution, if it is one of this model."""
    if not blueprint.solved_by(solution):
        raise ModelError(f"expected a solution of {blueprint.name}, as `solve` gives")
    return solution._horizon


def simulate_model(
    blueprint: Blueprint,
    solution: Any,
    sizes: Mapping[str, int | None],
    keep: Iterable[str] | str | None,
    initial: Mapping[str, Any] | None,
) -> Panel:
    horizon, ages = own_solution(blueprint, solution), blueprint.ages
    chosen = {"agents": 10_000, "seed": 0, "periods": 200 if ages is None else len(ages), **blueprint.simulation}
    chosen |= {name: size for name, size in sizes.items() if size is not None}
    agents, seed = (
        whole_number("agents", chosen["agents"], 1, MOST_AGENTS),
        whole_number("seed", chosen["seed"], 0, 2**128 - 1),
    )
    periods = whole_number("periods", chosen["periods"], 1, 10_000_000 if ages is None else len(ages))
    names = variable_names(blueprint)
    if keep is not None:
        names = {name: find_variable(names, name) for name in ([keep] if isinstance(keep, str) else keep)}
    places = {place for each in names.values() for place in each}
    if agents * periods * max(1, len(places) // 3) > MOST_CELLS:
        raise ModelError(
            f"the panel is over the limit of {MOST_CELLS:,} numbers; use fewer agents or periods, or keep="
        )
    records: dict[tuple[str, str], list[Array]] = {place: [None] * periods for place in places}
    crowd = Sampling(blueprint, agents, seed)
    with np.errstate(all="ignore"):
        start_crowd(crowd, horizon.periods[0], horizon.scale, initial or {})
        for time in range(periods):
            crowd.time, period = time + 1, horizon.periods[0 if ages is None else time]
            for label, found in period.stages.items():
                for name, values in crowd.pass_through(period, found).items():
                    if (label, name) in records:
                        records[label, name][time] = values
    return Panel(names, records, range(periods) if ages is None else ages[:periods], agents)
