"""The names of a period's variables. `stage.name` is always one; a bare name is one where it means one thing."""

from collections.abc import Callable, Sequence

from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.model.errors import ModelError, unknown


def variable_names(blueprint: Blueprint) -> dict[str, list[tuple[str, str]]]:
    """For each name, the (stage, variable) pairs that it may stand for."""
    names: dict[str, list[tuple[str, str]]] = {}
    stages, through = blueprint.stages, [name for stage in blueprint.stages for name in stage.through]
    everywhere = [*blueprint.discrete, *([blueprint.normalize] if blueprint.normalize else [])]
    everywhere += [name for name in through if all(name in stage.received for stage in stages)]
    for stage in stages:
        for name in (*stage.received, *stage.observes, *stage.choices, *stage.controls, *stage.shocks, *stage.lets):
            names.setdefault(name, []).append((stage.name, name))
    received = set(names)
    # A state that every stage sees goes by its value at the period's main decision.
    ranked = sorted(
        stages, key=lambda stage: (stage.when is not None, not (stage.felt and (stage.control or stage.choices)))
    )
    for name in everywhere:
        names[name] = [(stage.name, name) for stage in ranked]
    for stage in stages:
        for name in stage.passed:
            if name not in received:
                names.setdefault(name, []).append((stage.name, name + "'"))
    qualified = {f"{stage}.{name}": [(stage, key)] for name, places in names.items() for stage, key in places}
    for stage in stages:
        for name in (*stage.passed, *stage.advances, *stage.sets):
            qualified.setdefault(f"{stage.name}.{name}", [(stage.name, name + "'")])
            qualified[f"{stage.name}.{name}'"] = [(stage.name, name + "'")]
        qualified |= {
            f"{stage.name}.{name}'": [(stage.name, name + "'")] for name in filter(None, [blueprint.normalize])
        }
    for index, stage in enumerate(stages):
        # Where no later stage runs to receive a state, as at the last age, it goes by its value on leaving this one.
        later = {name for each in stages[index + 1 :] for name in each.received} - {
            name for each in stages[: index + 1] for name in each.received
        }
        for name in later.intersection(stage.passed).difference(everywhere):
            names[name].append((stage.name, name + "'"))
    for name in everywhere:
        names[name] = names[name][:1] if ranked[0].when is None else names[name]
    return names | qualified


def find_variable(names: dict[str, list[tuple[str, str]]], name: str) -> list[tuple[str, str]]:
    if name not in names:
        raise unknown("variable", name, [each for each in names if ("." in each) == ("." in str(name))])
    return names[name]


def present_places(places: Sequence[tuple[str, str]], runs: Callable[[tuple[str, str]], bool]) -> list[tuple[str, str]]:
    """Those that a name means in one period. A state that is passed on stands in only if no stage receives it."""
    found = list(filter(runs, places))
    return [place for place in found if not place[1].endswith("'")] or (
        found if places[0][1].endswith("'") else found[-1:]
    )


def ambiguous(name: str, places: list[tuple[str, str]]) -> ModelError:
    return ModelError(
        f"{name!r} has different values in different stages; ask for "
        + " or ".join(f"'{stage}.{name}'" for stage, _ in present_places(places, bool))
    )
