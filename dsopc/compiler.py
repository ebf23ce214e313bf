"""The compiler: four passes, each of which hands the next an immutable record.

    read_model   a file           -> a Model: checked, with source positions
    derive       a Model          -> a Derivation: each stage's steps, equations and method
    emit         a Derivation     -> the text of one NumPy module
    try_out      that text        -> the module itself, set up at the file's own parameters

The last finds what only numbers can show, such as a negative sd or a horizon with no solution.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

from dsopc.derive.derivation import derive
from dsopc.derive.records import Derivation
from dsopc.emit.module import emit
from dsopc.loading import module_from_source
from dsopc.spec.errors import SpecError
from dsopc.spec.model import Model
from dsopc.spec.reader import read_model


@dataclass(frozen=True)
class Compiled:
    model: Model
    derivation: Derivation
    source: str
    module: ModuleType

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Turn the module's ModelError into a SpecError at its place in the model file."""
        try:
            yield
        except self.module.ModelError as error:
            places, path = self.model.places, error.place
            known = [path[:length] for length in range(len(path), 0, -1) if path[:length] in places]
            raise SpecError(places[known[0]] if known else self.model.place, str(error)) from None


def compile_model(path: str | os.PathLike[str], order: Sequence[str] | None = None) -> Compiled:
    derivation = derive(read_model(path, order))
    model, source = derivation.model, emit(derivation)
    return Compiled(model, derivation, source, module_from_source(model.name, source))


def try_out(compiled: Compiled, solvable: bool = True) -> Compiled:
    """Without `solvable`, a horizon with no solution passes, since other parameters may give it one."""
    module = compiled.module
    with compiled.placing_errors():
        try:
            module.check_model(module.BLUEPRINT)
        except module.ModelError as error:
            if solvable or error.place != ("horizon",):
                raise
    return compiled
