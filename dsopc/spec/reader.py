"""From a model file to a `Model`: the top-level keys, and the order in which the sections are read."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from dsopc.spec.distributions import read_distribution
from dsopc.spec.equilibrium import read_equilibrium, variables_of
from dsopc.spec.errors import NO_LINE, Errors, Place, SpecError, nearest, quoted
from dsopc.spec.expressions import read_expression, read_integer
from dsopc.spec.extends import read_tree
from dsopc.spec.families import STATES
from dsopc.spec.keys import HORIZON_KEYS, MODEL_KEYS, TERMINAL_KEYS
from dsopc.spec.limits import MAX_AGE, MAX_NAME_LENGTH, MAX_PERIODS
from dsopc.spec.model import Model, Parameter, Simulation, with_survival
from dsopc.spec.nodes import Node, places_in
from dsopc.spec.options import read_simulation, read_solver
from dsopc.spec.parameters import NO_AGES, read_parameters, with_averages
from dsopc.spec.percentages import warn_of_percentages
from dsopc.spec.period import read_period
from dsopc.spec.risk import read_risk
from dsopc.spec.scope import Scope
from dsopc.spec.stages import Setting
from dsopc.spec.terminal import activity, read_terminal
from dsopc.spec.wiring import check_wiring

_HORIZONS = "write `infinite`, a number of periods, or `{first: 25, last: 90}`"
_REQUIRED = {
    "horizon": _HORIZONS,
    "stages": "add `stages`, with at least one stage under it",
    "discount": "add `discount: beta`, or `discount: 1` for none",
}


def read_model(path: str | os.PathLike[str], order: Sequence[str] | None = None) -> Model:
    """The checked model, or a SpecError with every independent error. `order` replaces the file's own."""
    errors = Errors()
    model = errors.attempt(_read, os.fspath(path), order, errors)
    errors.check()
    assert model is not None
    return model


def _read(file: str, order: Sequence[str] | None, errors: Errors) -> Model:
    root = read_tree(file, errors)
    fields = root.fields("the model", MODEL_KEYS, errors)
    for key, hint in _REQUIRED.items():
        if key not in fields:
            errors.add(Place(file), f"the model has no `{key}`", hint)
    name = errors.attempt(_read_name, fields.get("name"), file)
    description = errors.attempt(fields["description"].text, "`description`") if "description" in fields else ""
    ages: range | None = range(0)  # stays empty if the horizon cannot be read
    if "horizon" in fields:
        with errors.collecting():
            ages = _read_horizon(fields["horizon"], errors)

    parameter_nodes, setting = _read_setting(root, fields, ages, errors)
    parameters = read_parameters(parameter_nodes, setting.constants, ages, errors)
    discount = None
    if "discount" in fields:
        discount = errors.attempt(read_expression, fields["discount"], setting.constants, "`discount`")
    risk = errors.attempt(read_risk, fields["risk"], setting.constants, discount) if "risk" in fields else None
    survival = None
    if "survival" in fields:
        survival = errors.attempt(read_expression, fields["survival"], setting.constants, "`survival`")
    solver = errors.attempt(read_solver, fields["solver"], errors) if "solver" in fields else {}

    ending = fields.get("terminal")
    ending_fields = ending and errors.attempt(ending.fields, "`terminal`", TERMINAL_KEYS, errors) or {}
    terminal = starting = variables = None
    if "stages" in fields:
        with errors.collecting():
            stages, setting, faults = read_period(fields, order, setting, errors)
            parameters = _with_later_averages(parameters, setting.scope, ages, errors)
            active = activity(stages, parameters, ages)
            first = next((stage for stage in stages if active[stage.name][0]), stages[0])
            starting = list(dict.fromkeys([*stages[0].received, *first.received, *sorted(setting.shared)]))
            variables = variables_of(stages, setting.shared)
            place = ending.key_place if ending else None
            terminal = read_terminal(ending_fields, place, stages, active, setting.scope, errors)
            check_wiring(faults, terminal.after, active, ages)
    simulation = Simulation(None, None, None, {})
    if "simulation" in fields:
        with errors.collecting():
            simulation = read_simulation(fields["simulation"], setting.constants, starting, errors)
    economy = None
    if "equilibrium" in fields:
        with errors.collecting():
            economy = read_equilibrium(fields["equilibrium"], setting.constants, parameters, variables, ages, errors)

    parameters = _with_later_averages(parameters, setting.scope, ages, errors)
    errors.abandon_if_failed()
    assert name and discount and terminal
    model = Model(
        name=name,
        description=(description or "").strip(),
        place=Place(file, line=NO_LINE),
        ages=ages,
        parameters=parameters,
        discrete={name: state for name, state in setting.discrete.items() if state},
        stages=stages,
        discount=with_survival(discount, survival) or discount,
        terminal=terminal,
        normalize=setting.normalize,
        solver=solver or {},
        simulation=simulation,
        estimation=fields.get("estimation"),
        places=places_in(root),
        risk=risk,
        survival=survival,
        equilibrium=economy,
    )
    warn_of_percentages(model)
    return model


