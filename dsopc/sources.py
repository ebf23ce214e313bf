"""The files that a model names, noted as it is read, so that the cache can tell when one has changed."""

from __future__ import annotations

import hashlib
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

# Code that was changed after this moment may not be the code that is running.
IMPORTED_AT = time.time_ns()
# No reader takes a file this large, so it is not worth hashing.
MOST_BYTES = 256_000_000


class Stamp(NamedTuple):
    digest: str
    changed: tuple[int, int]  # its times show an edit that was undone again


Stamps = dict[str, Stamp | None]
_NOTED: ContextVar[Stamps | None] = ContextVar("noted", default=None)


def stamp(path: str) -> Stamp | None:
    """None for anything but an ordinary file that can be read."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode) or status.st_size > MOST_BYTES:
            return None
        with open(path, "rb") as file:
            return Stamp(hashlib.file_digest(file, "sha256").hexdigest(), (status.st_mtime_ns, status.st_ctime_ns))
    except (OSError, ValueError):
        return None


def noted(path: Path) -> Path:
    """A file that is about to be read, in whatever format."""
    if (stamps := _NOTED.get()) is not None and str(path) not in stamps:
        stamps[str(path)] = stamp(str(path))
    return path


@contextmanager
def noting_files() -> Iterator[Stamps]:
    token = _NOTED.set(stamps := Stamps())
    try:
        yield stamps
    finally:
        _NOTED.reset(token)
