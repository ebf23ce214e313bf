"""Flags that give several values for a name."""

from __future__ import annotations

from collections.abc import Sequence

from dsopc.cli.arguments import UsageError, read_argument_number
from dsopc.cli.runs import words


def read_grid(settings: Sequence[str], flag: str, most: int) -> dict[str, list[float]]:
    """Each NAME=1,2,3 or NAME=FIRST:LAST:COUNT, with a count of at most `most`."""
    grid: dict[str, list[float]] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        parts = text.split(":") if ":" in text else words(text)
        if not (name and parts) or text.count(":") not in (0, 2):
            raise UsageError(f"{flag} takes NAME=1,2,3 or NAME=FIRST:LAST:COUNT, not `{setting}`")
        if name in grid:
            raise UsageError(f"{flag} gives {name} twice")
        grid[name] = [read_argument_number(part.strip(), flag) for part in parts]
        if ":" in text:
            first, last, number = grid[name]
            if not (2 <= number <= most and number.is_integer()):
                raise UsageError(f"{flag} {setting}: the third number is a count, from 2 to {most:,}, not a step")
            # Rounded, so that 0.3 is not shown as 0.30000000000000004.
            grid[name] = [float(f"{first + (last - first) * i / (number - 1):.14g}") for i in range(int(number))]
    return grid
