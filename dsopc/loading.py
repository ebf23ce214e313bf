"""Generated source as a live module, with no file. It pickles as that source, so any process can run it."""

from __future__ import annotations

import hashlib
import linecache
import sys
from functools import partial, update_wrapper
from types import CodeType, ModuleType
from typing import Any


class LoadedModule(ModuleType):
    """By its name alone, another process would import nothing, or some older file of that name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return module_from_source, (self.__name__, self.__source__)


class LoadedFunction(partial[Any]):
    """A function of such a module. Unlike a wrapper written in Python, it adds no frame for a warning to point at."""

    module: ModuleType

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.module, self.func.__name__)


def module_from_source(name: str, source: str, bytecode: CodeType | None = None) -> ModuleType:
    """`bytecode` is the `__bytecode__` of an earlier module of this name and source."""
    key = f"{name}_{hashlib.sha256(source.encode()).hexdigest()[:12]}"
    if key in sys.modules:
        return sys.modules[key]
    # Tracebacks and `inspect` find the code by its file name, and pickle finds an error's class by its module's.
    module: Any = LoadedModule(key)
    module.__file__, module.__source__ = f"<dsopc {key}>", source
    linecache.cache[module.__file__] = (len(source), None, source.splitlines(keepends=True), module.__file__)
    module.__bytecode__ = bytecode or compile(source, module.__file__, "exec", dont_inherit=True)
    exec(module.__bytecode__, vars(module))  # noqa: S102
    for public in module.__all__:
        if not isinstance(function := getattr(module, public), type):
            wrapper = LoadedFunction(function)
            wrapper.module = module
            setattr(module, public, update_wrapper(wrapper, function))
    # A tool that relays warnings to another process, as pytest-xdist does, imports their class there.
    module.AccuracyWarning.__module__ = "dsopc.runtime.model.errors"
    module.__name__ = name
    return sys.modules.setdefault(key, module)
