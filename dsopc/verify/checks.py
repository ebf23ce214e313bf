"""All the checks, in order."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from dsopc.compiler import Compiled
from dsopc.emit.module import emit
from dsopc.loading import module_from_source
from dsopc.spec.model import Model
from dsopc.verify.bellman import check_bellman
from dsopc.verify.bounds import check_bounds
from dsopc.verify.direct import PERIODS, check_direct, direct_check
from dsopc.verify.equations import check_equations
from dsopc.verify.euler import check_euler
from dsopc.verify.results import Check, Verification
from dsopc.verify.solved import Solved
from dsopc.verify.states import States
from dsopc.verify.timeline import Timeline

# With several states a default solve aims at this many times the error.
JOINT_ALLOWANCE = 10


def solve(model: Model, module: ModuleType, parameters: Mapping[str, Any], options: Mapping[str, Any]) -> States:
    solution = module.solve(parameters, **options)
    return States(Solved(Timeline(model, parameters), solution), np.random.default_rng(0))


def check_truncated(compiled: Compiled, parameters: Mapping[str, Any], options: Mapping[str, Any]) -> Check:
    """An infinite horizon is the limit of finite ones, so the same equations are solved for a short one."""
    model = replace(compiled.model, ages=range(PERIODS))
    module = module_from_source(model.name, emit(replace(compiled.derivation, model=model)))
    try:
        return check_direct(solve(model, module, parameters, options))
    except module.ModelError as error:
        return replace(direct_check(), where=f"{PERIODS} periods cannot be solved: {error}")


def verify(compiled: Compiled, parameters: Mapping[str, Any] | None = None, **options: Any) -> Verification:
    """`parameters` and `options` are those of `solve`. Its ModelError passes through, unless an equation is wrong."""
    model, module, parameters = compiled.model, compiled.module, parameters or {}
    with np.errstate(all="ignore"):
        try:
            states = solve(model, module, parameters, options)
        except module.ModelError:
            # Bad parameters fail here too, and then the solver's message is the one to give.
            with suppress(ValueError, TypeError):
                equations = check_equations(compiled, Timeline(model, parameters), None)
                if equations.status == "failed":
                    return Verification(model.name, (equations,))
            raise
        with warnings.catch_warnings():
            # A search tries decisions that lead far out.
            warnings.filterwarnings("ignore", ".* is outside the range that was solved for")
            checks = (
                check_equations(compiled, states.solved.timeline, states),
                *check_euler(states),
                *check_bounds(states, module.ModelError),
                *check_bellman(states),
                check_direct(states) if model.ages else check_truncated(compiled, parameters, options),
            )
    allowance = JOINT_ALLOWANCE if any(len(stage.received) > 1 for stage in model.stages) else 1
    return Verification(model.name, tuple(replace(each, threshold=allowance * each.threshold) for each in checks))
