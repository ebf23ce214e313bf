"""Copying in the runtime's definitions that a model reaches, and no others."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from itertools import pairwise

PACKAGE = "dsopc.runtime"
# The narrowest that a linter is likely to want.
IMPORT_WIDTH = 88
# Each imports only those before it.
LAYERS = ("numerics", "model", "steps", "grids", "methods", "horizons", "population", "results")


@dataclass(frozen=True)
class Definition:
    names: tuple[str, ...]
    uses: frozenset[str]
    source: str


@dataclass(frozen=True)
class RuntimeModule:
    summary: str
    definitions: tuple[Definition, ...]
    needs: tuple[str, ...]
    imports: dict[str, tuple[str, str]]  # for each outside name, its module (empty for a plain import) and its text


def global_names(source: str) -> frozenset[str]:
    """The names that code reads and does not itself bind, annotations included."""
    found: set[str] = set()

    def visit(node: ast.AST, bound: frozenset[str]) -> None:
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            inner = [each for each in ast.walk(node) if each is not node]
            bound |= {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
            bound |= {each.id for each in inner if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
            bound |= {each.name for each in inner if isinstance(each, ast.FunctionDef)}
            bound |= {each.name for each in inner if isinstance(each, ast.alias)}
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) and node.id not in bound:
            found.add(node.id)
        for child in ast.iter_child_nodes(node):
            visit(child, bound)

    visit(ast.parse(source), frozenset())
    return frozenset(found)


def read_module(text: str) -> RuntimeModule:
    tree, lines = ast.parse(text), text.split("\n")
    definitions, needs, end = [], [], 0
    imports: dict[str, tuple[str, str]] = {}
    for node in tree.body:
        # A definition takes the comments and decorators above it.
        source, end = "\n".join(lines[end : node.end_lineno]).strip("\n"), node.end_lineno or 0
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(PACKAGE):
            needs.append(str(node.module).removeprefix(PACKAGE + "."))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            imports |= {
                each.asname or each.name: (getattr(node, "module", ""), ast.unparse(each)) for each in node.names
            }
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            definitions.append(Definition((node.name,), global_names(source), source))
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = [
                each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
            ]
            definitions.append(Definition(tuple(stored), global_names(source), source))
    return RuntimeModule(ast.get_docstring(tree) or "", tuple(definitions), tuple(needs), imports)


@cache
def runtime_sources() -> dict[str, str]:
    """The text of every file, by its path within the runtime."""

    def walk(folder: Traversable, prefix: str) -> Iterator[tuple[str, str]]:
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
            if entry.is_dir():
                yield from walk(entry, f"{prefix}{entry.name}/")
            elif entry.name.endswith(".py"):
                yield prefix + entry.name, entry.read_text(encoding="utf-8")

    return dict(walk(resources.files(PACKAGE), ""))


@cache
def runtime_modules() -> tuple[RuntimeModule, ...]:
    """Each after those that it imports, and otherwise folder by folder."""
    modules = {path[:-3].replace("/", "."): read_module(text) for path, text in runtime_sources().items()}
    ordered: dict[str, RuntimeModule] = {}

    def visit(name: str) -> None:
        for needed in modules[name].needs if name not in ordered else ():
            visit(needed)
        ordered[name] = modules[name]

    for layer in LAYERS:
        for name in modules:
            if name.startswith(layer + "."):
                visit(name)
    return tuple(ordered.values())


def runtime_names() -> set[str]:
    modules = runtime_modules()
    return {name for module in modules for each in module.definitions for name in each.names} | {
        name for module in modules for name in module.imports
    }


def import_lines(imports: Iterable[tuple[str, str]]) -> str:
    """Sorted as isort would: the standard library, then NumPy."""
    imports = set(imports)
    lines = [f"import {text}" for module, text in sorted(imports) if not module and not text.startswith("numpy")]
    for module in sorted({module for module, _ in imports if module}):
        names = [text for source, text in imports if source == module]
        names.sort(key=lambda name: (not name.isupper(), name.islower(), name))
        line = f"from {module} import " + ", ".join(names)
        folded = "".join([f"from {module} import (\n", *[f"    {name},\n" for name in names], ")"])
        lines.append(line if len(line) <= IMPORT_WIDTH else folded)
    return "\n".join([*lines, "", "import numpy as np"])


def gap(*sources: str) -> str:
    """Two blank lines around a function or a class, and none between constants."""
    return "\n\n\n" if any(re.search(r"^(def|class) ", source, re.MULTILINE) for source in sources) else "\n"


def link(own_source: str) -> tuple[str, str]:
    """The imports and the routines that a model's own source needs."""
    modules = runtime_modules()
    by_name = {name: each for module in modules for each in module.definitions for name in each.names}
    reached, waiting = set(), set(global_names(own_source))
    while waiting:
        name = waiting.pop()
        reached.add(name)
        waiting |= by_name[name].uses - reached if name in by_name else set()
    sections = []
    for module in modules:
        if kept := [each.source for each in module.definitions if reached.intersection(each.names)]:
            heading = "\n".join(["# " + "-" * 117, *[f"# {line}".rstrip() for line in module.summary.split("\n")]])
            sections.append(
                heading + "".join(gap(before, source) + source for before, source in pairwise(["def ", *kept]))
            )
    imports = [found for module in modules for name, found in module.imports.items() if name in reached]
    return import_lines(imports), "\n\n\n".join(sections)
