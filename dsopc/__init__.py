"""A compiler for dynamic stochastic optimisation problems.

sympy is imported only when a model is compiled, so that the command line starts quickly.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from types import ModuleType

from dsopc.spec.errors import SpecError
from dsopc.version import __version__

__all__ = ["SpecError", "__version__", "load"]


def load(path: str | os.PathLike[str], *, order: Sequence[str] | None = None) -> ModuleType:
    """The module that `dsopc compile` writes for a model file. `order` replaces the file's order of stages."""
    from dsopc.compiler import compile_model, try_out

    return try_out(compile_model(path, order), solvable=False).module
