"""Solving and simulating at one trial value, in whichever process is asked."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dsopc.estimation.degrees import Degrees, variable_degrees
from dsopc.estimation.settings import SettingError, check_names, count, simulated_ages
from dsopc.loading import module_from_source
from dsopc.spec.errors import SpecError
from dsopc.spec.limits import MAX_AGENTS
from dsopc.spec.spellings import respelt

if TYPE_CHECKING:
    from dsopc.compiler import Compiled

_module = lru_cache(maxsize=4)(module_from_source)
# The filters of `warnings` belong to the process, and a Dask worker may run tasks in several threads.
_one_at_a_time = threading.Lock()


class NoSolution(Exception):
    """The model cannot be solved or simulated at a trial value."""


@dataclass(frozen=True)
class Simulator:
    """A model and its settings, as plain data. No trial starts from another's solution, so order cannot matter."""

    name: str
    source: str
    parameters: Mapping[str, Any]
    options: Mapping[str, Any]
    agents: int | None
    seed: int
    horizon: range
    degrees: Degrees

    @classmethod
    def of(
        cls,
        compiled: Compiled,
        parameters: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        agents: int | None,
        seed: int | None,
        keywords: Sequence[str] = (),
    ) -> Simulator:
        """`keywords` are the caller's own, which an unknown option may be a misspelling of."""
        model = compiled.model
        given = _checked_parameters(compiled, {} if parameters is None else parameters)
        _check_options(compiled, options, keywords)
        agents = None if agents is None else count("agents", agents, 1, MAX_AGENTS)
        seed = count("seed", (model.simulation.seed or 0) if seed is None else seed, 0, 2**63)
        return cls(
            model.name, compiled.source, given, options, agents, seed, simulated_ages(model), variable_degrees(compiled)
        )

    @property
    def module(self) -> ModuleType:
        return _module(self.name, self.source)

    @contextmanager
    def noting(self) -> Iterator[list[str]]:
        """A list that holds the model's warnings once the block ends."""
        doubts: list[str] = []
        with _one_at_a_time, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", self.module.AccuracyWarning)
            yield doubts
        doubts += dict.fromkeys(str(each.message) for each in caught if each.category is self.module.AccuracyWarning)

    def solve(self, trial: Mapping[str, float]) -> Any:
        with self.failing():
            return self.module.solve({**self.parameters, **trial}, **self.options)

    def simulate(self, solution: Any, keep: Sequence[str] | None, last_age: int) -> Any:
        with self.failing():
            periods = last_age - self.horizon[0] + 1
            return self.module.simulate(solution, self.agents, self.seed, periods=periods, keep=keep)

    @contextmanager
    def failing(self) -> Iterator[None]:
        try:
            yield
        except self.module.ModelError as error:
            raise NoSolution(str(error)) from None


def _checked_parameters(compiled: Compiled, parameters: Mapping[str, Any]) -> dict[str, Any]:
    from dsopc.runtime.model.calibration import read_parameter

    if not isinstance(parameters, Mapping):
        raise SettingError(f"parameters must be a mapping such as {{'rho': 3}}, not {type(parameters).__name__}")
    parameters = {respelt(name, compiled.model.parameters): value for name, value in parameters.items()}
    check_names("parameter", parameters, compiled.model.parameters)
    checked = {}
    for name, value in parameters.items():
        try:
            checked[name] = read_parameter(name, value, compiled.model.ages).tolist()
        except ValueError as error:
            raise SettingError(str(error)) from None
    return checked


def _check_options(compiled: Compiled, options: Mapping[str, Any], keywords: Sequence[str]) -> None:
    from dsopc.runtime.model.options import Options, read_options

    blueprint, start = compiled.module.BLUEPRINT, options.get("start")
    check_names("option", options, [*Options._fields[:-1], "start", "progress", *keywords])
    if start is not None and getattr(getattr(start, "_blueprint", None), "fingerprint", None) != blueprint.fingerprint:
        raise SettingError("start must be a solution of this model; a free parameter's start goes in `parameters`")
    try:
        read_options(blueprint.solver, {name: each for name, each in options.items() if name in Options._fields})
    except ValueError as error:
        if (keys := getattr(error, "place", ())) and keys in compiled.model.places and keys[-1] not in options:
            raise SpecError(compiled.model.places[keys], str(error)) from None
        raise SettingError(str(error)) from None


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
