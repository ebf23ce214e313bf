"""Parameter values by age, and the calling of a model's formulas with them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, ModelError, everywhere, filled, unknown
from dsopc.runtime.blueprint import Blueprint, Formula, Stage


@lru_cache(maxsize=256)
def remembered(formula: Formula, *arguments: float) -> Any:
    """A distribution is built once, for all the ages and all the trials of an estimation that share it."""
    return formula(*arguments)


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
        self.names: dict[int, list[str]] = {}
        self.shared: dict[Any, Any] = {}  # between the ages of one solve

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
        if not (everywhere(np.isfinite(array)) if array.ndim else math.isfinite(array)):
            raise ModelError(f"parameter {name!r} is {array[~np.isfinite(array)][0]}; it must be finite", place)
        self.parameters[name] = found = array[()]
        return found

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

    def arguments(self, formula: Formula) -> Sequence[str]:
        code, spelling = formula.__code__, self.blueprint.spelling
        names = code.co_varnames[: code.co_argcount]
        return [spelling.get(name, name) for name in names] if spelling else names

    def varying_in(self, stage: Stage) -> list[str]:
        """The parameters that a stage's steps read, and that differ between ages."""
        if id(stage) not in self.names:
            plans = [each.equations for plan in stage.steps for each in (plan, plan.otherwise) if each is not None]
            rest = [
                each for part in (stage.observes, stage.choices, stage.shocks, stage.sets) for each in part.values()
            ]
            self.names[id(stage)] = self.varying_among([*plans, *rest])
        return self.names[id(stage)]

    def varying_among(self, formulas: list[Formula]) -> list[str]:
        used = {name for formula in formulas for name in self.arguments(formula)}
        return [name for name in (*self.varying, "age") if name in used]

    def by_age(self, formula: Formula) -> Array:
        """A formula in parameters alone, at all the ages of a finite horizon."""
        ages = self.profile("age")
        return filled(self.call(formula, {**self.parameters, "age": ages}), ages.shape)

    def profile(self, name: str) -> Array:
        ages: Any = self.blueprint.ages
        return np.arange(ages[0], ages[-1] + 1.0) if name == "age" else self.parameters[name]

    def signatures(self) -> list[tuple[float, ...]]:
        """For each age of a finite horizon, all that sets its equations apart from those of another."""
        blueprint = self.blueprint
        names = {name for stage in blueprint.stages for name in self.varying_in(stage)}
        columns = [self.profile(name) for name in names.union(self.varying_among([*blueprint.discrete.values()]))]
        columns += [self.by_age(stage.when) for stage in blueprint.stages if stage.when is not None]
        last = self.profile("age")
        return list(zip(*[column.tolist() for column in (*columns, last == last[-1])], strict=True))

    def call(self, formula: Formula, values: Mapping[str, Any]) -> Any:
        return formula(*map(values.__getitem__, self.arguments(formula)))

    def once(self, formula: Formula, parameters: Mapping[str, Any], *place: str) -> Any:
        """A formula in parameters alone. Equal arguments share one result, and what is built from it."""
        try:
            return remembered(formula, *map(parameters.__getitem__, self.arguments(formula)))
        except ModelError as error:
            age = f" at age {parameters['age']:g}" if "age" in parameters and self.varying else ""
            raise ModelError(f"{place[-1]}{age}: {error}", place) from None
