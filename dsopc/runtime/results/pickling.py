"""How another process finds the module to which a pickled solution belongs."""

import operator
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class PickledCall:
    """Unpickles as the result of a call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, *arguments: Any) -> Any:
        return self.__reduce__()[0](*self.arguments)(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def loader_of(namespace: Mapping[str, Any]) -> Any:
    """A module's `load_solution`: by the module's name, as is usual, or by its path if it was run from that."""
    import runpy

    load, path = namespace["load_solution"], namespace.get("__file__", "")
    if getattr(sys.modules.get(load.__module__), "load_solution", None) is load or not os.path.isfile(path):
        return load
    return PickledCall(operator.getitem, (PickledCall(runpy.run_path, (os.path.abspath(path),)), "load_solution"))
