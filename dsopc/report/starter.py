"""A new model file from an example: whole, with no `extends`, and with each key explained once."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dsopc.spec.errors import Errors, Place
from dsopc.spec.extends import read_tree
from dsopc.spec.nodes import Node

PACKAGE = Path(__file__).resolve().parent.parent
SCHEMA = PACKAGE / "schema.json"
SCHEMA_COPY = "dsopc.schema.json"  # beside the model, so that the folder can be moved or shared


def examples() -> dict[str, Path]:
    """A wheel holds them inside the package, and a checkout beside it."""
    folder = PACKAGE / "examples" if (PACKAGE / "examples").is_dir() else PACKAGE.parent / "specs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def entries_of(path: Path) -> Mapping[str, Node]:
    errors = Errors()
    tree = read_tree(str(path), errors)
    errors.check()
    return tree.mapping("a model file")


def description_of(path: Path) -> str:
    node = entries_of(path).get("description")
    return "" if node is None else node.text("`description`")


def own_comments(node: Node) -> list[str]:
    """The lines of comment just above a key in the example."""
    lines = Path(node.key_place.file).read_text(encoding="utf-8").split("\n")[: node.key_place.line - 1]
    if node.key_place.source[: node.key_place.column - 1].strip(" -"):
        return []
    found: list[str] = []
    while lines and lines[-1].lstrip().startswith("#"):
        found.insert(0, lines.pop().strip())
    return found


class Starter:
    """`data` gathers the files that the example names, by the name that each is to have beside the new model."""

    def __init__(self, name: str) -> None:
        self.name, self.data, self.explained = name, dict[str, Path](), set[str]()
        self.schema = json.loads(SCHEMA.read_text(encoding="utf-8"))

    def resolved(self, schema: Any) -> dict[str, Any]:
        """With references followed, and a list standing for its entries."""
        if not isinstance(schema, dict):
            return {}
        if "$ref" in schema:
            return self.resolved(self.schema["definitions"][schema["$ref"].rpartition("/")[2]])
        return {**self.resolved(schema.get("items")), **self.resolved(schema.get("anyOf", [None])[0]), **schema}

    def inline(self, node: Node, in_list: bool = False) -> str:
        if not isinstance(node.value, str):
            return f"[{', '.join(self.inline(item, True) for item in node.items('a list'))}]"
        if re.search(r"\.(csv|tsv|txt)$", node.value, re.IGNORECASE) and (source := node.path("a file")).is_file():
            copy = f"{self.name}_{source.name}"
            while self.data.setdefault(copy, source) != source:
                copy = f"{self.name}_{copy}"
            return json.dumps(copy, ensure_ascii=False)
        plain = node.plain and "\n" not in node.value and not (in_list and re.search(r"[,\[\]{}]", node.value))
        return node.value if plain else json.dumps(node.value, ensure_ascii=False)

    def value_lines(self, key: str, node: Node, schema: dict[str, Any]) -> list[str]:
        if isinstance(node.value, Mapping):
            return [f"{key}:", *[f"  {line}" for line in self.lines(node.value, schema)]]
        if isinstance(node.value, str) or not any(isinstance(item.value, Mapping) for item in node.value):
            return [f"{key}: {self.inline(node)}".rstrip()]
        found = [f"{key}:"]
        for item in node.value:
            lines = self.lines(item.mapping(f"an entry of `{key}`"), schema)
            first = next(i for i, line in enumerate(lines) if not line.startswith("#"))
            found += [("  " if i < first else "  - " if i == first else "    ") + line for i, line in enumerate(lines)]
        return found

    def lines(self, entries: Mapping[str, Node], schema: dict[str, Any]) -> list[str]:
        found: list[str] = []
        for key, node in entries.items():
            known = schema.get("properties", {}).get(key)
            own = self.resolved(known or schema.get("additionalProperties"))
            # The user's own names are explained only as a kind, as `parameters` are.
            if (meaning := own.get("description")) and meaning not in self.explained:
                self.explained.add(meaning)
                found += textwrap.wrap(meaning, 110, initial_indent="# ", subsequent_indent="# ")
            found += own_comments(node) + self.value_lines(key, node, own)
        return found

    def text(self, example: Path) -> str:
        entries = {key: node for key, node in entries_of(example).items() if key not in ("name", "extends")}
        # Quoted, since a model may be called `null`.
        entries["name"] = Node(self.name, Place(str(example)), example.parent, Place(str(example)))
        order = sorted(entries, key=lambda key: (key != "name", key != "description"))
        header = [
            f"# yaml-language-server: $schema={SCHEMA_COPY}",
            f"# Started from the example {example.stem}. After an edit, try `dsopc check`, `solve` and `explain`.",
        ]
        parts = [
            "\n".join(lines) for lines in (header, *[self.lines({key: entries[key]}, self.schema) for key in order])
        ]
        return "\n\n".join(parts) + "\n"
