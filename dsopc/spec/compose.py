"""From YAML text to a tree of `Node`s.

PyYAML only parses. It constructs nothing and resolves no scalar, so `no` stays a name and no tag can run.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from dsopc.spec.errors import Errors, Place, SpecError, quoted
from dsopc.spec.limits import MAX_ALIASES, MAX_NESTING, MAX_VALUES
from dsopc.spec.nodes import Node


def compose(text: str, file: str, errors: Errors) -> Node:
    """A repeated key goes to `errors`, since reading can go on. Any other error is raised."""
    composer = _Composer(text, file, errors)
    try:
        return composer.document()
    except yaml.MarkedYAMLError as error:
        raise composer.syntax_error(error) from None
    except yaml.reader.ReaderError as error:
        before = text[: error.position].split("\n")
        place = Place(file, len(before), len(before[-1]) + 1, 1, composer.lines[len(before) - 1])
        raise SpecError(place, f"the control character U+{error.character:04X} is not allowed", "delete it") from None


class _Composer:
    def __init__(self, text: str, file: str, errors: Errors) -> None:
        self.file, self.errors = file, errors
        self.folder = Path(file).absolute().parent
        self.lines = text.split("\n")
        self.events = yaml.parse("\n".join(map(_without_tabs, self.lines)), Loader=yaml.BaseLoader)
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # with the number of values and the levels in each
        self.values = self.aliases = self.deepest = 0
        self.last = Place(file)

    def document(self) -> Node:
        self.next()
        if isinstance(self.next(), yaml.StreamEndEvent):
            raise SpecError(Place(self.file), "the file is empty")
        root = self.node(self.next(), 0, False)
        self.next()
        if isinstance(event := self.next(), yaml.DocumentStartEvent) and getattr(self.next(), "value", None) != "":
            raise SpecError(
                self.place(event.start_mark), "a second YAML document starts here", "give each model a file"
            )
        return root

    def next(self) -> Any:
        try:
            return next(self.events)
        except (ValueError, OverflowError):  # PyYAML lets these out for an escape such as "\U99999999"
            raise SpecError(self.last, "the YAML after this holds a number or an escape that is out of range") from None

    def node(self, event: Any, depth: int, in_flow: bool) -> Node:
        place = self.last = self.place(event.start_mark, event.end_mark)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, place, depth)
        if event.tag is not None:
            raise SpecError(place, "a YAML tag is not an expression, and is not allowed", "remove the `!` and its word")
        values_before, deepest_before, self.deepest = self.values, self.deepest, 0
        self.count(1, depth, place)
        if isinstance(event, yaml.ScalarEvent):
            node = self.scalar(event, place, in_flow)
        else:
            children = []
            while not isinstance(child := self.next(), yaml.CollectionEndEvent):
                children.append(self.node(child, depth + 1, bool(event.flow_style)))
            place = self.place(event.start_mark, child.end_mark)
            value = self.entries(children) if isinstance(event, yaml.MappingStartEvent) else tuple(children)
            node = Node(value, place, self.folder, place)
        if event.anchor:
            self.anchors[event.anchor] = node, self.values - values_before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return node

    def scalar(self, event: Any, place: Place, in_flow: bool) -> Node:
        text, plain, end = event.value, not event.style, event.end_mark
        if in_flow and plain and text.count("(") > text.count(")") and self.lines[end.line].startswith(",", end.column):
            hint = "put the whole entry in quotes, or write one entry to a line without the outer brackets"
            raise SpecError(place, f"inside `[ ]` or `{{ }}`, YAML splits {quoted(text + ', ...')} at its comma", hint)
        if not text.isascii():  # "\ud83d\ude00" is one character, and half of it cannot be written to a file
            text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        return Node(text, place, self.folder, place, plain, tuple(self.lines[place.line : end.line + 1]))

    def alias(self, event: Any, place: Place, depth: int) -> Node:
        if event.anchor not in self.anchors:
            raise SpecError(place, f"the alias {quoted('*' + event.anchor)} has no finished anchor before it")
        self.aliases += 1
        if self.aliases > MAX_ALIASES:
            raise SpecError(place, f"the file has more aliases than the limit of {MAX_ALIASES:,}")
        node, values, levels = self.anchors[event.anchor]
        self.count(values, depth + levels, place)
        return node

    def count(self, values: int, depth: int, place: Place) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if self.values > MAX_VALUES:
            raise SpecError(place, f"with aliases expanded, the file has more values than the limit of {MAX_VALUES:,}")
        if depth > MAX_NESTING:
            raise SpecError(place, f"the nesting is deeper than the limit of {MAX_NESTING} levels")

    def entries(self, children: list[Node]) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, node in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise SpecError(
                    key.place, "a key must be a single word", "put text that starts with `{` or `[` in quotes"
                )
            name = key.value.strip()
            if name == "<<" and key.plain:
                for source in node.value if isinstance(node.value, tuple) else (node,):
                    merged = {**source.mapping("what `<<` merges"), **merged}
            elif name in entries:
                message = f"the key {quoted(name)} is given twice; the first is at {entries[name].key_place}"
                self.errors.add(key.place, message, "delete one of them")
            else:
                entries[name] = replace(node, key_place=key.place)
        return merged | entries

    def place(self, start: Any, end: Any = None) -> Place:
        source = self.lines[start.line] if start.line < len(self.lines) else ""
        stop = start.column if end is None else end.column if end.line == start.line else len(source)
        return Place(self.file, start.line + 1, start.column + 1, max(1, stop - start.column), source)

    def syntax_error(self, error: yaml.MarkedYAMLError) -> SpecError:
        place, problem, context = self.place(error.problem_mark), error.problem or "", error.context or ""
        if "\t" in place.source[: len(place.source) - len(place.source.lstrip())]:
            return SpecError(place, "this line is indented with a tab", "indent with spaces")
        if place.source.startswith("```"):
            return SpecError(place, "a Markdown fence is not part of a model file", "delete the line")
        hint = "check the indentation, and put text that starts with a sign or a bracket in quotes"
        if "simple key" in context:
            place, hint = self.place(error.context_mark), "write `key: value`, with a space after the colon"
        elif "mapping values" in problem:
            hint = "check the indentation and the colon on the line above, or put text that holds `: ` in quotes"
        elif "sequence entries" in problem:
            hint = "a dash and a space start a list; write a minus sign with no space after it"
        elif "flow" in context and error.context_mark:
            hint = f"close the bracket at {self.place(error.context_mark)}, and put an entry with brackets in quotes"
        elif "quoted scalar" in context:
            place, hint = self.place(error.context_mark), "close the quotes; use single ones around a backslash"
        return SpecError(place, f"this is not valid YAML: {problem}", hint)


def _without_tabs(line: str) -> str:
    """PyYAML refuses even the tabs that YAML allows. Only one that indents is ambiguous."""
    body = line.lstrip(" \t")
    indent = len(line) - len(body) if body and not body.startswith("#") else 0
    return line[:indent] + line[indent:].replace("\t", " ")
