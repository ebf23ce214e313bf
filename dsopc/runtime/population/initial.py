"""The states in which agents start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.horizons.layouts import Age
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.model.calibration import own_spelling
from dsopc.runtime.model.chains import chain_limit
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.model.layout import match_nodes
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import AT_POLE, NEGLIGIBLE, SAME
from dsopc.runtime.population.agents import CONTINUOUS_BINS, Agents

# A share of the scale that stands for a little of a state, and the rise in marginal value below it at a pole.
TINY_SHARE, POLE_FACTOR = 1e-5, 2.0
# A chain's long run is a doubtful start if it leaves some state for good; or if it puts more than the first share on
# one state, while after half a life the start still shifts a probability by the second.
LOPSIDED, LASTING_START, USUAL_LIFE, MOST_DOUBTED_STATES = 0.55, 0.2, 60, 200


def read_initial(name: str, value: Any, count: int) -> Array:
    wanted = f"initial {name} must be a number, or one for each agent ({count:,} here)"
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = None
    if array is None or value is None:
        hint = "; a distribution goes under `simulation.initial` in the model file" * isinstance(value, str)
        raise ModelError(f"{wanted}, not {type(value).__name__}{hint}")
    if array.size not in (1, count) or array.size != max(array.shape, default=1):
        raise ModelError(f"{wanted}; found {' by '.join(map(str, array.shape))} values")
    return filled(array.ravel(), (count,))


def start_agents(agents: Agents, period: SolvedPeriod, scale: float, initial: Mapping[str, Any]) -> None:
    """Give agents their first states: the caller's, else the file's, else defaults."""
    (calibration, _, chains, *_), first = period.period.outline.age, next(iter(period.stages.values()))
    blueprint, limits = calibration.blueprint, first.arrival.outlook.limits
    stage, age = first.stage, period.period.outline.age
    names = [*stage.received, *filter(None, [blueprint.normalize]), *chains]
    initial = {name if name in names else own_spelling(name, names): value for name, value in initial.items()}
    for name in initial:
        if name not in names:
            raise unknown("initial state", name, names)

    def given(name: str, label: str) -> Array | None:
        if name in initial:
            return read_initial(name, initial[name], len(agents))
        if label not in blueprint.initial and name not in blueprint.initial:
            return None
        formula = blueprint.initial.get(name) or blueprint.initial[label]
        found = calibration.once(formula, period.parameters, "simulation", "initial", name)
        if not hasattr(found, "probabilities"):
            return np.float64(found)
        if len(found.values) == CONTINUOUS_BINS and not np.ptp(found.probabilities) and name not in chains:
            return agents.spread(label, found.values)
        return found.values[agents.draw(label, found.probabilities)]

    # A chain that depends on others starts from its long run at their first values.
    for name in sorted(chains, key=lambda name: name in blueprint.matrices):
        if (values := given(name, name)) is not None:
            agents.indices[name] = match_nodes(name, values, chains[name].values)
        elif name in blueprint.matrices:
            agents.indices[name] = agents.draw(name, conditional_limit(age, name, agents.indices))
        else:
            matrix = chains[name].matrix
            agents.indices[name] = np.intp(0) if matrix is None else agents.draw(name, chain_limit(matrix))
    if blueprint.normalize and (values := given(blueprint.normalize, blueprint.normalize)) is not None:
        agents.unit = values
    agents.states = [agents.states[0]] * max(len(stage.received), 1)
    for axis, name in enumerate(stage.received or [""]):
        streams = blueprint.stages[0].received
        values = given(name, streams[axis] if axis < len(streams) else name)
        rows, unit = period.rows.row(agents.indices), agents.unit if name in stage.scaled else 1.0
        lowest, highest = (
            limits.lowest[rows, axis] * unit,
            np.inf if limits.highest is None else limits.highest[rows, axis] * unit,
        )
        if values is None:
            # Nothing, unless that leaves nothing to live on.
            nothing = (lowest < 0) | ((lowest == 0) & may_vanish(first, axis, scale)[rows])
            values = np.where(nothing, 0.0, np.minimum(lowest + scale * unit, 0.5 * (lowest + highest)))
            values = np.where(values > highest, highest - np.minimum(scale * unit, 0.5 * (highest - lowest)), values)
        x = agents.states[axis] = filled(values, (len(agents),))
        inside = (x >= lowest - SAME * np.abs(lowest)) & (x <= highest + SAME * np.abs(highest)) & np.isfinite(x)
        if (wrong := ~(inside & (agents.unit > 0))).any():
            limit = (
                f"the highest is {np.min(highest):.6g}"
                if np.any(x > highest)
                else f"the lowest is {np.max(lowest):.6g}"
            )
            cause = f"the initial {name} = {x[wrong][0]:.6g} is not feasible; {limit}"
            raise ModelError(
                cause if name else "no decision is feasible from the initial discrete states", ("simulation", "initial")
            )


def may_vanish(first: Any, axis: int, scale: float) -> Array:
    """By row, whether an agent can live with none of a state."""
    if isinstance(first, WholeStage):
        # At none of this state and some of the others, there must be a value, and a finite slope.
        spans, rows = first.arrival.grid.coordinates, np.arange(len(first.arrival.outlook.lowest))
        states = [
            np.array([[0.0, TINY_SHARE * own.scale, 100 * TINY_SHARE * own.scale]])
            if at == axis
            else np.full((1, 3), own.scale)
            for at, own in enumerate(spans)
        ]
        none, little, more = first.arrival.valuation.at(
            *[x.repeat(len(rows), 0) for x in states or [np.zeros((1, 3))]], rows=rows
        ).T
        return (none > AT_POLE) & (np.abs(little - none) <= 0.1 * np.abs(more - little) + NEGLIGIBLE * np.abs(none))
    lowest = first.arrival.outlook.lowest
    none, little = first.arrival.marginal(
        np.where(np.isfinite(lowest), lowest, 0.0) + scale * np.array([0.0, TINY_SHARE])
    )[0].T
    # A marginal value with a pole shows that some node leaves nothing to consume.
    return (
        (np.abs(none) <= POLE_FACTOR * np.abs(little))
        & (first.arrival.step.size(first.arrival.outlook.limits) > 0)
        & (lowest[:, 0] < np.inf)
    )


def start_doubts(solved: Any, initial: Any, first: int = 0) -> list[str]:
    """Of the Markov states that start from their long run, though a life is too short for that to be a likely start."""
    period, blueprint, found = solved.periods[first], solved.horizon.calibration.blueprint, []
    mortal, age = blueprint.mortal, period.period.outline.age
    for name, chain in age.chains.items() if isinstance(initial, Mapping) and (blueprint.ages or mortal) else ():
        if (
            name in initial
            or name in blueprint.initial
            or chain.matrix is None
            or len(chain.values) > MOST_DOUBTED_STATES
        ):
            continue
        matrix = (
            chain.matrix
            if name not in blueprint.matrices
            else chain.matrix[age.rows.row({**dict.fromkeys(age.chains, 0), name: np.arange(len(chain.values))})]
        )
        limit = chain_limit(matrix)
        memory = np.ptp(np.linalg.matrix_power(matrix, len(blueprint.ages or range(USUAL_LIFE)) // 2), axis=0).max()
        if limit.min() < NEGLIGIBLE or (memory > LASTING_START and limit.max() > LOPSIDED):
            found.append(
                f"{name} starts from its long run, in which {limit.max():.0%} have {name} = "
                f"{chain.values[limit.argmax()]:g}, but a life may start far from that. "
                f"Give {name} under `simulation.initial`"
            )
    return found


def conditional_limit(age: Age, name: str, indices: Mapping[str, Array]) -> Array:
    chain: Any = age.chains[name]
    rows = age.rows.row({**dict.fromkeys(age.chains, 0), **indices, name: np.arange(len(chain.values))[:, None]})
    distinct, index = np.unique(rows, axis=1, return_inverse=True)
    limits = np.array([chain_limit(chain.matrix[each]) for each in distinct.T])
    return limits[0] if len(limits) == 1 else limits[index.ravel()]