def _with_later_averages(
    parameters: dict[str, Parameter], scope: Scope, ages: range | None, errors: Errors
) -> dict[str, Parameter]:
    known = errors.failures or scope.averages.parameters.keys() <= parameters.keys()
    return parameters if known else with_averages(parameters, scope, ages, errors)


def _read_name(node: Node | None, file: str) -> str:
    """It becomes a file's name, so it holds nothing that a path or an import would read otherwise."""
    text = node.text("`name`").strip() if node else Path(file).stem
    name = re.sub(r"[-\s]" if node else r"\W", "_", text)
    if not node and name[:1].isdigit():
        name = f"model_{name}"
    if not name.isidentifier() or len(name.encode()) > MAX_NAME_LENGTH:
        hint = f"give `name` up to {MAX_NAME_LENGTH} letters, digits and `_`, with a letter first"
        raise SpecError(node.place if node else Place(file), f"{quoted(text)} cannot be the name of a module", hint)
    return name


def _read_horizon(node: Node, errors: Errors) -> range | None:
    if isinstance(node.value, Mapping):
        fields = node.fields("`horizon`", HORIZON_KEYS, errors)
        if len(fields) < len(HORIZON_KEYS):
            raise SpecError(node.place, "`horizon` needs both `first` and `last`", _HORIZONS)
        first = read_integer(fields["first"], "`first`", -MAX_AGE, MAX_AGE)
        ages = range(first, read_integer(fields["last"], "`last`", first, MAX_AGE) + 1)
        if len(ages) > MAX_PERIODS:
            raise SpecError(node.place, f"the horizon has {len(ages):,} periods; the limit is {MAX_PERIODS:,}")
        return ages
    if isinstance(node.value, tuple):
        raise SpecError(node.place, "`horizon` cannot be a list", _HORIZONS)
    word = node.value.strip().casefold()
    if word in ("infinite", "infinity", "inf", ".inf", "∞"):
        return None
    if not word[:1].isdigit() or re.fullmatch(r"\d+ *(-|\.\.|:|to) *\d+", word):
        hint = "did you mean `infinite`?" if word != "finite" and nearest(word, ["infinite"]) else _HORIZONS
        raise SpecError(node.place, f"{quoted(node.value)} is not a horizon", hint)
    return range(read_integer(node, "the number of periods", 1, MAX_PERIODS))


def _read_setting(
    root: Node, fields: Mapping[str, Node], ages: range | None, errors: Errors
) -> tuple[Mapping[str, Node], Setting]:
    """The parameters' definitions, and the names that the whole model shares."""
    before = errors.failures
    parameters, states = (
        key in fields and errors.attempt(fields[key].definitions, f"`{key}`", errors) or {}
        for key in ("parameters", "discrete")
    )
    # The definitions may be under a key too far from any known one to be read as it.
    lost = any(
        key not in MODEL_KEYS and isinstance(node.value, Mapping) and not nearest(key, MODEL_KEYS)
        for key, node in root.mapping("the model").items()
    )
    scope = Scope(complete=errors.failures == before and not lost).adding(parameters, "a parameter")
    if ages is None:
        scope = scope.barring(["age"], "has no meaning on an infinite horizon", NO_AGES)
    else:
        scope = scope.adding(["age"], "the age")
    for name, node in states.items():
        errors.attempt(scope.check_free, name, node.key_place, "a discrete state")
    constants = scope.barring(
        states.keys() - parameters.keys(),
        "is a discrete state, and only parameters and `age` can stand here",
        "use it inside a stage, under `let` or `weight`",
    )
    scope, discrete = scope.adding(states, "a discrete state"), {}
    for name, node in states.items():
        others = scope.barring(
            [name] * (name not in parameters),
            "is the state whose matrix this is",
            "each row of the matrix is for one of its values",
        )
        discrete[name] = errors.attempt(read_distribution, node, others, STATES, constants)
    scope.averages.scope, scope.averages.chains = scope, discrete
    return parameters, Setting(constants, scope, discrete, None)
