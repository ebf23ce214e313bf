"""Errors in a model file, with their place."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    file: str
    line: int = 1
    column: int = 1
    length: int = 1
    source: str = ""  # the line's text


class SpecError(ValueError):
    """A model file, or a data file that it names, cannot be used."""

    def __init__(self, place: Place, message: str, hint: str | None = None) -> None:
        super().__init__(f"{place.file}:{place.line}:{place.column}: {message}" + (f"\n  help: {hint}" if hint else ""))
