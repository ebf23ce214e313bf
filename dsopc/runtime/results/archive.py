"""The file of a saved solution: a NumPy .npz archive with a JSON header. Nothing in it is pickled."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, BinaryIO

import numpy as np

from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.arrays import Array

SOLUTION_FORMAT = 2


def write_archive(file: BinaryIO, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    import json

    # The list of entries shows if the archive's own directory has lost one.
    text = json.dumps({"format": SOLUTION_FORMAT, **header, "entries": len(arrays)}, default=lambda each: each.tolist())
    np.savez_compressed(file, **{"header": np.array(text), **arrays})


def replace_file(path: Any, write: Callable[[BinaryIO], None]) -> None:
    """A failure leaves what was there. A symbolic link is written through, and a file keeps its permissions."""
    import shutil
    import threading

    target = os.path.realpath(os.fsdecode(path))
    if os.path.exists(target) and not os.path.isfile(target):
        # A device or a pipe cannot be replaced, only written to.
        with open(target, "wb") as file:
            return write(file)
    partial = f"{target}.{os.getpid()}.{threading.get_ident()}.partial"
    try:
        with open(partial, "wb") as file:
            write(file)
        if os.path.exists(target):
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        if os.path.exists(partial):
            os.remove(partial)
    return None


def read_archive(blueprint: Blueprint, path: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays, if they are whole and of this model. `path` may be an open file."""
    import json

    with nullcontext(path) if hasattr(path, "read") else open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                # NumPy may stop reading an entry short of its checksum.
                if archive.zip.testzip() is not None:
                    raise ValueError
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").item())
            version, name, fingerprint = int(header["format"]), header["model"], header["fingerprint"]
            if version <= SOLUTION_FORMAT and header.get("entries", len(arrays)) != len(arrays):
                raise ValueError
        except Exception:  # noqa: BLE001 (one wrong bit can make zipfile raise nearly anything)
            raise ModelError(f"{path} is not a saved solution, or it is damaged") from None
    if version > SOLUTION_FORMAT:
        raise ModelError(
            f"{path} has format {version}, but this module reads up to {SOLUTION_FORMAT}; compile it with a newer dsopc"
        )
    if fingerprint != blueprint.fingerprint:
        renamed = name != blueprint.name
        other = f"model {name!r}" if renamed else f"another version of {name!r}, with other equations or parameters"
        raise ModelError(f"{path} was saved from {other}, not from this {blueprint.name!r}")
    return header, arrays
