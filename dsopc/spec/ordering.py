"""The order in which to read definitions that use one another."""

from __future__ import annotations

from collections.abc import Mapping

from dsopc.spec.errors import Errors
from dsopc.spec.nodes import Node
from dsopc.spec.syntax import Term


def dependency_order(terms: Mapping[str, Term | None], nodes: Mapping[str, Node], errors: Errors) -> list[str]:
    """The file's order, but with each name after those that it uses. A cycle is reported, and its names left out."""
    uses = {
        name: list(dict.fromkeys(t.text for t in term.walk() if t.kind == "name" and t.text in terms)) if term else []
        for name, term in terms.items()
    }
    done: dict[str, None] = {}
    circular: set[str] = set()
    for first in terms:
        path = {first: iter(uses[first])}  # a stack, since a long chain would exhaust recursion
        while path:
            used = next(path[next(reversed(path))], None)
            if used is None:
                done[path.popitem()[0]] = None
            elif used in path and used not in circular:
                cycle = list(path)[list(path).index(used) :]
                circular.update(cycle)
                errors.add(
                    nodes[used].key_place, f"the definition of `{used}` is circular: {' -> '.join([*cycle, used])}"
                )
            elif used not in done and used not in path:
                path[used] = iter(uses[used])
    return [name for name in done if name not in circular]
