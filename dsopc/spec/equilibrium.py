"""The `equilibrium` section: unknown parameters, and equations in parameters and the population's statistics."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from dsopc.spec.errors import AlreadyReported, Errors, Place, SpecError, nearest, quoted, suggest
from dsopc.spec.evaluate import evaluate
from dsopc.spec.expressions import FUNCTIONS, interpret, read_number, text_of, to_expression
from dsopc.spec.keys import EQUILIBRIUM_KEYS
from dsopc.spec.model import Condition, Economy, Expression, Parameter, Stage, Statistic
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Averages, Scope, names_in
from dsopc.spec.syntax import Term, parse

# Each statistic's arguments: `q` is a share of agents, and the rest are variables.
STATISTICS = {
    "mean": ("x",),
    "aggregate": ("x",),
    "sd": ("x",),
    "gini": ("x",),
    "quantile": ("x", "q"),
    "lorenz": ("x", "q"),
    "correlation": ("x", "y"),
    "mpc": ("control",),
}
_OTHER_NAMES = {"median": "quantile(x, 0.5)", "std": "sd(x)", "var": "sd(x)^2", "variance": "sd(x)^2", "E": "mean(x)"}
_EXAMPLES = {"unknowns": "unknowns: {r: [0, 0.04]}", "conditions": "conditions: [mean(a) == capital]"}
_AGES = "write `age=40`, or `age=integers(25, 44)` for a range"


def variables_of(stages: Sequence[Stage], shared: Collection[str]) -> list[str]:
    """The names that a statistic may take, alone or after a stage's."""
    own = {
        stage.name: [
            *(*stage.received, *stage.transitions, *stage.observes, *stage.decisions),
            *(*stage.shocks, *stage.lets, *sorted(shared)),
        ]
        for stage in stages
    }
    qualified = [f"{stage}.{name}" for stage, names in own.items() for name in names]
    return list(dict.fromkeys([*[name for names in own.values() for name in names], *qualified]))


def read_equilibrium(
    node: Node,
    constants: Scope,
    parameters: Mapping[str, Parameter],
    variables: Collection[str] | None,
    ages: range | None,
    errors: Errors,
) -> Economy:
    """`variables` is None if an error hid them."""
    before, fields = errors.failures, node.fields("`equilibrium`", EQUILIBRIUM_KEYS, errors)
    for key, example in _EXAMPLES.items():
        if key not in fields or not fields[key].value:
            raise SpecError(node.key_place, f"`equilibrium` has no `{key}`", f"add `{example}`")
    varying = _varying(parameters)
    scope = replace(constants, averages=Averages(), complete=constants.complete and variables is not None)
    for name in {*(variables or ())} - {*parameters}:
        scope = scope.barring([name], "differs between agents", f"take a statistic, such as `mean({name})`")
    if ages is not None:
        scope = scope.barring(varying, "varies with age, and a condition is one equation")

    entries = fields["unknowns"].definitions("`unknowns`", errors)
    unknowns = {name: errors.attempt(_bracket, name, entry, constants, varying) for name, entry in entries.items()}
    items = fields["conditions"].items("`conditions`")
    conditions = [errors.attempt(_ConditionReader(item, scope, variables, ages).read) for item in items]
    errors.abandon_if_failed(before)
    if len(conditions) != len(unknowns):
        message = f"there must be as many conditions as unknowns, not {len(conditions)} for {len(unknowns)}"
        raise SpecError(fields["conditions"].key_place, message)
    return Economy({name: each for name, each in unknowns.items() if each}, tuple(filter(None, conditions)))


def _varying(parameters: Mapping[str, Parameter]) -> set[str]:
    found = {"age"}
    for name, parameter in parameters.items():
        if parameter.expression is None or names_in(parameter.expression.value) & found:
            found.add(name)
    return found


