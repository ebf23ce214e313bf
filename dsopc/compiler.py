"""The compiler: four passes, each of which hands the next an immutable record.

    read_model   a file           -> a Model: checked, with source positions
    derive       a Model          -> a Derivation: each stage's steps, equations and method
    emit         a Derivation     -> the text of one NumPy module
    try_out      that text        -> the module itself, set up at the file's own parameters

The last finds what only numbers can show, such as a negative sd or a horizon with no solution.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from types import ModuleType

from dsopc.derive.derivation import derive
from dsopc.derive.records import Derivation
from dsopc.emit.module import emit
from dsopc.loading import module_from_source
from dsopc.placing import check_module, placing_errors
from dsopc.spec.model import Model
from dsopc.spec.reader import read_model


@dataclass(frozen=True)
class Compiled:
    model: Model
    derivation: Derivation
    source: str
    module: ModuleType

    def placing_errors(self) -> AbstractContextManager[None]:
        """Turn the module's ModelError into a SpecError at its place in the model file."""
        return placing_errors(self.module, self.model.places, self.model.place)


def compile_model(path: str | os.PathLike[str], order: Sequence[str] | None = None) -> Compiled:
    derivation = derive(read_model(path, order))
    model, source = derivation.model, emit(derivation)
    return Compiled(model, derivation, source, module_from_source(model.name, source))


def try_out(compiled: Compiled, solvable: bool = True) -> Compiled:
    with compiled.placing_errors():
        check_module(compiled.module, solvable)
    return compiled
