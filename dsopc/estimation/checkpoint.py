"""Finished tasks, one JSON line each, in a file that is named by a digest of all their inputs.

Other inputs give another name, so their results are never mixed in.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, *[getattr(value, field.name) for field in dataclasses.fields(value)]]
    if isinstance(value, Mapping):
        return dict(value)
    return np.asarray(value).tolist() if isinstance(value, range) or hasattr(value, "__array__") else repr(value)


def digest(inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs, default=_plain).encode()).hexdigest()[:20]


class Checkpoint:
    """Without a folder, results are kept only in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.path: Path | None = None
        self.results: dict[str, Any] = {}

    def open(self, name: str, inputs: Any) -> None:
        self.results = {}
        if self.folder is None:
            return
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"checkpoints go in a folder, but {self.folder} is a file")
        self.path = self.folder / f"{name}-{digest(inputs)}.jsonl"
        self.results = self._stored()

    def _stored(self) -> dict[str, Any]:
        results = {}
        for line in self.path.read_bytes().splitlines() if self.path and self.path.exists() else ():
            # A line that was cut short is a task to run again.
            with suppress(ValueError, TypeError):
                key, result = json.loads(line)
                results[key] = result
        return results

    def add(self, key: str, result: Any) -> None:
        # The break comes first, so that it ends any line that was cut short.
        line = "\n" + json.dumps([key, result])
        self.results[key] = json.loads(line)[1]
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(line.encode())

    def discard(self, delivered: set[str]) -> None:
        """Delete the file, and the folder if that leaves it empty; but not if it holds any other task's result."""
        if self.path is not None and self._stored().keys() <= delivered:
            self.path.unlink(missing_ok=True)
            with suppress(OSError):
                self.path.parent.rmdir()
