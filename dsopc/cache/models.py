"""A model file's module, from the cache where that is current, and otherwise from the compiler."""

from __future__ import annotations

import hashlib
import marshal
import os
import threading
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import astuple
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from dsopc.cache.store import cache_folder, read_entry, write_entry
from dsopc.cache.toolchain import toolchain
from dsopc.loading import module_from_source
from dsopc.placing import placing_errors
from dsopc.sources import IMPORTED_AT, Stamps, noting_files, stamp
from dsopc.spec.errors import Place

# Python's filters of warnings belong to the whole process.
_COMPILING = threading.RLock()


class Built(NamedTuple):
    """What solving needs of a compiled model. It holds no mathematics, so it needs no sympy."""

    module: ModuleType
    description: str
    place: Place
    places: Mapping[tuple[str, ...], Place]

    def placing_errors(self) -> AbstractContextManager[None]:
        return placing_errors(self.module, self.places, self.place)


def build(file: str, order: Sequence[str] | None) -> Built:
    from dsopc.compiler import compile_model

    compiled = compile_model(file, order)
    return Built(compiled.module, compiled.model.description, compiled.model.place, compiled.model.places)


def packed(built: Built, stamps: Stamps) -> bytes:
    module, places = built.module, {key: astuple(place) for key, place in built.places.items()}
    digests = {path: each and each.digest for path, each in stamps.items()}
    code = module.__name__, module.__source__, module.__bytecode__
    return marshal.dumps((digests, code, built.description, astuple(built.place), places))


def unpacked(entry: bytes) -> Built | None:
    """None if a file that the model names has changed."""
    digests, code, description, place, places = marshal.loads(entry)
    if any((now := stamp(path)) is None or now.digest != digest for path, digest in digests.items()):
        return None
    return Built(
        module_from_source(*code), description, Place(*place), {key: Place(*each) for key, each in places.items()}
    )


def build_noting(file: str, order: Sequence[str] | None) -> tuple[Built, Stamps, bool]:
    """With the files that it names, and whether it had a warning for the user."""
    caught: list[warnings.WarningMessage] = []
    try:
        with _COMPILING, noting_files() as stamps, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            built = build(file, order)
    finally:
        for each in {(str(each.message), each.filename, each.lineno): each for each in caught}.values():
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return built, stamps, any(not issubclass(each.category, DeprecationWarning) for each in caught)


def built_model(path: str | os.PathLike[str], order: Sequence[str] | None = None, cache: bool = True) -> Built:
    file, order = os.fspath(path), order if order is None or isinstance(order, str) else list(order)
    folder = cache_folder() if cache else None
    if folder is None or (own := stamp(file)) is None or (tools := toolchain()) is None:
        return build(file, order)
    # The path as it was typed is in every error, and the whole path decides which files the model names.
    parts = tools.digest, file, str(Path(file).absolute()), own.digest, order
    key = hashlib.sha256(ascii(parts).encode()).hexdigest()
    if (entry := read_entry(folder, key)) and (found := unpacked(entry)):
        return found
    built, stamps, warned = build_noting(file, order)
    steady = stamp(file) == own and all(each and stamp(name) == each for name, each in stamps.items())
    # A model with a warning is compiled every time, and so warns every time.
    if steady and not warned and tools.changed < IMPORTED_AT and toolchain() == tools:
        write_entry(folder, key, packed(built, stamps))
    return built
