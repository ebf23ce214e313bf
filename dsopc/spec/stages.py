"""One stage: its expressions, each in the scope that the timing of the stage gives it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dsopc.spec.constraints import read_constraint
from dsopc.spec.declarations import Declared, continuous_states, local_scope
from dsopc.spec.distributions import read_distribution
from dsopc.spec.errors import AlreadyReported, Errors, SpecError, suggest
from dsopc.spec.expressions import interpret, read_expression, record
from dsopc.spec.families import CHAINS, SHOCKS
from dsopc.spec.functions import primed, symbol
from dsopc.spec.model import Choice, Constraint, Distribution, Expression, Listing, Stage, with_survival
from dsopc.spec.nodes import Node
from dsopc.spec.ordering import dependency_order
from dsopc.spec.scope import Meaning, Scope, names_in
from dsopc.spec.series import read_series, series_in
from dsopc.spec.syntax import parse
from dsopc.spec.wiring import Ends


@dataclass(frozen=True)
class Setting:
    """What all stages share."""

    constants: Scope  # parameters and age
    scope: Scope  # those, the discrete states and the `normalize` state
    discrete: Mapping[str, Distribution | None]  # None where the definition has an error
    normalize: str | None

    @property
    def shared(self) -> frozenset[str]:
        return frozenset(filter(None, [*self.discrete, self.normalize]))


def read_stage(declared: Declared, ends: Ends | None, setting: Setting, errors: Errors) -> Stage:
    """`ends` is None where an error hid the wiring."""
    before = errors.failures
    stage = _StageReader(declared, setting, errors).read(ends or Ends((), ()))
    errors.abandon_if_failed(before)
    if not declared.complete:
        raise AlreadyReported
    return stage


class _StageReader:
    def __init__(self, declared: Declared, setting: Setting, errors: Errors) -> None:
        self.declared, self.setting, self.errors = declared, setting, errors
        self.fields, self.sections = declared.fields, declared.sections
        scope = local_scope(declared, setting.scope, setting.shared, errors)
        # A name that is both outgoing and local means the local one.
        self.passed_on = [name for name in self.sections["transitions"] if name not in scope.kinds]
        self.scope = scope.barring(
            self.passed_on,
            "is an outgoing state, which only a constraint can use",
            "define it under `let`, and use that name here and in `transitions`",
        )
        self.constants = setting.constants.barring(
            (name for name in scope.kinds if name not in setting.constants.kinds),
            "is not a parameter, and only parameters and `age` can stand here",
            "only the distributions under `shocks` may depend on states and decisions",
        )
        self.advances: tuple[str, ...] = ()
        self.used_before: set[str] = set()
        self.used_after: set[str] = set()

    def read(self, ends: Ends) -> Stage:
        declared, attempt = self.declared, self.errors.attempt
        listed, passed = continuous_states(declared, self.setting.shared)
        for name in passed:
            if name not in listed:
                attempt(self.setting.scope.check_free, name, declared.names["transitions"][name], "an outgoing state")
        self.advances = attempt(self.read_advances) or ()
        lets = self.read_lets()
        transitions = {
            name: expression
            for name, node in self.sections["transitions"].items()
            if (expression := attempt(self.after_draw, node, f"the transition of `{name}`"))
        }
        utility = attempt(self.read_utility, self.fields["utility"]) if "utility" in self.fields else None
        weight, survival = (
            attempt(self.after_draw, self.fields[key], f"`{key}`") if key in self.fields else None
            for key in ("weight", "survival")
        )
        constraints = attempt(self.read_constraints) or ()
        shocks = self.read_shocks("shocks", self.before_draw())
        transitions |= {name: Expression(symbol(name), name, declared.place) for name in ends.through}
        return Stage(
            name=declared.name,
            place=declared.place,
            states=(*[name for name in declared.names["states"] if name not in self.setting.discrete], *ends.through),
            received=ends.received,
            transitions={name: transitions[name] for name in ends.passed if name in transitions},
            growth=transitions.get(self.setting.normalize or ""),
            sets={name: value for name, value in transitions.items() if name in self.setting.discrete},
            observes=self.read_shocks("observes", self.constants),
            controls=tuple(declared.names["controls"]),
            choices=self.read_choices(),
            shocks=shocks,
            advances=self.advances,
            lets={name: self.timed_let(name, lets[name]) for name in self.sections["let"] if name in lets},
            utility=utility,
            weight=with_survival(weight, survival),
            constraints=constraints,
            when=self.constant("when"),
            through=ends.through,
            unwired=ends.unwired,
            survival=survival,
            written_weight=weight,
        )

    def constant(self, key: str) -> Expression | None:
        if key not in self.fields:
            return None
        scope = self.constants.barring(
            self.constants.barred.keys() - {"age"}, f"is not a parameter, and `{key}` can use only parameters and `age`"
        )
        return self.errors.attempt(read_expression, self.fields[key], scope, f"`{key}`")

    def before_draw(self) -> Scope:
        hint = "draw it in an earlier stage or under `observes`, or combine fixed shocks under `let`"
        return self.scope.barring(
            self.sections["shocks"], "is drawn at the same time, so a distribution cannot use it", hint
        )

    def read_shocks(self, key: str, scope: Scope) -> dict[str, Distribution]:
        found = {}
        for name, node in self.sections[key].items():
            if shock := self.errors.attempt(read_distribution, node, scope, SHOCKS, self.constants):
                found[name] = shock
                used = {term.text for term in parse(node, name).walk() if term.kind == "name"}
                self.used_before |= used.union(*[scope.lets[each].uses for each in used if each in scope.lets])
        return found

    def read_advances(self) -> tuple[str, ...]:
        discrete = self.setting.discrete
        names = self.fields["advances"].names("`advances`") if "advances" in self.fields else {}
        for name, place in names.items():
            if name not in discrete:
                hint = suggest(name, discrete, "discrete states") or "declare it under `discrete`"
                self.errors.add(place, f"`{name}` is not a discrete state, so it cannot advance", hint)
            elif (state := discrete[name]) and state.family not in CHAINS:
                hint = "set it under `transitions`, or declare it with `markov`, `rouwenhorst` or `tauchen`"
                self.errors.add(place, f"`{name}` is not a Markov state, so it cannot advance", hint)
            elif name in self.sections["transitions"]:
                self.errors.add(place, f"`{name}` is both advanced and set under `transitions`", "do one or the other")
        return tuple(names)

    def read_choices(self) -> tuple[Choice, ...]:
        nodes, scale = self.sections["choices"], self.constant("taste_shocks")
        if scale and not nodes and self.declared.complete:
            self.errors.add(self.fields["taste_shocks"].key_place, "`taste_shocks` needs `choices` in its stage")
        values = {name: self.errors.attempt(self.read_options, name, node) for name, node in nodes.items()}
        return tuple(Choice(name, each, scale) for name, each in values.items() if each)

    def read_options(self, name: str, node: Node) -> Listing:
        if (term := series_in(node)) is not None:
            return read_series(node, term, self.constants)
        if not isinstance(node.value, tuple) or not node.value:
            hint = f"write `{name}: [0, 1]`, or `{name}: integers(0, 5)`"
            raise SpecError(node.place, f"the choice `{name}` needs a list of values", hint)
        return tuple(read_expression(entry, self.constants, f"a value of `{name}`") for entry in node.value)

    def read_lets(self) -> dict[str, Expression]:
        nodes = self.sections["let"]
        terms = {name: self.errors.attempt(parse, node, f"`{name}`") for name, node in nodes.items()}
        meanings: dict[str, Meaning] = {}
        self.scope = replace(self.scope, lets=meanings)
        lets = {}
        for name in dependency_order(terms, nodes, self.errors):
            if (term := terms[name]) and (meaning := self.errors.attempt(interpret, nodes[name], term, self.scope)):
                meanings[name] = meaning
                lets[name] = record(nodes[name], term, meaning)
        return lets

    def timed_let(self, name: str, let: Expression) -> Expression:
        if name not in self.used_before:
            return self.redrawn(let)
        # A `let` inside this one may be the cause, and then has the message.
        if (
            name in self.used_after
            and self.advanced_in(name)
            and not any(map(self.advanced_in, self.scope.lets[name].uses))
        ):
            state = self.advanced_in(name)[0]
            message = f"`{name}` depends on `{state}`, and is used both before and after `{state}` advances"
            hint = "define two names: one for `utility` and `constraints`, one for `transitions` and `weight`"
            self.errors.add(self.sections["let"][name].key_place, message, hint)
        return let

    def advanced_in(self, name: str) -> list[str]:
        let = self.scope.lets.get(name)
        return sorted(names_in(let.value).intersection(self.advances)) if let else []

    def redrawn(self, expression: Expression) -> Expression:
        new = {symbol(name): primed(name) for name in self.advances}
        domains = tuple(domain.xreplace(new) for domain in expression.domains)
        return replace(expression, value=expression.value.xreplace(new), domains=domains)

    def after_draw(self, node: Node, what: str) -> Expression:
        term = parse(node, what)
        meaning = interpret(node, term, self.scope)
        self.used_after |= meaning.uses
        return self.redrawn(record(node, term, meaning))

    def read_utility(self, node: Node) -> Expression:
        term = parse(node, "`utility`")
        meaning = interpret(node, term, self.scope)
        self.used_before |= meaning.uses
        return record(node, term, meaning, denominators=True)

    def read_constraints(self) -> tuple[Constraint, ...]:
        scope = self.scope.adding(self.passed_on, "an outgoing state", continuous=True)
        decisions = {*self.declared.names["controls"], *self.sections["choices"]}
        found = []
        for node in self.fields["constraints"].items("`constraints`") if "constraints" in self.fields else ():
            for constraint, uses in (
                self.errors.attempt(read_constraint, node, scope, scope.continuous | decisions) or ()
            ):
                self.used_before |= uses
                names = names_in(constraint.slack)
                outgoing = names.intersection(self.passed_on)
                if (shocks := sorted(names & self.sections["shocks"].keys())) and names & decisions and not outgoing:
                    message = f"`{shocks[0]}` is drawn after the decision, so a constraint on the control cannot use it"
                    self.errors.add(constraint.place, message, "constrain the outgoing state, or move it to `observes`")
                found.append(replace(constraint, outgoing=outgoing))
        return tuple(found)
