"""The meaning of an expression: its sympy form, and the implicit constraints in its text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import reduce

import sympy as sp

from dsopc.spec import algebra
from dsopc.spec import functions as fn
from dsopc.spec.errors import AlreadyReported, Place, Problem, SpecError, nearest, quoted, suggest
from dsopc.spec.evaluate import evaluate
from dsopc.spec.families import CHAINS, FAMILIES, SERIES
from dsopc.spec.limits import MAX_ERRORS
from dsopc.spec.model import Expression, Parameter
from dsopc.spec.nodes import Node
from dsopc.spec.scope import LET, Domain, Meaning, Scope, names_in
from dsopc.spec.syntax import NUMBER, Term, parse

FUNCTIONS = {
    "exp": "exp(x)",
    "log": "log(x)",
    "sqrt": "sqrt(x)",
    "abs": "abs(x)",
    "min": "min(a, b, ...)",
    "max": "max(a, b, ...)",
    "where": "where(condition, a, b)",
    "crra": "crra(x, rho)",
    "long_run": "long_run(x)",
}
_OTHER_NAMES = {
    "ln": "`log(x)`",
    "pow": "`x^y`",
    "if": "`where(condition, a, b)`",
    "ifelse": "`where(condition, a, b)`",
}
_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_OPERATION_COST = 20  # sympy's overhead for one operation, in units of size


def read_expression(node: Node, scope: Scope, what: str) -> Expression:
    return to_expression(node, parse(node, what), scope)


def to_expression(node: Node, term: Term, scope: Scope) -> Expression:
    return record(node, term, interpret(node, term, scope))


def record(node: Node, term: Term, meaning: Meaning, denominators: bool = False) -> Expression:
    domains = dict.fromkeys(value for value, denominator in meaning.domains if denominators or not denominator)
    return Expression(meaning.value, text_of(node, term), node.span(term.start, term.end), tuple(domains))


def text_of(node: Node, term: Term) -> str:
    return " ".join(str(node.value)[term.start : term.end].split())


def read_number(node: Node, what: str) -> float:
    """A number, or arithmetic on numbers such as `1/3`."""
    text = node.text(what)
    if _SIGNED_NUMBER.fullmatch(text) and 1e-308 <= abs(float(text)) <= 1e308:  # long lists need not wait for sympy
        return float(text)
    term = parse(node, what)
    if any(part.kind == "name" for part in term.walk()):
        raise SpecError(node.place, f"{what} must be a number, not {quoted(text)}")
    return float(evaluate(interpret(node, term, Scope()).value, {}))


def read_integer(node: Node, what: str, lowest: int, highest: int) -> int:
    text = node.text(what)
    value = int(text) if re.fullmatch("[0-9]{1,40}", text) else read_number(node, what)  # a float would round a seed
    if value != int(value):
        raise SpecError(node.place, f"{what} must be a whole number, not {quoted(text)}")
    if value < lowest:
        raise SpecError(node.place, f"{what} must be at least {lowest:,}, not {quoted(text)}")
    if value > highest:
        raise SpecError(node.place, f"{what} is {quoted(text)}; the limit is {highest:,}")
    return int(value)


def interpret(node: Node, term: Term, scope: Scope) -> Meaning:
    scope.budget.spend(1, node.place)
    builder = _Builder(node, scope)
    uses = builder.resolve(term)
    value = builder.build(term)
    return Meaning(value, tuple(builder.domains), uses)


class _Builder:
    def __init__(self, node: Node, scope: Scope) -> None:
        self.node, self.scope = node, scope
        self.domains: dict[Domain, None] = {}

    def place(self, term: Term) -> Place:
        return self.node.span(term.start, term.end)

    def resolve(self, root: Term) -> frozenset[str]:
        """Check every name before any is used, so that all the wrong ones are reported."""
        problems: dict[tuple[str, str], Problem] = {}
        uses: set[str] = set()
        hidden = False
        for term in root.walk(skipping="long_run"):
            if (term.kind, term.text) in problems or len(problems) == MAX_ERRORS:
                continue
            if term.kind == "call" and term.text not in FUNCTIONS:
                problems[term.kind, term.text] = self.unknown_function(term)
            elif term.kind == "name":
                let = self.scope.lets.get(term.text)
                names = {term.text, *(let.uses if let else ())}
                uses |= names
                if term.text not in self.scope.kinds and not self.scope.complete:
                    hidden = True
                elif barred := sorted(name for name in names if name in self.scope.barred):
                    reason, hint = self.scope.barred[barred[0]]
                    subject = f"`{term.text}`" + ("" if barred[0] == term.text else f" uses `{barred[0]}`, which")
                    problems[term.kind, term.text] = Problem(self.place(term), f"{subject} {reason}", hint)
                elif term.text in self.scope.kinds:
                    hidden |= let is None and self.scope.kinds[term.text] == LET
                else:
                    problems[term.kind, term.text] = self.unknown_name(term)
        if problems:
            raise SpecError.of(problems.values())
        if hidden:
            raise AlreadyReported
        return frozenset(uses)

    def unknown_name(self, term: Term) -> Problem:
        name = term.text
        if name.casefold() in ("nan", "inf", "infinity"):
            return Problem(self.place(term), f"`{name}` is not a finite number")
        hint = "define it under `parameters`"
        if name in FUNCTIONS:
            hint = f"write `{FUNCTIONS[name]}`"
        elif match := nearest(name, (known for known in self.scope.kinds if known not in self.scope.barred)):
            hint = f"did you mean `{match}`?"
        elif name == "e":
            hint = "write `exp(x)` for a power of e"
        elif name.casefold() in ("true", "false"):
            hint = "write 1 for true and 0 for false"
        return Problem(self.place(term), f"unknown name {quoted(name)}", hint)

    def unknown_function(self, term: Term) -> Problem:
        name, place = term.text, self.node.span(term.start, term.start + len(term.text))
        if name in self.scope.kinds:
            return Problem(place, f"`{name}` is {self.scope.kinds[name]}, not a function", f"write `{name} * (...)`")
        if name in SERIES:
            return Problem(
                place, f"`{name}` is a list, and only a number can stand here", "it replaces a whole `[...]`"
            )
        if name in FAMILIES:
            return Problem(place, f"`{name}` is a distribution, not a function", "name it under `shocks`; use the name")
        hint = f"write {_OTHER_NAMES[name]}" if name in _OTHER_NAMES else suggest(name, FUNCTIONS, "functions")
        return Problem(place, f"this is not an expression: there is no function {quoted(name)}", hint)

    def build(self, term: Term) -> sp.Expr:
        try:
            return self.combine(term)
        except algebra.Refusal as refusal:
            raise SpecError(self.place(term), f"{quoted(text_of(self.node, term))} {refusal}") from None

    def apply(self, operation: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
        self.scope.budget.spend(_OPERATION_COST + sum(algebra.measure(x).size for x in arguments), self.node.place)
        return algebra.apply(operation, *arguments)

    def fold(self, operation: Callable[..., sp.Expr], parts: Sequence[sp.Expr]) -> sp.Expr:
        return reduce(lambda left, right: self.apply(operation, left, right), parts)

    def combine(self, term: Term) -> sp.Expr:
        match term.kind:
            case "number":
                return algebra.number(term.text)
            case "name" if let := self.scope.lets.get(term.text):
                self.scope.budget.spend(algebra.measure(let.value).size + len(let.domains), self.node.place)
                self.domains.update(dict.fromkeys(let.domains))
                return let.value
            case "name":
                return fn.symbol(term.text)
            case "call":
                return self.call(term)
            case "keyword":
                raise SpecError(self.place(term), "a function's arguments have no names", f"remove `{term.text}=`")
            case "list":
                raise SpecError(self.place(term), "a list cannot stand here", "group with `( )`")
            case "text":
                raise SpecError(self.place(term), "text in quotes is not an expression", "remove the quotes")
        parts = [self.build(part) for part in term.parts]
        signed = list(zip(("", *term.signs), parts, strict=False))
        match term.kind:
            case "sum":
                return self.apply(sp.Add, *(-part if sign == "-" else part for sign, part in signed))
            case "product":
                return self.apply(sp.Mul, *(self.inverse(part) if sign == "/" else part for sign, part in signed))
            case "negative":
                return self.apply(sp.Mul, sp.S.NegativeOne, *parts)
            case "power":
                if not (parts[1].is_Integer and parts[1] > 0):
                    self.require(parts[0])
                return self.apply(algebra.power, *parts)
            case "compare":
                return self.fold(fn.Both, list(map(self.compare, parts, term.signs, parts[1:])))
            case "not":
                return self.apply(fn.Negation, *parts)
        return self.fold(fn.Both if term.kind == "and" else fn.Either, parts)

    def inverse(self, denominator: sp.Expr) -> sp.Expr:
        self.require(denominator, denominator=True)
        return self.apply(algebra.reciprocal, denominator)

    def compare(self, left: sp.Expr, sign: str, right: sp.Expr) -> sp.Expr:
        if sign in ("==", "!="):
            equal = self.apply(fn.Equal, left, right)
            return equal if sign == "==" else self.apply(fn.Negation, equal)
        sides = (left, right) if "<" in sign else (right, left)
        return self.apply(fn.LessEqual if "=" in sign else fn.Less, *sides)

    def call(self, term: Term) -> sp.Expr:
        name, usage, given = term.text, FUNCTIONS[term.text], len(term.parts)
        if given < 2 if "..." in usage else given != usage.count(",") + 1:
            message = f"`{name}` cannot take {given} argument{'' if given == 1 else 's'}"
            raise SpecError(self.place(term), message, f"write `{usage}`")
        if name == "long_run":
            return self.long_run(term)
        first = self.build(term.parts[0])
        outside = dict(self.domains)
        others = [self.build(part) for part in term.parts[1:]]
        if name in ("crra", "log", "sqrt"):
            self.require(first)
        match name:
            case "where":
                self.domains = outside  # a branch's domain holds only where the branch is taken
                return self.apply(algebra.where, first, *others)
            case "crra":
                if varying := sorted(names_in(others[0]) & self.scope.continuous):
                    message = f"the second argument of `crra` cannot depend on `{varying[0]}`, a state or control"
                    raise SpecError(self.place(term.parts[1]), message, f"write `{usage}`, with `rho` in parameters")
                return self.apply(fn.Crra, first, *others)
            case "min" | "max":
                return self.fold(fn.Minimum if name == "min" else fn.Maximum, [first, *others])
            case "sqrt":
                return self.apply(algebra.power, first, sp.S.Half)
        return self.apply({"exp": algebra.exponential, "log": algebra.logarithm, "abs": fn.Absolute}[name], first)

    def long_run(self, term: Term) -> sp.Expr:
        averages, place = self.scope.averages, self.place(term)
        if averages.scope is None:
            raise SpecError(place, "`long_run` cannot stand here", "give it a name under `parameters`")
        inner = to_expression(self.node, term.parts[0], averages.scope)
        over = {name: chain for name, chain in averages.chains.items() if name in names_in(inner.value)}
        for name, chain in over.items():
            if chain is None:
                raise AlreadyReported
            if chain.family not in CHAINS or not chain.names.isdisjoint(averages.chains):
                raise SpecError(
                    place, f"`{name}` has no long run of its own", "it must be a Markov state that depends on no other"
                )
        if not over:
            return inner.value
        name = "long_run_" + "_".join(re.findall(r"\w+", inner.text))[:40]
        others = {
            key for key, each in averages.parameters.items() if each.expression and each.expression.text != inner.text
        }
        while name in self.scope.kinds or name in others:
            name += "_"
        averages.parameters[name] = Parameter(place, inner, over={key: chain for key, chain in over.items() if chain})
        return fn.symbol(name)

    def require(self, value: sp.Expr, denominator: bool = False) -> None:
        if names_in(value) & self.scope.continuous:
            self.domains[Domain(value, denominator)] = None
