"""Simulation. Each draw is a permutation of a stratified set of the solver's own nodes, so natural limits hold.

A draw depends only on the seed, the period and the shock's position in the model, so trials at other parameters
share their luck. Those who die go on unseen, so that the draws of the others stay as they were.
"""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.model.errors import AccuracyWarning, ModelError, stage_error, whole_number
from dsopc.runtime.model.variables import find_variable, variable_names
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.population.agents import Agents
from dsopc.runtime.population.initial import start_agents, start_doubts
from dsopc.runtime.population.panel import Panel

USUAL_AGENTS, USUAL_PERIODS = 10_000, 200
MOST_AGENTS = 100_000_000
MOST_PERIODS = 10_000_000
MOST_CELLS = 1_000_000_000
# The draws of more agents than this are too large to keep.
MOST_REMEMBERED = 200_000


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


class Sampling(Agents):
    def __init__(self, blueprint: Blueprint, agents: int, seed: int) -> None:
        super().__init__([np.zeros(agents)], 1.0, {})
        self.seed, self.time = seed, 0
        self.streams = [blueprint.stages[0].state, blueprint.normalize, *blueprint.discrete]
        for stage in blueprint.stages:
            self.streams += [
                f"{stage.name}.{name}" for name in (*stage.observes, *stage.choices, *stage.advances, *stage.shocks)
            ]
        self.streams += [name for stage in blueprint.stages for name in stage.received]
        self.streams += [f"{stage.name} survival" for stage in blueprint.stages] + [" survival", " population"]
        self.alive = np.ones(agents, bool)

    def uniforms(self, label: str) -> Array:
        return stratified((self.seed, self.time, self.streams.index(label)), len(self))

    def spread(self, label: str, values: Array) -> Array:
        return np.interp(self.uniforms(label) * len(values) - 0.5, np.arange(len(values)), values)

    def survive(self, stage: str, chance: Array) -> None:
        self.alive = self.alive & (self.uniforms(f"{stage} survival") < chance)

    def replace_dead(self, born: "Sampling") -> None:
        def either(own: Array, new: Array) -> Array:
            return np.where(self.alive, own, new)

        self.states, self.unit = list(map(either, self.states, born.states)), either(self.unit, born.unit)
        self.indices = {name: either(index, born.indices[name]) for name, index in self.indices.items()}
        self.alive = np.ones(len(self), bool)

    def draw_from(self, population: Any, index: int) -> None:
        """With `normalize`, an agent gets the mean level of those in its cell, if that is finite."""
        section = population._sections[index]
        cells = np.minimum(
            (section.mass.cumsum() / section.mass.sum()).searchsorted(self.uniforms(" population")),
            np.flatnonzero(section.mass)[-1],
        )
        drawn = section.support.agents(section.period.rows, found := next(iter(section.period.stages.values())), cells)
        self.states, self.indices = drawn.states, drawn.indices
        with suppress(ModelError):
            self.unit = population._mass(1.0)[index][cells] / section.mass[cells] if found.stage.scaled else 1.0
        self.states = [
            x * self.unit if name in found.stage.scaled else x
            for x, name in zip(self.states, found.stage.received or [""], strict=True)
        ]

    def draw(self, label: str, probabilities: Array) -> Array:
        if probabilities.shape[-1] == 1:
            return np.intp(0)
        key, agents = (self.seed, self.time, self.streams.index(label)), len(self)
        if probabilities.ndim == 1:
            nodes = remembered_nodes if agents <= MOST_REMEMBERED else stratified_nodes
            return nodes(key, agents, probabilities.tobytes()).astype(np.intp)
        edges = probabilities.cumsum(1)
        return ((stratified(key, agents) * edges[:, -1])[:, None] >= edges).sum(1)


def first_period(ages: range | None, start_age: Any) -> int:
    if start_age is None:
        return 0
    if ages is None:
        raise ModelError("the horizon is infinite, so there is no start_age to give")
    return whole_number("start_age", start_age, ages[0], ages[-1]) - ages[0]


def start_sample(sample: Sampling, solved: SolvedHorizon, first: int, initial: Any) -> None:
    if isinstance(initial, Mapping):
        return start_agents(sample, solved.periods[first], solved.horizon.scale, initial)
    if getattr(initial, "_sections", None) is None:
        raise ModelError(f"initial must be a mapping such as {{'k': 2}}, or a population, not {type(initial).__name__}")
    if initial._blueprint.fingerprint != solved.horizon.calibration.blueprint.fingerprint or first >= len(
        initial._sections
    ):
        raise ModelError("initial must be a population of this model, in which someone lives to the first age")
    sample.draw_from(initial, first)


def simulate_panel(
    solved: SolvedHorizon,
    sizes: Mapping[str, int | None],
    keep: Iterable[str] | str | None,
    initial: Any,
    start_age: Any = None,
) -> Panel:
    calibration, initial = solved.horizon.calibration, {} if initial is None else initial
    blueprint, first = calibration.blueprint, first_period(calibration.blueprint.ages, start_age)
    ages, mortal = (
        blueprint.ages and blueprint.ages[first:],
        blueprint.mortal,
    )
    chosen = {"agents": USUAL_AGENTS, "seed": 0, "periods": USUAL_PERIODS if ages is None else len(ages)}
    chosen |= {
        name: min(size, chosen[name]) if name == "periods" and first else size
        for name, size in blueprint.simulation.items()
    }
    chosen |= {name: size for name, size in sizes.items() if size is not None}
    agents, seed = (
        whole_number("agents", chosen["agents"], 1, MOST_AGENTS),
        whole_number("seed", chosen["seed"], 0, 2**128 - 1),
    )
    periods = whole_number("periods", chosen["periods"], 1, MOST_PERIODS if ages is None else len(ages))
    names = variable_names(blueprint)
    if keep is not None:
        names = {name: find_variable(names, name) for name in ([keep] if isinstance(keep, str) else keep)}
    places = {place for each in names.values() for place in each}
    if agents * periods * max(1, len(places) // 3) > MOST_CELLS:
        raise ModelError(
            f"the panel is over the limit of {MOST_CELLS:,} numbers; use fewer agents or periods, or keep="
        )
    records: dict[tuple[str, str], list[Array]] = {place: [None] * periods for place in places}
    sample = Sampling(blueprint, agents, seed)
    with np.errstate(all="ignore"):
        start_sample(sample, solved, first, initial)
        for time in range(periods):
            sample.time, period = first + time + 1, solved.periods[0 if ages is None else first + time]
            if ages is None and mortal and time:
                (born := Sampling(blueprint, agents, seed)).time = sample.time
                start_agents(born, period, solved.horizon.scale, {})
                sample.replace_dead(born)
            for label, found in period.stages.items():
                for name, values in sample.pass_through(period, found).items():
                    if (label, name) in records:
                        records[label, name][time] = np.where(sample.alive, values, np.nan) if mortal else values
                # The limits of several states are not all known beforehand.
                if solved.horizon.spans and (np.isnan(sample.states) & sample.alive).any():
                    raise stage_error(
                        label, period.age, "some agents have no feasible decision; set their initial states"
                    )
                if found.stage.survival is not None:
                    sample.survive(label, sample.survival)
            if blueprint.survival is not None:
                sample.survive("", calibration.call(blueprint.survival, period.parameters))
    doubts = start_doubts(solved, initial, first)
    if sample.strays:
        doubts.append(f"up to {sample.strays:,} agents were outside the range that was solved for; set ranges=")
    for message in doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return Panel(names, records, range(periods) if ages is None else ages[:periods], agents)
