"""Parameter values by age, and the calling of a model's formulas with them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.blueprint import Blueprint, Formula, Stage
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.numerics.arrays import Array, everywhere, filled

# A life cycle has a few distributions at each of a hundred ages.
MOST_DISTRIBUTIONS = 256


@lru_cache(maxsize=MOST_DISTRIBUTIONS)
def remembered(formula: Formula, *arguments: float) -> Any:
    """A distribution is built once, for all the ages and all the trials of an estimation that share it."""
    return formula(*arguments)


class Calibration(NamedTuple):
    blueprint: Blueprint
    parameters: Mapping[str, Array]
    overridden: tuple[str, ...]
    varying: tuple[str, ...]  # the parameters that differ between ages

    def at(self, age: int | None) -> Mapping[str, Any]:
        """The parameters of one age."""
        if age is None or self.blueprint.ages is None:
            return self.parameters
        index, parameters = age - self.blueprint.ages[0], {**self.parameters, "age": np.float64(age)}
        for name in self.varying:
            parameters[name] = parameters[name][index]
        return parameters

    def arguments(self, formula: Formula) -> Sequence[str]:
        code, spelling = formula.__code__, self.blueprint.spelling
        names = code.co_varnames[: code.co_argcount]
        return [spelling.get(name, name) for name in names] if spelling else names

    def varying_among(self, formulas: Iterable[Formula]) -> list[str]:
        used = {name for formula in formulas for name in self.arguments(formula)}
        return [name for name in (*self.varying, "age") if name in used]

    def varying_in(self, stage: Stage) -> list[str]:
        """The parameters that a stage's steps read, and that differ between ages."""
        plans = [each.equations for plan in (*stage.steps, stage.general) for each in (plan, plan.otherwise) if each]
        plans += [matrix for name, matrix in self.blueprint.matrices.items() if name in stage.advances]
        rest = [each for part in (stage.observes, stage.choices, stage.shocks, stage.sets) for each in part.values()]
        return self.varying_among([*plans, *rest])

    def profile(self, name: str) -> Array:
        ages: Any = self.blueprint.ages
        return np.arange(ages[0], ages[-1] + 1.0) if name == "age" else self.parameters[name]

    def by_age(self, formula: Formula) -> Array:
        """A formula in parameters alone, at all the ages of a finite horizon."""
        ages = self.profile("age")
        return filled(self.call(formula, {**self.parameters, "age": ages}), ages.shape)

    def signatures(self) -> list[tuple[float, ...]]:
        """For each age of a finite horizon, all that sets its equations apart from those of another."""
        blueprint = self.blueprint
        names = {name for stage in blueprint.stages for name in self.varying_in(stage)}
        columns = [self.profile(name) for name in names.union(self.varying_among(blueprint.discrete.values()))]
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

    def each_once(self, formulas: Mapping[str, Formula], parameters: Mapping[str, Any], *place: str) -> dict[str, Any]:
        return {name: self.once(each, parameters, *place, name) for name, each in formulas.items()} if formulas else {}


def read_parameter(name: str, value: Any, ages: range | None) -> Array:
    place = ("parameters", name)
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        raise ModelError(f"parameter {name!r} must be a number, or one for each age, not {value!r}", place) from None
    if array.ndim > 1 and array.size == max(array.shape):
        array = array.ravel() if array.size > 1 else array.reshape(())  # a table of one column or row is a profile
    if array.ndim and (ages is None or array.shape != (len(ages),)):
        wanted = "a number" if ages is None else f"a number, or {len(ages)} of them (ages {ages[0]} to {ages[-1]})"
        found = f"{array.size} values" if array.ndim == 1 else f"a table of {' by '.join(map(str, array.shape))}"
        raise ModelError(f"parameter {name!r} must be {wanted}; found {found}", place)
    if not (everywhere(np.isfinite(array)) if array.ndim else math.isfinite(array)):
        raise ModelError(f"parameter {name!r} is {array[~np.isfinite(array)][0]}; it must be finite", place)
    return array[()]


def own_spelling(name: Any, known: Iterable[str]) -> Any:
    """A caller's name as the model spells it: the micro sign and mu, say, are one letter."""
    from unicodedata import normalize

    return next((each for each in known if normalize("NFKC", each) == normalize("NFKC", str(name))), name)


def read_parameters(blueprint: Blueprint, overrides: Mapping[str, Any] | None) -> Calibration:
    """The caller's values over the file's."""
    if not isinstance(overrides, (Mapping, type(None))):
        raise ModelError(f"parameters must be a mapping such as {{'rho': 3}}, not {type(overrides).__name__}")
    chosen, parameters = dict(overrides or {}), {}

    def given(name: str, default: Any) -> Array:
        parameters[name] = read_parameter(name, chosen.get(name, default), blueprint.ages)
        return parameters[name]

    blueprint.calibrate(given)
    for name in chosen:
        if name not in parameters:
            if (own := own_spelling(name, parameters)) in parameters and own not in chosen:
                return read_parameters(blueprint, {own if key == name else key: chosen[key] for key in chosen})
            raise ModelError(str(unknown("parameter", name, parameters)), ("parameters",))
    return Calibration(
        blueprint, parameters, tuple(chosen), tuple(name for name in parameters if parameters[name].ndim)
    )
