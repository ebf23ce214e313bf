"""A module's errors, at their places in its model file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType

from dsopc.spec.errors import Place, SpecError


@contextmanager
def placing_errors(module: ModuleType, places: Mapping[tuple[str, ...], Place], otherwise: Place) -> Iterator[None]:
    """Turn the module's ModelError into a SpecError."""
    try:
        yield
    except module.ModelError as error:
        # A parameter that the file lacks was named by the caller, so no line is to blame.
        path = () if error.place == ("parameters",) else error.place
        known = [path[:length] for length in range(len(path), 0, -1) if path[:length] in places]
        raise SpecError(places[known[0]] if known else otherwise, str(error)) from None


def check_module(module: ModuleType, solvable: bool) -> None:
    """Without `solvable`, a horizon with no solution passes, since other parameters may give it one."""
    try:
        module.check_model(module.BLUEPRINT)
    except module.ModelError as error:
        if solvable or error.place != ("horizon",):
            raise
