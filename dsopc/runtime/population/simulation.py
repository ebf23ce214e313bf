"""Simulation. Each draw is a permutation of a stratified set of the solver's own nodes, so natural limits hold.

A draw depends only on the seed, the period and the shock's position in the model, so trials at other parameters
share their luck. Survival only discounts: every agent lives to the last age.
"""

import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.model.errors import AccuracyWarning, ModelError, stage_error, whole_number
from dsopc.runtime.model.variables import find_variable, variable_names
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.population.agents import Agents
from dsopc.runtime.population.initial import start_agents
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

    def draw(self, label: str, probabilities: Array) -> Array:
        if probabilities.shape[-1] == 1:
            return np.intp(0)
        key, agents = (self.seed, self.time, self.streams.index(label)), len(self)
        if probabilities.ndim == 1:
            nodes = remembered_nodes if agents <= MOST_REMEMBERED else stratified_nodes
            return nodes(key, agents, probabilities.tobytes()).astype(np.intp)
        edges = probabilities.cumsum(1)
        return ((stratified(key, agents) * edges[:, -1])[:, None] >= edges).sum(1)


def simulate_panel(
    solved: SolvedHorizon,
    sizes: Mapping[str, int | None],
    keep: Iterable[str] | str | None,
    initial: Mapping[str, Any] | None,
) -> Panel:
    blueprint = solved.horizon.calibration.blueprint
    ages = blueprint.ages
    chosen = {
        "agents": USUAL_AGENTS,
        "seed": 0,
        "periods": USUAL_PERIODS if ages is None else len(ages),
        **blueprint.simulation,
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
        start_agents(sample, solved.periods[0], solved.horizon.scale, initial or {})
        for time in range(periods):
            sample.time, period = time + 1, solved.periods[0 if ages is None else time]
            for label, found in period.stages.items():
                for name, values in sample.pass_through(period, found).items():
                    if (label, name) in records:
                        records[label, name][time] = values
                # The limits of several states are not all known beforehand.
                if solved.horizon.spans and np.isnan(sample.states).any():
                    raise stage_error(
                        label, period.age, "some agents have no feasible decision; set their initial states"
                    )
    if sample.strays:
        message = f"up to {sample.strays:,} agents were outside the range that was solved for; set ranges="
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return Panel(names, records, range(periods) if ages is None else ages[:periods], agents)
