"""Where agents are, from a small simulation. Unlike a population on a grid, that is quick for every model."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from dsopc.runtime.model.blueprint import Stage

AGENTS = 300
# On an infinite horizon: the usual number, and that for a population whose mean is still moving by this share.
PERIODS, MORE_PERIODS, DRIFT = 80, 400, 0.15
# An age with fewer survivors than this borrows those of the nearest age that has enough.
FEWEST = 20


class Crowd:
    """The states of those who reach some stages. It is empty if the file's initial states are not feasible."""

    def __init__(self, solution: Any, stages: Sequence[Stage]) -> None:
        self.solution, self.model, self.stages = solution, solution._blueprint, stages
        self.states = self.simulated(len(self.model.ages or range(PERIODS)))
        # Where each stage is solved as a whole, a long simulation would take longer than the solve.
        if self.model.ages is None and not solution._solved.horizon.general and self.drifts():
            self.states = self.simulated(MORE_PERIODS) or self.states

    def simulated(self, periods: int) -> dict[tuple[str, str], np.ndarray]:
        """By stage and state, periods by agents. With `normalize`, they are ratios where the solver's are."""
        model, unit = self.model, self.model.normalize
        places = [(stage, name) for stage in self.stages for name in (*stage.received, *model.discrete)]
        names = [f"{stage.name}.{name}" for stage, name in places]
        names += [f"{stage.name}.{unit}" for stage in self.stages if unit]
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # Nobody asked for this simulation, and it only looks for a range.
                warnings.simplefilter("ignore", model.namespace["AccuracyWarning"])
                panel = model.namespace["simulate"](self.solution, AGENTS, 0, periods=periods, keep=names)
                return {
                    (stage.name, name): panel[f"{stage.name}.{name}"]
                    / (panel[f"{stage.name}.{unit}"] if name in stage.scaled else 1.0)
                    for stage, name in places
                }
        except model.namespace["ModelError"]:
            return {}

    def drifts(self) -> bool:
        for (_, name), values in self.states.items():
            if name not in self.model.discrete and np.isfinite(values).all():
                *_, before, last = np.split(values, 4)
                if abs(last.mean() - before.mean()) > DRIFT * np.abs(last).mean():
                    return True
        return False

    def alive(self, stage: Stage, age: int) -> float:
        """The share who reach a stage at an age; 1 if that is not known."""
        rows = [values[age - self.model.ages[0]] for (name, _), values in self.states.items() if name == stage.name]
        return float(np.isfinite(rows[0]).mean()) if rows else 1.0

    def rows(self, stage: Stage, name: str, age: int | None, settled: bool = False) -> np.ndarray:
        """Periods by agents, with NaN for the dead. `settled` leaves out an infinite horizon's early periods."""
        values = self.states.get((stage.name, name), np.zeros((0, AGENTS)))
        if age is None or not len(values):
            return values[len(values) // 2 :] if settled and self.model.ages is None else values
        enough = np.flatnonzero(np.isfinite(values).sum(1) >= FEWEST)
        return values[enough[[np.abs(enough + self.model.ages[0] - age).argmin()]]] if len(enough) else values

    def values(self, stage: Stage, name: str, age: int | None, settled: bool = False) -> np.ndarray:
        found = self.rows(stage, name, age, settled)
        return found[np.isfinite(found)]
