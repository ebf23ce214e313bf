"""One step's equations as a Python function of the parameters, shocks and discrete states that they use."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import astuple, replace

import sympy as sp

from dsopc.derive.algebra import Power
from dsopc.derive.display import fact_text
from dsopc.derive.records import Fact, Function, LowerLimit, Member, StepDerivation, UpperLimit
from dsopc.emit.python import PythonPrinter, bracketed, statement, wrapped
from dsopc.emit.sharing import hoist, share
from dsopc.spec.functions import symbol


def expressions_of(member: Member) -> list[sp.Expr]:
    if isinstance(member, Function):
        return list(member.results.values())
    if isinstance(member, Power):
        return list(astuple(member))
    return [] if isinstance(member, int | tuple) else member if isinstance(member, list) else [member]


def free_names(expressions: Iterable[sp.Expr], order: list[str]) -> list[str]:
    """The names in some expressions, in the model's own order."""
    used = {each.name for expr in expressions for each in sp.S(expr).free_symbols}
    return [name for name in order if name in used]


def comments(facts: Iterable[Fact], indent: int) -> list[str]:
    return [line for fact in facts for line in wrapped(fact_text(fact), indent, "# ")]


class Namer:
    """Gives out local names that hide none of the model's."""

    def __init__(self, printer: PythonPrinter, taken: Iterable[str]) -> None:
        self.spelling, self.taken = printer.spelling, set(taken)

    def __call__(self, wanted: str) -> sp.Symbol:
        numbered = (wanted if i == 1 else f"{wanted}{i}" for i in range(1, len(self.taken) + 2))
        name = self.spelling.unused(next(name for name in numbered if name not in self.taken), self.taken)
        self.taken.add(name)
        return symbol(name)


def function_body(function: Function, printer: PythonPrinter, namer: Namer, indent: int) -> tuple[list[str], list[str]]:
    """The lines that come before the return, and the code of each result."""
    assignments, results = share(function.results, function.arguments, namer)
    lines = comments(function.facts, indent)
    for name, value in assignments:
        lines += statement(f"{printer(name)} = ", printer(value), indent)
    return lines, [printer(result) for result in results]


def constant_code(member: Member, printer: PythonPrinter) -> str:
    if isinstance(member, Power):
        return f"PowerUtility({', '.join(f'{key}={printer(value)}' for key, value in vars(member).items())})"
    if isinstance(member, list):
        return f"[{', '.join(map(printer, member))}]"
    if isinstance(member, sp.Expr):
        return f"if_finite({printer(member)})" if member.has(LowerLimit, UpperLimit, sp.oo, -sp.oo) else printer(member)
    return repr(member)


def step_source(
    step: StepDerivation,
    head: tuple[str, str],
    printer: PythonPrinter,
    order: list[str],
    arrays: set[sp.Symbol],
    lets: Mapping[sp.Expr, str],
) -> str:
    """`head` is the function's name and docstring. `arrays` vary by row or node; `lets` are the user's names."""
    members = dict(step.members)
    functions = {key: member for key, member in members.items() if isinstance(member, Function)}
    local = {argument.name for function in functions.values() for argument in function.arguments}
    used = free_names([expr for member in members.values() for expr in expressions_of(member)], order)
    namer = Namer(printer, local)
    names = {key: namer(key + "_of" * (key in local)).name for key in functions}
    # A constant that the functions use too lends them its name.
    labels = {value: key for key, value in members.items() if isinstance(value, sp.Expr)}
    hoisted: dict[sp.Expr, sp.Symbol] = {}

    def name(expr: sp.Expr) -> sp.Symbol:
        if expr not in hoisted:
            hoisted[expr] = (
                symbol(lets[expr]) if expr in lets and lets[expr] not in local else namer(labels.get(expr, "fixed"))
            )
        return hoisted[expr]

    for key, function in functions.items():
        results = {label: hoist(expr, function.arguments, arrays, name) for label, expr in function.results.items()}
        functions[key] = replace(function, results=results)
    lines = bracketed(
        f"def {head[0]}(", [printer.spelling(each) for each in used if each not in local], "):", 0, packed=True
    )
    lines += docstring(head[1]) + comments(step.facts, 4)
    for expr, target in hoisted.items():
        lines += statement(f"{printer(target)} = ", printer(expr), 4)
    for key, function in functions.items():
        body, results_code = function_body(function, printer, Namer(printer, namer.taken), 8)
        returned = f"[{', '.join(results_code)}]" if function.listed else ", ".join(results_code)
        lines += ["", *bracketed(f"def {names[key]}(", map(printer, function.arguments), "):", 4, packed=True)]
        entries = [f'"{label}": {code}' for label, code in zip(function.results, results_code, strict=True)]
        lines += body + (
            bracketed("return {", entries, "}", 8) if function.keyed else statement("return ", returned, 8)
        )
    members |= {key: hoisted[value] for value, key in labels.items() if value in hoisted}
    fields = [f"{key}={names.get(key) or constant_code(member, printer)}" for key, member in members.items()]
    return "\n".join([*lines, *[""] * bool(functions), *bracketed("return Equations(", fields, ")", 4)])


def docstring(text: str) -> list[str]:
    if len(text) + 10 <= 119:
        return [f'    """{text}"""']
    return [*wrapped('"""' + text, 4), '    """']
