"""What the benchmark needs of a peer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

Parameters = Mapping[str, Any]
Policy = Callable[..., np.ndarray]


@dataclass(frozen=True)
class Setting:
    """A peer's numerical choices. Each peer reads those that apply to it."""

    points: int
    top: float
    tolerance: float | None = None
    shares: int | None = None
    numba: bool = False
    stored_shocks: bool = False

    def refined(self, factor: float) -> Self:
        """Finer grids, with a stopping rule that keeps up with them."""
        return replace(
            self,
            points=round(self.points * factor),
            shares=self.shares and round(self.shares * factor),
            tolerance=self.tolerance and self.tolerance / factor**2,
        )

    def __str__(self) -> str:
        parts = [
            f"{self.points} points to {self.top:g}",
            self.shares and f"{self.shares} shares",
            self.tolerance and f"tolerance {self.tolerance:.0e}",
            self.stored_shocks and "stored shocks",
        ]
        return ", ".join(part for part in parts if part)


class Peer(Protocol):
    """Construction is not timed; `run` is."""

    name: str

    def run(self) -> object: ...

    def policy(self, control: str, age: int | None) -> Policy: ...
