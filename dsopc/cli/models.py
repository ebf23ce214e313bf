"""Compiling several model files, with every check that needs no solving."""

from __future__ import annotations

from collections.abc import Sequence

from dsopc.compiler import Compiled, compile_model, try_out
from dsopc.estimation.design import read_design
from dsopc.spec.errors import Errors


def compile_all(paths: Sequence[str], order: Sequence[str] | None = None) -> list[Compiled]:
    """Every file, or else the errors of them all."""
    errors, found = Errors(), []
    for path in paths:
        with errors.collecting():
            compiled = compile_model(path, order)
            if compiled.model.estimation is not None:
                read_design(compiled.model)
            found.append(try_out(compiled))
    errors.check()
    return found
