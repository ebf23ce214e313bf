"""From the text of a model file to a checked `Model`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dsopc.spec.errors import Place, SpecError

if TYPE_CHECKING:
    from dsopc.spec.reader import read_model

__all__ = ["Place", "SpecError", "read_model"]


def __getattr__(name: str) -> Any:
    # On demand, so that catching a SpecError does not cost an import of sympy.
    if name == "read_model":
        from dsopc.spec.reader import read_model

        return read_model
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
