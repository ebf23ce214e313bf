"""The structure of a shock or a discrete state. Its numbers are checked when the model is solved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dsopc.spec.errors import Errors, SpecError, listed, nearest, quoted, suggest
from dsopc.spec.expressions import text_of, to_expression
from dsopc.spec.families import FAMILIES, RULES, SHOCKS, Family
from dsopc.spec.model import Argument, Distribution, Listing
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope
from dsopc.spec.series import is_series, read_series
from dsopc.spec.syntax import Term, parse


def read_distribution(
    node: Node, scope: Scope, families: Mapping[str, Family], constants: Scope | None = None
) -> Distribution:
    """`families` is SHOCKS or STATES. What sets the number of nodes may use only `constants`, if those are given."""
    example = "`lognormal(mean=1, sigma=0.1)`" if families is SHOCKS else "`values(0, 1)`"
    term = parse(node, "a distribution") if isinstance(node.value, str) else None
    if term is None or term.kind != "call":
        raise SpecError(node.place, "expected one distribution, with its arguments", f"write it like {example}")
    name, place = term.text.casefold(), node.span(term.start, term.start + len(term.text))
    if name in FAMILIES and name not in families:
        kind, other = ("a shock", "`discrete`") if families is SHOCKS else ("a discrete state", "a stage's `shocks`")
        raise SpecError(place, f"`{name}` cannot be {kind}", f"put it under {other}, or use {listed(families, 'or')}")
    if name not in families:
        raise SpecError(place, f"unknown distribution {quoted(term.text)}", suggest(name, families, "distributions"))

    errors = Errors()
    terms = bound_arguments(node, replace(term, text=name), FAMILIES[name], errors)
    arguments: dict[str, Argument] = {}
    for key, part in terms.items():
        with errors.collecting():
            varies = key == "matrix" or (families is SHOCKS and key != "nodes")
            arguments[key] = _argument(
                node, key, part, scope if varies else constants or scope, constants or scope, errors
            )
    errors.check()
    errors.abandon_if_failed()
    _check_lengths(node, terms)
    if name == "uniform" and arguments.get("rule") == "hermite":
        raise SpecError(place, "`rule=hermite` is for normal shocks", "use `legendre` or `equiprobable`")
    return Distribution(name, arguments, text_of(node, term), node.span(term.start, term.end))


def bound_arguments(node: Node, call: Term, family: Family, errors: Errors) -> dict[str, Term]:
    """Each argument's term, by name."""
    name, parts = call.text, call.parts
    if name == "values" and len(parts) == 1 and is_series(parts[0]):
        return {"values": parts[0]}
    if name == "values" and parts and all(part.kind not in ("keyword", "list") for part in parts):
        return {"values": replace(call, kind="list")}
    terms: dict[str, Term] = {}
    for index, part in enumerate(parts):
        place = node.span(part.start, part.end)
        if part.kind != "keyword":
            if index and parts[index - 1].kind == "keyword":
                raise SpecError(
                    place, "this argument needs a name", "write `name=value`; a number takes a decimal point"
                )
            if any(len(group) > 1 for group in family.required):
                groups = ", and ".join(listed(group, "or") for group in family.required)
                raise SpecError(place, f"the arguments of `{name}` need names", f"give {groups}")
            if index >= len(family.arguments):
                raise SpecError(place, f"too many arguments for `{name}`", f"it takes {listed(family.arguments)}")
            terms[family.arguments[index]] = part
        elif part.text in terms:
            errors.add(place, f"the argument `{part.text}` is given twice")
        elif part.text in family.arguments:
            terms[part.text] = part.parts[0]
        else:
            meant = {"sigma": "sd", "std": "sd", "mu": "mean", "n": "nodes", "rho": "persistence"}.get(part.text)
            meant = meant if meant in family.arguments else nearest(part.text, family.arguments)
            hint = f"did you mean `{meant}`?" if meant else f"it takes {listed(family.arguments)}"
            errors.add(replace(place, length=len(part.text)), f"`{name}` has no argument {quoted(part.text)}", hint)
    misnamed, place = errors.failures, node.span(call.start, call.end)
    for group in family.required:
        given = [key for key in group if key in terms]
        if len(given) > 1:
            errors.add(place, f"`{name}` takes {listed(group, 'or')}, not both", _MEANINGS.get(group))
        elif not given and not misnamed:
            errors.add(place, f"`{name}` needs {listed(group, 'or')}", _MEANINGS.get(group))
    return terms


_MEANINGS: Mapping[tuple[str, ...], str] = {
    ("mean", "mu"): "`mean` is the mean of the level, and `mu` that of the log",
    ("sigma", "sd"): "`sigma` is the standard deviation of the log, and `sd` that of the level",
}


def _argument(node: Node, key: str, term: Term, scope: Scope, constants: Scope, errors: Errors) -> Argument:
    def entries(part: Term, example: str) -> tuple[Term, ...]:
        if part.kind != "list" or not part.parts:
            message = f"`{key}` needs a list with at least one entry here"
            raise SpecError(node.span(part.start, part.end), message, f"write it like `{key}={example}`")
        return part.parts

    def row(part: Term, example: str) -> Listing:
        if is_series(part):
            return read_series(node, part, constants)
        read = [errors.attempt(to_expression, node, entry, scope) for entry in entries(part, example)]
        return tuple(filter(None, read))

    if key == "rule":
        word = term.text.casefold()
        if term.kind not in ("name", "text") or word not in RULES:
            message = f"unknown rule {quoted(text_of(node, term))}"
            raise SpecError(node.span(term.start, term.end), message, suggest(word, RULES, "rules"))
        return word
    if key == "matrix":
        example = "[[0.9, 0.1], [0.2, 0.8]]"
        return tuple(row(part, example) for part in entries(term, example))
    if key in ("values", "probs"):
        return row(term, "[0.4, 0.6]")
    if term.kind == "list" or is_series(term):
        hint = "to vary it with age, make the list a parameter"
        raise SpecError(node.span(term.start, term.end), f"`{key}` must be one number, not a list", hint)
    return to_expression(node, term, scope)


def _check_lengths(node: Node, terms: Mapping[str, Term]) -> None:
    lists = [(f"`{key}`", terms[key]) for key in ("probs", "matrix") if key in terms]
    if "matrix" in terms:
        lists += [("this row of `matrix`", row) for row in terms["matrix"].parts]
    for what, term in lists:
        found, expected = len(term.parts), len(terms["values"].parts)
        if found != expected and not (is_series(term) or is_series(terms["values"])):
            raise SpecError(node.span(term.start, term.end), f"{what} has length {found}, but `values` has {expected}")
