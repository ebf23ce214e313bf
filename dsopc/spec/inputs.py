"""The files that a model is made of, found without compiling it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from dsopc.spec.compose import compose
from dsopc.spec.errors import Errors, SpecError
from dsopc.spec.keys import names_a_file
from dsopc.spec.limits import MAX_EXTENDS, MAX_MODEL_BYTES
from dsopc.spec.nodes import Node
from dsopc.spec.text import read_text


def input_files(path: str | os.PathLike[str]) -> dict[Path, str]:
    """Each with its role. A table that only a parent names counts too. Errors are left for the reader to report."""
    file, found = Path(path), {Path(path): "the model file"}
    with suppress(SpecError):
        for _ in range(MAX_EXTENDS + 1):
            named = _named(compose(read_text(file, MAX_MODEL_BYTES), str(file), Errors()), ())
            for keys, each in named.items():
                found.setdefault(each, f"an input, which {file.name} names under `{'.'.join(keys)}`")
            if ("extends",) not in named:
                break
            file = named["extends",]
    return found


def _named(node: Node, keys: tuple[str, ...]) -> dict[tuple[str, ...], Path]:
    if isinstance(node.value, Mapping):
        return {at: file for key, child in node.value.items() for at, file in _named(child, (*keys, key)).items()}
    return {keys: node.path("a file")} if isinstance(node.value, str) and names_a_file(keys) else {}
