"""Generated source as a live module, with no file."""

from __future__ import annotations

import hashlib
import linecache
import sys
from types import ModuleType


def module_from_source(name: str, source: str) -> ModuleType:
    key = f"{name}_{hashlib.sha256(source.encode()).hexdigest()[:12]}"
    if key not in sys.modules:
        # Tracebacks and `inspect` find the code by its file name, and pickle finds an error's class by its module's.
        module, filename = ModuleType(key), f"<dsopc {key}>"
        linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
        module.__file__ = filename
        exec(compile(source, filename, "exec"), module.__dict__)  # noqa: S102
        # A tool that relays warnings to another process, as pytest-xdist does, imports their class there.
        module.AccuracyWarning.__module__ = "dsopc.runtime.basics"
        module.__name__, sys.modules[key] = name, module
    return sys.modules[key]
