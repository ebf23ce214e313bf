"""The rest of a model's own part: its parameters, its stages' outcomes, and the records that tie them together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp

from dsopc.derive.display import bellman_text, plain
from dsopc.derive.ending import terminal_statement
from dsopc.derive.records import Derivation, Event, Function, StageDerivation, StepDerivation
from dsopc.derive.risk import utility_terms
from dsopc.derive.statement import model_names, written
from dsopc.emit.equations import Namer, docstring, free_names, function_body, step_source
from dsopc.emit.python import PythonPrinter, Spelling, bracketed, literal, wrapped
from dsopc.spec.errors import canonical
from dsopc.spec.families import SHOCKS
from dsopc.spec.functions import primed, symbol
from dsopc.spec.model import Argument, Distribution, Expression, Parameter, Series, Stage, expressions_in

# The nodes that stand for a continuous shock itself, where an event's probability is checked.
FINE_NODES = 2000
# And for a continuous distribution of initial states, unless the file gives its own nodes.
INITIAL_NODES = 10_000


def finely(source: Distribution | Expression) -> Distribution | Expression:
    if (
        isinstance(source, Expression)
        or "nodes" not in SHOCKS[source.family].optional
        or {"nodes", "rule"} & {*source.arguments}
    ):
        return source
    return replace(
        source, arguments={**source.arguments, "nodes": Expression(sp.Integer(INITIAL_NODES), "", source.place)}
    )


def block(head: str, items: list[str], tail: str) -> str:
    line = head + ", ".join(items)
    return line + tail if len(line) < 70 and "\n" not in line else spread(head, items, tail)


def spread(head: str, items: Iterable[str], tail: str) -> str:
    """One item to a line. Long lines are folded later, when their indentation is known."""
    return "\n".join([head, *["    " + line for item in items for line in (item + ",").split("\n")], tail])


def several(key: str, items: list[str]) -> list[str]:
    if len(items) == 1 and "\n" not in items[0]:
        return [f"{key}=({items[0]},)"]
    return [spread(key + "=(", items, ")")] if items else []


class ModelPart:
    """Writes the functions one by one, and then the blueprint that names them."""

    def __init__(self, derivation: Derivation, module_names: Iterable[str]) -> None:
        self.derivation, self.model = derivation, derivation.model
        self.printer = PythonPrinter(Spelling(model_names(self.model)), self.model.parameters)
        self.module_names = set(module_names)
        self.functions: list[str] = []
        self.common = ["age", *self.model.parameters, *self.model.discrete]

    def top_level(self, wanted: str) -> str:
        name = "".join(letter if ("_" + letter).isidentifier() else "_" for letter in canonical(wanted))
        name = self.printer.spelling.unused(name if name.isidentifier() else "stage_" + name, self.module_names)
        self.module_names.add(name)
        return name

    def local_names(self, stage: Stage) -> list[str]:
        """Those that vary by row or node."""
        choices = [each.name for each in stage.choices]
        return [
            *self.model.discrete,
            *stage.observes,
            *choices,
            *[primed(name).name for name in stage.advances],
            *stage.shocks,
        ]

    def formula(self, code: str, expressions: Iterable[sp.Expr], order: list[str] | None = None) -> str:
        arguments = ", ".join(map(self.printer.spelling, free_names(expressions, order or self.common)))
        return f"lambda {arguments}: {code}" if arguments else f"lambda: {code}"

    def argument(self, argument: Argument) -> str:
        if isinstance(argument, Series):
            return f"{argument.function}({', '.join(map(self.argument, argument.arguments))})"
        if isinstance(argument, tuple):
            return f"[{', '.join(map(self.argument, argument))}]"
        return literal(argument) if isinstance(argument, str) else self.printer(argument.value)

    def distribution(self, source: Distribution) -> str:
        arguments = ", ".join(f"{name}={self.argument(value)}" for name, value in source.arguments.items())
        family = "listed_states" if source.family == "values" else source.family
        return f"{'given_' * self.is_dependent(source)}{family}({arguments})"

    def is_dependent(self, source: Distribution) -> bool:
        return not source.names <= {"age", *self.model.parameters}

    def drawn(self, source: Distribution | Expression, order: list[str] | None = None) -> str:
        if isinstance(source, Expression):
            return self.formula(self.printer(source.value), [source.value], order)
        return self.formula(self.distribution(source), source.expressions, order)

    def listing(self, argument: Argument, call: str = "{}") -> str:
        return self.formula(call.format(self.argument(argument)), [each.value for each in expressions_in(argument)])

    def average(self, parameter: Parameter, expression: sp.Expr) -> str:
        """A `long_run`, at each age if what it uses may vary."""
        over, used = (
            parameter.over,
            [expression, *[expr for each in parameter.over.values() for expr in each.expressions]],
        )
        function = f"lambda {', '.join(map(self.printer.spelling, over))}: {self.printer(expression)}"
        code = f"long_run({function}, {', '.join(map(self.distribution, over.values()))})"
        names = free_names(used, ["age", *self.model.parameters])
        if self.model.ages is None or not names:
            return code
        return f"at_each_age({self.formula(code, used, names)}, {', '.join(map(self.printer.spelling, names))})"

    def event(self, stage: Stage, event: Event, order: list[str]) -> str:
        shock = {**stage.observes, **stage.shocks}[event.shock]
        fields = [literal(event.shock), literal(plain(event.condition)), str(shock.family == "uniform")]
        if event.fixed:
            fine = Expression(sp.Integer(FINE_NODES), "", shock.place)
            kept = {key: each for key, each in shock.arguments.items() if key != "rule"}
            fields += [
                self.drawn(Expression(event.condition, "", shock.place), order),
                self.drawn(replace(shock, arguments=kept | {"nodes": fine})),
            ]
        return block("Event(", fields, ")")

    def mapping(self, key: str, entries: Mapping[str, str]) -> list[str]:
        return (
            [block(key + "={", [f"{literal(name)}: {code}" for name, code in entries.items()], "}")] if entries else []
        )

    def calibration(self) -> None:
        model, printer = self.model, self.printer
        formulas = [each.expression.value for each in model.parameters.values() if each.expression]
        formulas += [
            expr for each in model.parameters.values() for chain in each.over.values() for expr in chain.expressions
        ]
        used = free_names(formulas, self.common)
        lines = [
            "def calibrate(given):",
            *docstring("The parameters. `given` puts a caller's value in place of the file's."),
        ]
        if model.ages is not None and "age" in used:
            lines.append(f"    age = np.arange({model.ages.start}.0, {model.ages.stop}.0)")
        for name, parameter in model.parameters.items():
            head = (f"{printer.spelling(name)} = " if name in used else "") + f"given({literal(name)}, "
            if parameter.expression is None:
                lines += bracketed(head + "[", map(repr, parameter.by_age or ()), "])", 4, packed=True)
            else:
                value = parameter.expression.value
                lines.append(f"    {head}{self.average(parameter, value) if parameter.over else printer(value)})")
        self.functions.append("\n".join(lines))

    def plan(self, step: StepDerivation, stage: Stage, label: str) -> str:
        name = self.top_level(f"{label}_{step.role}")
        if step.method == "BEQUEST":
            summary = (
                "The same, for the general method." if self.derivation.terminal else "What the last period passes on."
            )
        elif step.role == "general":
            summary = "The whole stage as the file writes it, with any number of states and controls."
        elif step.bellman is None:
            summary = f"Which values of {stage.choice and stage.choice.name} may be chosen."
        elif step.role == "roots":
            summary = "The same decision, for solving by root-finding."
        elif step.role == "value":
            summary = "What the last period passes on: its worth, and its limits."
        else:
            summary = bellman_text(step.bellman)
        local = self.local_names(stage)
        lets = {each.value: name for name, each in stage.lets.items()}
        order = list(dict.fromkeys(self.common + local))
        self.functions.append(step_source(step, (name, summary), self.printer, order, set(map(symbol, local)), lets))
        fields = [step.method, name] + ["leaves=True"] * step.leaves
        if step.otherwise is not None:
            fields.append("otherwise=" + self.plan(step.otherwise, stage, label))
        if not self.derivation.tame and step.role in ("decision", "roots"):
            fields.append("nonconcave=" + ("GlobalSearch" if step.otherwise is None else "upper_envelope"))
        return block("Plan(", fields, ")")

    def outcomes(self, stage: Stage) -> list[str]:
        """The function that a simulation calls: the stage as the file writes it, in levels."""
        results = {name: written(each, 0) for name, each in stage.lets.items()}
        results |= {f"{name}'": written(each, 0) for name, each in stage.transitions.items()}
        results |= {f"{self.model.normalize}'": stage.growth.value} if stage.growth else {}
        if not results:
            return []
        continuous = [*stage.received, *filter(None, [self.model.normalize]), *stage.controls]
        names = free_names(results.values(), list(dict.fromkeys([*continuous, *self.common, *self.local_names(stage)])))
        name = self.top_level(f"{stage.name}_outcomes")
        labelled = Function(
            tuple(map(symbol, names)), {key.replace("'", "_next"): value for key, value in results.items()}
        )
        labelled = (
            labelled
            if len(labelled.results) == len(results)
            else Function(labelled.arguments, {f"result{i}": value for i, value in enumerate(results.values())})
        )
        body, codes = function_body(labelled, self.printer, Namer(self.printer, ()), 4)
        lines = bracketed(f"def {name}(", map(self.printer.spelling, names), "):", 0, packed=True)
        lines += (
            docstring("The variables of the stage, for simulation. A prime marks a state that is passed on.") + body
        )
        entries = [f"{literal(key)}: {code}" for key, code in zip(results, codes, strict=True)]
        self.functions.append("\n".join(lines + bracketed("return {", entries, "}", 4)))
        return [f"outcomes={name}"]

    def stage(self, derived: StageDerivation, label: str, outcomes: list[str] | None = None) -> tuple[str, list[str]]:
        stage = derived.stage
        self.functions.append(f"# ---- Stage {label} ".ljust(119, "-"))
        plans = [self.plan(step, stage, label) for step in derived.steps]
        general, statement = self.plan(derived.general, stage, label), derived.statement
        outcomes = self.outcomes(stage) if outcomes is None else outcomes
        options = {each.name: self.listing(each.values, "listed_states({})") for each in stage.choices}
        order = [*stage.received, *filter(None, [self.model.normalize]), *stage.controls, *self.common]
        order = list(dict.fromkeys(order + self.local_names(stage)))
        passed = [
            name + "'"
            for name, x in zip(stage.transitions, statement.transitions, strict=True)
            if x in statement.scaled
        ]
        felt = {"utility": stage.utility, "weight": stage.written_weight, "survival": stage.survival}
        simple = {
            "through": stage.through,
            "controls": stage.controls,
            "scaled": (*[each.name for each in statement.variables if each in statement.scaled], *passed),
            "dependent": tuple(name for name, each in stage.shocks.items() if self.is_dependent(each)),
            "late_shocks": statement.late_shocks,
            "late_sets": statement.late_sets,
            "unwired": stage.unwired,
            "advances": stage.advances,
            "lets": tuple(stage.lets),
            "tastes": statement.tilted and bool(stage.choice and stage.choice.taste_shocks),
            "drawn_utility": statement.tilted and statement.utility.has(*statement.draws),
            "decides_outgoing": derived.decides_outgoing,
            "convex_term": derived.convex_term,
            "uninvertible": derived.uninvertible,
            "unbounded": derived.unbounded,
            "blocks_bounds": derived.blocks_bounds,
        }
        fields = [
            f"name={literal(stage.name)}",
            f"states={literal(stage.states)}",
            f"received={literal(stage.received)}",
            f"passed={literal(tuple(stage.transitions))}",
            *self.mapping("observes", {name: self.drawn(each) for name, each in stage.observes.items()}),
            *self.mapping("choices", options),
            *self.mapping("shocks", {name: self.drawn(each, order) for name, each in stage.shocks.items()}),
            *self.mapping("sets", {name: self.drawn(each, order) for name, each in stage.sets.items()}),
            *([f"when={self.formula(self.printer.test(stage.when.value), [stage.when.value])}"] if stage.when else []),
            *several("steps", plans),
            f"general={general}",
            *several("events", [self.event(stage, each, order) for each in derived.events]),
            *outcomes,
            *[
                f"{key}={self.formula(self.printer(written(each, 0)), [written(each, 0)], order)}"
                for key, each in felt.items()
                if each
            ],
            *[
                f"{key}={sentence(value) if isinstance(value, str) else literal(value)}"
                for key, value in simple.items()
                if value
            ],
        ]
        return spread("Stage(", fields, ")"), outcomes

    def risk(self) -> list[str]:
        if (risk := self.model.risk) is None:
            return []
        statements = [*[each.statement for each in self.derivation.stages], terminal_statement(self.model)]
        terms = {text: term for each in statements for text, term in utility_terms(each).items()}
        formulas = {
            text: self.formula(self.printer(term), [term], sorted(each.name for each in term.free_symbols))
            for text, term in terms.items()
        }
        fields = [f"{key}={value and self.drawn(value)}" for key, value in vars(risk).items() if key != "text"]
        return [spread("risk=Risk(", [*fields, *(self.mapping("terms", formulas) or ["terms={}"])], ")")]

    def blueprint(self) -> str:
        """The source of `describe`, which must be written after all the functions."""
        derivation, model, printer = self.derivation, self.model, self.printer
        self.calibration()
        stages = [self.stage(each, each.stage.name) for each in derivation.stages]
        index = [stage.name for stage in model.stages].index(model.terminal.after)
        last = f"stages[{index}]"
        if derivation.last_stage is not None:
            last = self.stage(derivation.last_stage, model.terminal.after + "_at_the_end", stages[index][1])[0]
        self.functions.append("# ---- The end of life, and the whole model ".ljust(119, "-"))
        degree = ", ".join(map(printer, derivation.degrees))
        simulation = {
            key: value for key, value in vars(model.simulation).items() if key != "initial" and value is not None
        }
        endings = {"terminal": derivation.terminal, "bequest": derivation.bequest}
        discrete = {name: self.drawn(each) for name, each in model.discrete.items()}
        matrices = {name: each.arguments for name, each in model.discrete.items() if self.is_dependent(each)}
        discrete |= {name: self.listing(each["values"], "listed_states({})") for name, each in matrices.items()}
        fields = [
            f"name={literal(model.name)}",
            "fingerprint=FINGERPRINT",
            "ages=None" if model.ages is None else f"ages={model.ages}".replace("(0, ", "("),
            "calibrate=calibrate",
            "stages=stages",
            f"last_stage={last}",
            *[f"{key}={self.plan(step, model.stages[index], 'terminal')}" for key, step in endings.items() if step],
            *([f"underivable={sentence(derivation.underivable)}"] if derivation.underivable else []),
            *["joint=(NEWTON, NEWTON_BEQUEST)"] * derivation.joint,
            *([f"unsmooth={sentence(derivation.unsmooth)}"] if derivation.unsmooth else []),
            *["proved=True"] * derivation.tame,
            f"discount={self.drawn(model.discount)}",
            *([f"survival={self.drawn(model.survival)}"] if model.survival else []),
            *["bequeaths=True"] * (model.terminal.value is not None),
            *self.risk(),
            "namespace=globals()",
            f"horizon={'INFINITE' if model.ages is None else 'FINITE'}_HORIZON",
            *self.mapping("discrete", discrete),
            *self.mapping("matrices", {name: self.listing(each["matrix"]) for name, each in matrices.items()}),
            *([f"normalize={literal(model.normalize)}"] if model.normalize else []),
            *([f"degree={self.formula(f'same_degree({degree})', derivation.degrees)}"] if model.normalize else []),
            *self.mapping("solver", {name: literal(value) for name, value in model.solver.items()}),
            *self.mapping("simulation", {name: literal(value) for name, value in simulation.items()}),
            *self.mapping(
                "initial", {name: self.drawn(finely(each)) for name, each in model.simulation.initial.items()}
            ),
        ]
        fields += self.mapping("spelling", {new: literal(old) for old, new in printer.spelling.changed.items()})
        body = (
            spread("stages = (", [stage for stage, _ in stages], ")") + "\n" + spread("return Blueprint(", fields, ")")
        )
        lines = [
            "def describe():",
            *docstring("The stages in their order, and all else that the routines must know."),
        ]
        return "\n".join(lines + ["    " + line for line in body.split("\n")])


def sentence(text: str) -> str:
    """A string literal, in pieces if it is long."""
    pieces = [line.strip() for line in wrapped(text, 40)]
    if len(pieces) == 1:
        return literal(text)
    return "\n".join(
        ["(", *["    " + literal(piece + " " * (i < len(pieces))) for i, piece in enumerate(pieces, 1)], ")"]
    )
