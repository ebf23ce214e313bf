"""The derivatives from which Newton steps on several states or controls are made, against finite differences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.differences import derivative


def jet_errors(equations: Any, variables: Sequence[Array]) -> Iterator[tuple[str, Array]]:
    """By name, each derivative's distance from the difference of the one before. `variables`: states, then controls."""
    claimed, controls = equations.jets(*variables), range(equations.states, len(variables))

    def error(name: str, place: int) -> tuple[str, Array]:
        def along(x: Array) -> Array:
            return equations.jets(*variables[:place], x, *variables[place + 1 :]).get(name, 0.0) + 0 * x

        x, derived = variables[place], f"{name}_{place}"
        # One that is left out is 0. None is used outside the domain of its function.
        inside = np.isfinite(claimed[name.partition("_")[0]])
        return f"`{derived}`", np.where(inside, derivative(along, x, np.abs(x)).distance(claimed.get(derived, 0.0)), 0)

    for name in [name for name in claimed if "_" not in name]:
        # A constraint that no control enters has no multiplier, and so needs no derivative.
        priced = not name.startswith("slack") or any(f"{name}_{place}" in claimed for place in controls)
        yield from (error(name, place) for place in (range(len(variables)) if priced else controls))
        yield from (error(f"{name}_{i}", j) for j in controls for i in range(j + 1) if priced)
