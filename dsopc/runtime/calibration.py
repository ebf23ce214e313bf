"""Parameter values by age, and the calling of a model's formulas with them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, ModelError, unknown
from dsopc.runtime.blueprint import Blueprint, Formula


class Calibration:
    def __init__(self, blueprint: Blueprint, overrides: Mapping[str, Any] | None) -> None:
        if not isinstance(overrides, (Mapping, type(None))):
            raise ModelError(f"parameters must be a mapping such as {{'rho': 3}}, not {type(overrides).__name__}")
        self.blueprint = blueprint
        self.overrides = dict(overrides or {})
        self.parameters: dict[str, Array] = {}
        blueprint.calibrate(self.given)
        for name in self.overrides:
            if name not in self.parameters:
                raise ModelError(str(unknown("parameter", name, self.parameters)), ("parameters",))
        self.varying = [name for name, value in self.parameters.items() if value.ndim]
        self.names: dict[Formula, list[str]] = {}
        self.results: dict[Any, Any] = {}

    def given(self, name: str, default: Any) -> Array:
        """One parameter: the caller's value, or else the file's."""
        value, ages, place = self.overrides.get(name, default), self.blueprint.ages, ("parameters", name)
        try:
            array = np.array(value, float)
        except (TypeError, ValueError):
            raise ModelError(
                f"parameter {name!r} must be a number, or one for each age, not {value!r}", place
            ) from None
        if array.ndim and (ages is None or array.shape != (len(ages),)):
            wanted = "a number" if ages is None else f"a number, or {len(ages)} of them (ages {ages[0]} to {ages[-1]})"
            raise ModelError(f"parameter {name!r} must be {wanted}; found {array.size} values", place)
        if not np.isfinite(array).all():
            raise ModelError(f"parameter {name!r} is {array[~np.isfinite(array)][0]}; it must be finite", place)
        self.parameters[name] = array[()]
        return array[()]

    def at(self, age: int | None) -> dict[str, Any]:
        """The parameters of one age."""
        if age is None or self.blueprint.ages is None:
            return self.parameters
        index = age - self.blueprint.ages[0]
        parameters = self.parameters.copy()
        parameters["age"] = np.float64(age)
        for name in self.varying:
            parameters[name] = parameters[name][index]
        return parameters

    def arguments(self, formula: Formula) -> list[str]:
        if formula not in self.names:
            code, spelling = formula.__code__, self.blueprint.spelling
            self.names[formula] = [spelling.get(name, name) for name in code.co_varnames[: code.co_argcount]]
        return self.names[formula]

    def call(self, formula: Formula, values: Mapping[str, Any]) -> Any:
        return formula(*[values[name] for name in self.arguments(formula)])

    def once(self, formula: Formula, parameters: Mapping[str, Any], *place: str) -> Any:
        """A formula in parameters alone. Ages with equal arguments share one result, and what is built from it."""
        key = (formula, *[parameters[name] for name in self.arguments(formula)])
        if key not in self.results:
            try:
                self.results[key] = formula(*key[1:])
            except ModelError as error:
                age = f" at age {parameters['age']:g}" if "age" in parameters and self.varying else ""
                raise ModelError(f"{place[-1]}{age}: {error}", place) from None
        return self.results[key]
