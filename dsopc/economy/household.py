"""A model's population as a map from some parameters to some aggregates: at rest, along a path, and to first order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsopc.compiler import Compiled
from dsopc.economy.checks import check_settings, check_variable
from dsopc.spec.errors import SpecError, suggest

# A caller goes back and forth between a few steady states, and each holds its policies along a path.
KEPT_STEADY_STATES = 4


class SteadyState(NamedTuple):
    solution: Any
    aggregates: dict[str, float]
    jacobians: dict[tuple[str, int], dict[str, np.ndarray]]  # by input and length, and then by output


class Household:
    def __init__(
        self,
        compiled: Compiled,
        inputs: Iterable[str] | str,
        outputs: Mapping[str, str],
        parameters: Mapping[str, Any] | None,
        options: Mapping[str, Any],
    ) -> None:
        known, place = check_settings(compiled, parameters, options), compiled.model.place
        self.inputs = list(dict.fromkeys([inputs] if isinstance(inputs, str) else inputs))
        named = isinstance(outputs, Mapping) and all(isinstance(each, str) for pair in outputs.items() for each in pair)
        if not named or not outputs:
            raise SpecError(place, "`outputs` must map names to variables", 'write `outputs={"C": "c", "A": "a"}`')
        for name in self.inputs:
            if name not in known:
                hint = suggest(str(name), known, "parameters")
                raise SpecError(place, f"the input `{name}` is not a parameter", hint)
            if name in outputs or name in (parameters or {}):
                other = "an output" if name in outputs else "in `parameters`"
                raise SpecError(place, f"`{name}` is an input, so it cannot be {other} too")
        for variable in outputs.values():
            check_variable(compiled, variable, place)
        self.compiled, self.module, self.outputs = compiled, compiled.module, dict(outputs)
        self.parameters, self.options = dict(parameters or {}), dict(options)
        self.solved = lru_cache(KEPT_STEADY_STATES)(self.solve)

    def __deepcopy__(self, memo: dict[int, Any]) -> Household:
        # Renamed copies of a block share what was solved.
        return self

    def solve(self, *values: float) -> SteadyState:
        # No warm start: the caller's root-finder needs the same answer whenever it asks the same question.
        solution = self.module.solve(self.parameters | dict(zip(self.inputs, values, strict=True)), **self.options)
        population = self.module.stationary(solution)
        return SteadyState(solution, {name: population.aggregate(each) for name, each in self.outputs.items()}, {})

    def steady_state(self, values: Any) -> SteadyState:
        """`values` has each input's value under its name."""
        for name in self.inputs:
            if np.ndim(values[name]):
                raise SpecError(self.compiled.model.place, f"in a steady state the input `{name}` must be one number")
        with self.compiled.placing_errors():
            return self.solved(*[float(values[name]) for name in self.inputs])

    def jacobians(self, values: Any, inputs: Sequence[str], periods: int) -> dict[str, dict[str, np.ndarray]]:
        """By output and input."""
        steady = self.steady_state(values)
        if missing := [name for name in inputs if (name, periods) not in steady.jacobians]:
            with self.compiled.placing_errors():
                found = self.module.jacobian(steady.solution, missing, [*self.outputs.values()], periods)
            for name in missing:
                steady.jacobians[name, periods] = {label: found[each][name] for label, each in self.outputs.items()}
        return {
            label: {name: steady.jacobians[name, periods][label].copy() for name in inputs} for label in self.outputs
        }

    def responses(self, values: Any, deviations: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The outputs' deviations from the steady state, given those of some inputs."""
        steady = self.steady_state(values)
        paths = {name: float(values[name]) + np.asarray(each, float) for name, each in deviations.items()}
        with self.compiled.placing_errors():
            found = self.module.transition_path(steady.solution, paths, [*self.outputs.values()])
        return {label: found[each] - steady.aggregates[label] for label, each in self.outputs.items()}
