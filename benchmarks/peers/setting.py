"""A peer's numerical choices."""

from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Setting:
    """Each peer reads those that apply to it. `points` and `top` are for assets, and `others` counts its other axes."""

    points: int
    top: float
    others: tuple[int, ...] = ()
    tolerance: float | None = None
    forward_tolerance: float | None = None
    # Points are spaced as this power of an even grid, where the package leaves the spacing to its user.
    power: float = 1
    numba: bool = False
    stored_shocks: bool = False

    def refined(self, factor: float) -> Self:
        """Finer grids, with a stopping rule that keeps up with them."""
        return replace(
            self,
            points=round(self.points * factor),
            others=tuple(round(count * factor) for count in self.others),
            tolerance=self.tolerance and self.tolerance / factor**2,
        )

    def __str__(self) -> str:
        parts = [
            f"{'x'.join(map(str, (self.points, *self.others)))} to {self.top:g}",
            *(f"{each:.0e}".replace("e-0", "e-") for each in (self.tolerance, self.forward_tolerance) if each),
            self.power != 1 and f"power {self.power:g}",
            self.numba and "Numba",
            self.stored_shocks and "stored",
        ]
        return ", ".join(part for part in parts if part)
