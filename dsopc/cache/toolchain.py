"""All but the user's files that decides what the compiler writes: its own code, its libraries and Python."""

from __future__ import annotations

import hashlib
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parents[1]
# By the name under which each is imported. The last few read tables, and may be absent.
LIBRARIES = ("sympy", "mpmath", "numpy", "yaml", "jinja2", "pandas", "openpyxl", "xlrd", "pyarrow", "fastparquet")


class Toolchain(NamedTuple):
    digest: str
    changed: int  # when the latest of its files was written, in nanoseconds


def own_files() -> list[str]:
    found = []
    for folder, folders, names in os.walk(PACKAGE):
        folders[:] = [name for name in folders if name not in ("__pycache__", "examples")]
        found += [os.path.join(folder, name) for name in names if name.endswith((".py", ".j2"))]
    return sorted(found)


def library_files() -> list[str]:
    """Found without importing them."""
    return [spec.origin for name in LIBRARIES if (spec := PathFinder.find_spec(name)) and spec.origin]


def releases(folder: str) -> list[str]:
    """As in `sympy-1.14.0.dist-info`. To ask `importlib.metadata` would take longer than most solves."""
    return sorted(
        name
        for name in os.listdir(folder)
        if name.endswith("-info") and name.lower().partition("-")[0] in (*LIBRARIES, "pyyaml")
    )


def toolchain() -> Toolchain | None:
    """None where the code cannot be read as files, as in a zipped application."""
    own, libraries = own_files(), library_files()
    parts, changed = list[object]([sys.version, sys.implementation.cache_tag, sys.flags.optimize]), 0
    try:
        for path in own:
            with open(path, "rb", buffering=0) as file:
                parts.append((path.removeprefix(str(PACKAGE)), hashlib.sha256(file.read()).digest()))
                changed = max(changed, os.fstat(file.fileno()).st_mtime_ns)
        for path in libraries:
            parts.append((path, (status := os.stat(path)).st_size, status.st_mtime_ns))
            changed = max(changed, status.st_mtime_ns)
        parts += map(releases, sorted({os.path.dirname(os.path.dirname(path)) for path in libraries}))
    except OSError:
        return None
    return Toolchain(hashlib.sha256(ascii(parts).encode()).hexdigest(), changed) if own else None
