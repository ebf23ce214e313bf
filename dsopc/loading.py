"""Generated source as a live module, with no file."""

from __future__ import annotations

import linecache
import zlib
from types import ModuleType


def module_from_source(name: str, source: str) -> ModuleType:
    module, filename = ModuleType(name), f"<dsopc {name} {zlib.crc32(source.encode()):08x}>"
    # So that tracebacks and `inspect` can show the code.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    module.__file__ = filename
    exec(compile(source, filename, "exec"), module.__dict__)  # noqa: S102
    return module
