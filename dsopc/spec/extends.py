"""A model file's tree, laid over those of the files that it extends."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

from dsopc.spec.compose import compose
from dsopc.spec.errors import Errors, Place, SpecError, nearest
from dsopc.spec.keys import MODEL_KEYS
from dsopc.spec.limits import MAX_EXTENDS, MAX_MODEL_BYTES
from dsopc.spec.nodes import Node
from dsopc.spec.spellings import unified
from dsopc.spec.text import read_text


def read_tree(file: str, errors: Errors) -> Node:
    """The merged tree. It keeps the `extends` key of `file`."""
    return _read(file, errors, None, (), {})


def _read(
    file: str, errors: Errors, named_at: Place | None, children: tuple[str, ...], spellings: dict[str, str]
) -> Node:
    root = compose(read_text(file, MAX_MODEL_BYTES, named_at), file, errors)
    entries = root.mapping("a model file")
    _check_format(entries)
    link = entries.get("extends")
    if link is None or link.is_null:
        for key, node in entries.items():
            if key not in MODEL_KEYS and nearest(key, MODEL_KEYS) == "extends":  # all that is inherited would be missed
                raise SpecError(node.key_place, f"unknown key `{key}` in the model", "did you mean `extends`?")
        return unified(root, spellings)
    chain, parent = (*children, file), str(link.path("`extends`"))
    for start, earlier in enumerate(chain):
        if os.path.isfile(parent) and os.path.samefile(earlier, parent):
            cycle = " -> ".join(os.path.basename(name) for name in (*chain[start:], parent))
            raise SpecError(link.place, f"`extends` is circular: {cycle}")
    if len(chain) > MAX_EXTENDS:
        raise SpecError(link.place, f"the chain of `extends` is longer than the limit of {MAX_EXTENDS}")
    base = _read(parent, errors, link.place, chain, spellings)
    inherited = {key: node for key, node in base.mapping("a model file").items() if key != "name"}
    return _merge(replace(base, value=inherited), unified(root, spellings), ())


def _merge(base: Node, over: Node, path: tuple[str, ...]) -> Node:
    is_parameter = len(path) == 2 and path[0] == "parameters"  # a {file, column} is one value
    if is_parameter or not (isinstance(base.value, Mapping) and isinstance(over.value, Mapping)):
        return over
    entries = dict(base.value)
    for key, node in over.value.items():
        if key not in entries:
            entries[key] = node  # even a null, so that a misspelt deletion is noticed
        elif node.is_null:
            del entries[key]
        else:
            entries[key] = _merge(entries[key], node, (*path, key))
    return replace(over, value=entries)


def _check_format(entries: Mapping[str, Node]) -> None:
    """Checked before all else, file by file: the keys of a later format would only give noise."""
    node = entries.get("format")
    if node is not None and not node.is_null and (text := node.text("`format`").strip()) not in ("1", "1.0"):
        hint = "upgrade dsopc to read a later format" if text[:1].isdigit() and text[0] != "0" else "write `format: 1`"
        raise SpecError(node.place, f"this version of dsopc reads format 1, not format {text[:20]}", hint)
