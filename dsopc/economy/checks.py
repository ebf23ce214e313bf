"""Checks of a caller's settings before any solve, so that a mistake is not taken for a trial with no solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dsopc.compiler import Compiled
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.model.variables import find_variable, variable_names
from dsopc.spec.errors import Place, SpecError


def check_settings(
    compiled: Compiled, parameters: Mapping[str, Any] | None, options: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Gives every parameter's value."""
    module = compiled.module
    with compiled.placing_errors():
        given = {name: value for name, value in options.items() if name not in ("start", "progress")}
        module.read_options(module.BLUEPRINT.solver, given)
        if options.get("start") is not None:
            module.solved_model(module.BLUEPRINT, options["start"])
        return module.read_parameters(module.BLUEPRINT, parameters).parameters


def check_variable(compiled: Compiled, name: str, place: Place, control: bool = False) -> None:
    controls = [each for stage in compiled.model.stages for each in stage.controls]
    if control and name not in controls:
        raise SpecError(place, str(unknown("continuous control", name, controls)))
    try:
        find_variable(variable_names(compiled.module.BLUEPRINT), name)
    except ModelError as error:
        raise SpecError(place, str(error)) from None
