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

from dsopc.estimation.settings import check_names, count, simulated_ages
from dsopc.loading import module_from_source
from dsopc.spec.limits import MAX_AGENTS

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

    @classmethod
    def of(
        cls,
        compiled: Compiled,
        parameters: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        agents: int | None,
        seed: int | None,
    ) -> Simulator:
        model = compiled.model
        check_names("parameter", parameters or {}, model.parameters)
        agents = None if agents is None else count("agents", agents, 1, MAX_AGENTS)
        seed = count("seed", (model.simulation.seed or 0) if seed is None else seed, 0, 2**63)
        return cls(model.name, compiled.source, dict(parameters or {}), options, agents, seed, simulated_ages(model))

    @property
    def module(self) -> ModuleType:
        return _module(self.name, self.source)

    def solve(self, trial: Mapping[str, float]) -> tuple[Any, list[str]]:
        """The solution, and the solver's warnings."""
        with _one_at_a_time, self.failing(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", self.module.AccuracyWarning)
            solution = self.module.solve({**self.parameters, **trial}, **self.options)
        return solution, [str(each.message) for each in caught if each.category is self.module.AccuracyWarning]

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


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
