"""How variables and formulas scale with the `normalize` state: a ratio has degree 0, and a level degree 1.

None stands for no known degree, as with `log(c)`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dsopc.estimation.formulas import CONDITIONS
from dsopc.spec.syntax import Term

if TYPE_CHECKING:
    from dsopc.compiler import Compiled

Degrees = Mapping[str, float | None]


def variable_degrees(compiled: Compiled) -> Degrees:
    """Of the variables that are not ratios, by every name that they have."""
    model, found = compiled.model, dict[str, set[float | None]]()
    scaled = {stage.name: stage.scaled for stage in compiled.module.BLUEPRINT.stages}
    for stage in model.stages if model.normalize else ():
        levels = {*scaled[stage.name], f"{model.normalize}", f"{model.normalize}'"}
        own = {name: _let_degree(each.value, levels) for name, each in stage.lets.items()}
        for name, degree in (own | dict.fromkeys(levels, 1.0)).items():
            for alias in (name.rstrip("'"), f"{stage.name}.{name}", f"{stage.name}.{name}".rstrip("'")):
                found.setdefault(alias, set()).add(degree)
    return {name: next(iter(each)) if len(each) == 1 else None for name, each in sorted(found.items()) if each != {0}}


def _let_degree(value: Any, levels: set[str]) -> float | None:
    from dsopc.derive.normalize import Homogeneity, Inhomogeneous

    try:
        degree = Homogeneity({each for each in value.free_symbols if each.name in levels}, {}).degree(value)
    except Inhomogeneous:
        return None
    return 0.0 if degree is None else float(degree) if degree.is_number else None


def degree_of(term: Term, degrees: Degrees) -> float | None:
    if term.kind == "name":
        return degrees.get(term.text, 0.0)
    parts: list[Any] = [degree_of(part, degrees) for part in term.parts]
    if None in parts:
        return None
    if not any(parts):
        return 0.0
    match term.kind, term.text:
        case "product", _:
            return sum(-each if sign == "/" else each for sign, each in zip(("*", *term.signs), parts, strict=True))
        case "power", _ if term.parts[1].kind == "number":
            return parts[0] * float(term.parts[1].text)
        case "call", "sqrt":
            return parts[0] / 2
        case "call", "where" if not parts[0]:
            return _common(term.parts[1:], parts[1:])
        case ("sum" | "negative", _) | ("call", "abs" | "min" | "max"):
            return _common(term.parts, parts)
        case "compare", _ if _common(term.parts, parts) is not None:
            return 0.0
    return None


def _common(terms: tuple[Term, ...], degrees: list[float]) -> float | None:
    """Zero has every degree."""
    found = {each for term, each in zip(terms, degrees, strict=True) if term.kind != "number" or float(term.text)}
    return found.pop() if len(found) == 1 else None


def thin_tailed(term: Term, degrees: Degrees) -> bool:
    """Whether levels enter only by conditions and logs, so that their fat tail does not reach the result."""
    if degree_of(term, degrees) == 0 or term.kind in CONDITIONS or (term.kind, term.text) == ("call", "log"):
        return True
    if term.kind == "name" or term.text == "exp" or (term.kind == "power" and term.parts[1].kind != "number"):
        return False
    return all(thin_tailed(part, degrees) for part in term.parts)
