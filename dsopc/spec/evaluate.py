"""The numerical value of an expression, by a walk over its tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from dsopc.runtime.model import chains, quadrature, series
from dsopc.runtime.model.errors import ModelError
from dsopc.spec import functions as fn
from dsopc.spec.errors import SpecError
from dsopc.spec.model import Argument, Distribution, Expression, Model, Parameter, Series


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


def argument_value(argument: Argument, values: Mapping[str, Any]) -> Any:
    if isinstance(argument, Series):
        return getattr(series, argument.function)(*argument_value(argument.arguments, values))
    if isinstance(argument, tuple):
        return [argument_value(each, values) for each in argument]
    return argument if isinstance(argument, str) else evaluate(argument.value, values)


def discretised(distribution: Distribution, values: Mapping[str, Any]) -> Any:
    """A shock's nodes, or a discrete state's chain."""
    family = "listed_states" if distribution.family == "values" else distribution.family
    build = getattr(quadrature, family, None) or getattr(chains, family)
    return build(**{name: argument_value(argument, values) for name, argument in distribution.arguments.items()})


def long_run_value(expression: Expression, over: Mapping[str, Distribution], values: Mapping[str, Any]) -> Any:
    used = {each.name for each in expression.value.free_symbols}.union(*[each.names for each in over.values()])
    names = [name for name in values if name in used]

    def at_one_age(*numbers: float) -> float:
        known = dict(zip(names, numbers, strict=True))
        try:
            found = [discretised(each, known) for each in over.values()]
        except ModelError as error:
            raise SpecError(expression.place, f"this has no long run: {error}") from None
        return chains.long_run(
            lambda *nodes: evaluate(expression.value, known | dict(zip(over, nodes, strict=True))), *found
        )

    return series.at_each_age(at_one_age, *map(values.get, names))


def parameter_values(
    source: Model | Mapping[str, Parameter], ages: range | None = None, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Each parameter as a float, or as an array over `ages` if it varies. A model's own ages are the default."""
    if isinstance(source, Model):
        return parameter_values(source.parameters, source.ages if ages is None else ages, overrides)
    values: dict[str, Any] = {} if ages is None else {"age": np.array(ages, dtype=float)}
    for name, parameter in source.items():
        if overrides and name in overrides:
            values[name] = np.array(overrides[name], float)[()]
        elif (expression := parameter.expression) is None:
            values[name] = np.array(parameter.by_age)
        else:
            values[name] = (
                long_run_value(expression, parameter.over, values)
                if parameter.over
                else evaluate(expression.value, values)
            )
    return {name: values[name] for name in source}
