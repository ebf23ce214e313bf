"""The target of an infinite horizon: the state whose expected value a period later is itself."""

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.roots import first_true
from dsopc.runtime.population.agents import Branching

# Distances above the lowest state between which a target is looked for.
TARGET_PROBES = np.geomspace(1e-8, 1e8, 200)


def find_target(period: SolvedPeriod, name: str, row: Array, scale: float) -> float | None:
    stages = list(period.stages.values())
    if any(len(found.stage.received) != 1 for found in stages):
        raise ModelError("only a model with one continuous state has a target; see `stationary`")
    # A state that only leaves a stage is the one that the next stage receives.
    places = {f"{found.stage.name}.{found.stage.state}": at for at, found in enumerate(stages)}
    places |= {found.stage.passed[0]: (at + 1) % len(stages) for at, found in enumerate(stages)}
    places |= {found.stage.state: at for at, found in reversed(list(enumerate(stages)))}
    if name not in places:
        raise unknown("state", name, places)
    ring = stages[places[name] :] + stages[: places[name]]
    indices = {state: index[row, 0] for state, index in period.rows.indices.items()}

    def falls(x: Array) -> Array:
        agents = Branching(x, dict(indices))
        for found in ring:
            agents.pass_through(period, found)
        return np.bincount(agents.source, agents.weights * agents.ratios(ring[0].stage)[0])[None] <= x

    outlook, distances = ring[0].arrival.outlook, scale * TARGET_PROBES
    lowest = outlook.lowest[row, 0]
    probes = lowest + distances if lowest > -np.inf else np.append(-distances[::-1], distances)
    probes = probes if outlook.highest is None else np.minimum(probes, outlook.highest[row, 0])
    falling = falls(probes[None])[0]
    (turns,) = (falling[1:] & ~falling[:-1]).nonzero()
    if not len(turns):
        return float(lowest) if falling.all() and lowest > -np.inf else None
    return float(first_true(falls, probes[None, turns[:1]], probes[None, turns[:1] + 1])[0, 0])