def _bracket(name: str, node: Node, constants: Scope, varying: Collection[str]) -> tuple[float, float]:
    known = [each for each, kind in constants.kinds.items() if kind == "a parameter"]
    if name not in known:
        if not constants.complete:
            raise AlreadyReported
        raise SpecError(node.key_place, f"{quoted(name)} is not a parameter", suggest(name, known, "parameters"))
    if name in varying:
        hint = "multiply it by a new parameter, and make that the unknown"
        raise SpecError(node.key_place, f"`{name}` varies with age, and an unknown is one number", hint)
    what = f"the bracket of `{name}`"
    ends = [read_number(entry, f"an end of {what}") for entry in node.items(what)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise SpecError(node.place, f"{what} needs a lowest and a higher value", f"write `{name}: [0, 0.04]`")
    return ends[0], ends[1]


class _ConditionReader:
    def __init__(self, node: Node, scope: Scope, variables: Collection[str] | None, ages: range | None) -> None:
        self.node, self.scope, self.variables, self.ages = node, scope, variables, ages
        self.statistics: dict[str, Statistic] = {}

    def place(self, term: Term) -> Place:
        return self.node.span(term.start, term.end)

    def read(self) -> Condition:
        term = parse(self.node, "a condition")
        if term.signs != ("==",):
            raise SpecError(self.place(term), "a condition must be one equation", "write it like `mean(a) == capital`")
        sides = [self.with_symbols(part) for part in term.parts]
        scope = self.scope.adding(self.statistics, "a statistic")
        left, right = (interpret(self.node, side, scope).value for side in sides)
        if not names_in(left - right):
            raise SpecError(self.place(term), "this condition depends on no parameter or statistic")
        return Condition(left, right, self.statistics, text_of(self.node, term), self.place(term))

    def with_symbols(self, term: Term) -> Term:
        """With a name in the place of each statistic."""
        if term.kind == "call" and term.text in STATISTICS:
            self.statistics[text := text_of(self.node, term)] = self.statistic(term)
            return Term("name", term.start, term.end, text)
        unknown = term.kind == "call" and term.text not in FUNCTIONS and term.text not in self.scope.kinds
        if unknown and (term.text in _OTHER_NAMES or nearest(term.text, [*FUNCTIONS, *STATISTICS]) not in FUNCTIONS):
            other = _OTHER_NAMES.get(term.text)
            hint = f"write `{other}`" if other else suggest(term.text, STATISTICS, "statistics")
            raise SpecError(self.place(term), f"there is no statistic or function {quoted(term.text)}", hint)
        return replace(term, parts=tuple(map(self.with_symbols, term.parts)))

    def statistic(self, term: Term) -> Statistic:
        wanted, given = STATISTICS[term.text], [part for part in term.parts if part.kind != "keyword"]
        usage, ages = f"write `{term.text}({', '.join(wanted)})`", None
        for part in term.parts:
            if part.kind == "keyword":
                if part.text != "age" or ages is not None:
                    raise SpecError(self.place(part), "a statistic takes one argument by name, `age`", usage)
                ages = self.age_range(part)
        if len(given) != len(wanted):
            message = f"`{term.text}` cannot take {len(given)} argument{'' if len(given) == 1 else 's'}"
            raise SpecError(self.place(term), message, usage)
        share = self.share(given.pop()) if "q" in wanted else None
        return Statistic(term.text, tuple(map(self.variable, given)), share, ages, self.place(term))

    def variable(self, term: Term) -> str:
        if term.kind not in ("name", "text"):
            hint = "give the expression a name under a stage's `let`"
            raise SpecError(self.place(term), "a statistic takes a variable's name", hint)
        if self.variables is None:
            raise AlreadyReported
        if (term.text.removesuffix("'") if "." in term.text else term.text) not in self.variables:
            alike = [each for each in self.variables if ("." in each) == ("." in term.text)]
            message = f"{quoted(term.text)} is not a variable"
            raise SpecError(self.place(term), message, suggest(term.text, alike, "variables"))
        return term.text

    def share(self, term: Term) -> Expression:
        found = to_expression(self.node, term, self.scope)
        if not names_in(found.value) and not 0 <= evaluate(found.value, {}) <= 1:
            raise SpecError(found.place, f"a share of agents must be from 0 to 1, not {quoted(found.text)}")
        return found

    def age_range(self, keyword: Term) -> range:
        if self.ages is None:
            raise SpecError(self.place(keyword), "the horizon is infinite, so there is no age to give")
        if not self.ages:
            raise AlreadyReported
        (term,) = keyword.parts
        ends = term.parts if (term.kind, term.text, len(term.parts)) == ("call", "integers", 2) else (term,)
        if any(part.kind in ("name", "list", "call") for end in ends for part in end.walk()):
            raise SpecError(self.place(term), "`age` must be a number or a range", _AGES)
        numbers = [evaluate(interpret(self.node, end, Scope()).value, {}) for end in ends]
        if any(number not in self.ages for number in numbers) or numbers[0] > numbers[-1]:
            message = f"ages must be whole numbers from {self.ages[0]} to {self.ages[-1]}, with the lower first"
            raise SpecError(self.place(term), message, _AGES)
        return range(int(numbers[0]), int(numbers[-1]) + 1)
