"""What a check reports: the worst of its measurements, and where that was."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array


@dataclass
class Check:
    name: str
    measures: str
    threshold: float
    worst: float = 0.0
    points: int = 0
    where: str = ""  # the worst point, or why the check does not apply

    def record(self, errors: Array, label: str, points: Mapping[str, Array]) -> None:
        """Take in one error for each of some points. One that is NaN counts as infinite."""
        errors = np.where(np.isnan(errors), np.inf, errors)
        if errors.size and (not self.points or errors.max() > self.worst):
            at = errors.argmax()
            self.worst = float(errors[at])
            self.where = ", ".join([label, *(f"{name}={values[at]:.8g}" for name, values in points.items() if name)])
        self.points += errors.size

    @property
    def status(self) -> str:
        return "skipped" if not self.points else "ok" if self.worst <= self.threshold else "failed"

    def as_dict(self) -> dict[str, Any]:
        return {**vars(self), "status": self.status}


@dataclass(frozen=True)
class Verification:
    model: str
    checks: tuple[Check, ...]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.status == "failed"]

    def as_dict(self) -> dict[str, Any]:
        return {"model": self.model, "passed": not self.failures, "checks": [check.as_dict() for check in self.checks]}
