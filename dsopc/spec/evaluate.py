"""The numerical value of an expression, by a walk over its tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from dsopc.spec import functions as fn
from dsopc.spec.model import Model, Parameter


def _crra(x: Any, rho: Any) -> Any:
    return np.where(rho == 1, np.log(x), np.power(x, 1 - rho) / (1 - rho))


OPERATIONS: Mapping[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: reduce(np.add, terms),
    sp.Mul: lambda *factors: reduce(np.multiply, factors),
    sp.Pow: np.power,
    sp.exp: np.exp,
    sp.log: np.log,
    fn.Crra: _crra,
    fn.Less: np.less,
    fn.LessEqual: np.less_equal,
    fn.Equal: np.equal,
    fn.Both: np.logical_and,
    fn.Either: np.logical_or,
    fn.Negation: np.logical_not,
    fn.Where: np.where,
    fn.Minimum: np.minimum,
    fn.Maximum: np.maximum,
    fn.Absolute: np.abs,
}


def evaluate(expr: sp.Expr, values: Mapping[str, Any]) -> Any:
    """A float, or an array if any value is one. Keys are symbol names. What is undefined is NaN, without a warning."""
    with np.errstate(all="ignore"):
        result = _walk(sp.S(expr) if isinstance(expr, int | float) else expr, values)
    return float(result) if result.ndim == 0 else result


def _walk(expr: sp.Expr, values: Mapping[str, Any]) -> np.ndarray:
    if expr.is_Symbol:
        value = values[expr.name]
    elif expr.is_Rational:
        try:
            value = expr.p / expr.q
        except OverflowError:
            value = math.inf if expr.p > 0 else -math.inf
    elif expr.is_Atom:
        value = float(expr) if expr.is_extended_real else math.nan
    else:
        value = OPERATIONS[expr.func](*(_walk(argument, values) for argument in expr.args))
    return np.asarray(value, dtype=float)


def parameter_values(source: Model | Mapping[str, Parameter], ages: range | None = None) -> dict[str, Any]:
    """Each parameter as a float, or as an array over `ages` if it varies. A model's own ages are the default."""
    if isinstance(source, Model):
        return parameter_values(source.parameters, source.ages if ages is None else ages)
    values: dict[str, Any] = {} if ages is None else {"age": np.array(ages, dtype=float)}
    for name, parameter in source.items():
        expression = parameter.expression
        values[name] = np.array(parameter.by_age) if expression is None else evaluate(expression.value, values)
    return {name: values[name] for name in source}
