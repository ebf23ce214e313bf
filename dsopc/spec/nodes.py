"""A YAML tree in which every scalar is still text, and every value knows its place."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from dsopc.sources import noted
from dsopc.spec.errors import Errors, Place, SpecError, canonical, listed, nearest, quoted, suggest
from dsopc.spec.limits import MAX_NAME_LENGTH, MAX_NAMES
from dsopc.spec.text import plain_signs

RESERVED = ("age", "and", "or", "not")


@dataclass(frozen=True)
class Node:
    """Each method that takes `what` raises a SpecError if the value is of another kind, and names it so."""

    value: str | tuple[Node, ...] | Mapping[str, Node]
    place: Place
    folder: Path  # of the file that it came from; absolute
    key_place: Place  # of its key, or its own if it has none
    plain: bool = False  # a scalar without quotes
    later_lines: tuple[str, ...] = field(default=(), repr=False)  # of a scalar that spans several

    @property
    def is_null(self) -> bool:
        return self.plain and self.value in ("", "~", "null", "Null", "NULL")

    def text(self, what: str) -> str:
        if not isinstance(self.value, str):
            raise self._not_a("a single value", what)
        return self.value

    def items(self, what: str) -> tuple[Node, ...]:
        """A list's entries. A single value stands for a list of one."""
        if isinstance(self.value, Mapping):
            raise self._not_a("a list", what)
        return (self,) if isinstance(self.value, str) else self.value

    def mapping(self, what: str) -> Mapping[str, Node]:
        if isinstance(self.value, Mapping):
            return self.value
        if self.is_null or self.value == ():
            return {}
        hint = "write `name: value`, one to a line, with a space after the colon and no dash in front"
        raise self._not_a("a mapping", what, hint)

    def fields(self, what: str, keys: Collection[str], errors: Errors) -> dict[str, Node]:
        """The entries that are not null. A misspelt key is reported, then read as the key meant."""
        entries = self.mapping(what)
        found = {}
        for key, node in entries.items():
            if key not in keys:
                errors.add(node.key_place, f"unknown key {quoted(key)} in {what}", suggest(key, keys, "keys"))
                key = nearest(key, keys) or ""
                if not key or key in entries:
                    continue
            if not node.is_null:
                found[key] = node
        return found

    def definitions(self, what: str, errors: Errors) -> dict[str, Node]:
        """The entries of a mapping whose keys are the user's own names."""
        entries = self.mapping(what)
        if len(entries) > MAX_NAMES:
            raise SpecError(self.key_place, f"{what} has {len(entries):,} entries; the limit is {MAX_NAMES:,}")
        spellings: dict[str, str] = {}
        for key, node in entries.items():
            if (first := spellings.setdefault(canonical(key), key)) != key:
                errors.add(node.key_place, f"`{key}` and `{first}` are two spellings of one name", "rename one of them")
        return {key: node for key, node in entries.items() if errors.attempt(check_name, key, node.key_place)}

    def names(self, what: str) -> dict[str, Place]:
        """A list of names, none of them twice."""
        found: dict[str, Place] = {}
        for node in self.items(what):
            name = check_name(node.text(f"an entry of {what}").strip(), node.place)
            if name in found:
                raise SpecError(node.place, f"`{name}` is in {what} twice", f"it is first at {found[name]}")
            found[name] = node.place
        return found

    def word(self, what: str, options: Collection[str]) -> str:
        """One of `options`, in any case."""
        text = self.text(what).strip()
        if text.casefold() not in options:
            match = nearest(text, options)
            message = f"{what} must be {listed(options, 'or')}, not {quoted(text)}"
            raise SpecError(self.place, message, match and f"did you mean `{match}`?")
        return text.casefold()

    def path(self, what: str) -> Path:
        """The file that this names, relative to the file in which it stands."""
        return noted(self.folder / self.text(what).strip().replace("\\", "/"))

    def span(self, start: int, end: int) -> Place:
        """The place of some of a scalar's characters."""
        row, column = self._positions[min(start, len(self._positions) - 1)]
        source = self.later_lines[row - 1] if row else self.place.source
        return Place(self.place.file, self.place.line + row, column + 1, max(1, end - start), source)

    @cached_property
    def _positions(self) -> list[tuple[int, int]]:
        """Each character's row and column in the source, where quotes, folding and indentation come between them."""
        lines, row, column = (self.place.source, *self.later_lines), 0, self.place.column - 1
        if self.later_lines and lines[0].startswith(("|", ">"), column):
            row, column = 1, 0
        positions, lines = [], tuple(map(_letter_by_letter, lines))
        for character in _letter_by_letter(str(self.value)):
            while not character.isspace() and (column := lines[row].find(character, column)) < 0:
                row, column = row + 1, 0
                if row == len(lines):  # an escape hides the character
                    return [(0, self.place.column - 1)]
            positions.append((row, column))
            column += not character.isspace()
        return [*positions, (row, column)]

    def _not_a(self, kind: str, what: str, hint: str | None = None) -> SpecError:
        found = quoted(self.value) if isinstance(self.value, str) else "a list"
        if isinstance(self.value, Mapping):
            found = "a mapping"
        return SpecError(self.place, f"{what} must be {kind}, not {found}", hint)


def _letter_by_letter(text: str) -> str:
    """In one spelling and at the same length, so that a name that was respelt is still found in its line."""
    return text if text.isascii() else "".join(canonical(each)[0] for each in text)


def check_name(name: str, place: Place) -> str:
    if name in RESERVED:
        raise SpecError(place, f"`{name}` is a word of the language, and cannot be a name", "choose another name")
    if len(name) > MAX_NAME_LENGTH:
        raise SpecError(place, f"a name has {len(name):,} characters; the limit is {MAX_NAME_LENGTH}")
    if not plain_signs(name).isidentifier():
        hint = "a name has letters, digits and `_`, and does not start with a digit"
        if "," in name:
            hint = f"put a list in brackets: {quoted(f'[{name}]')}"
        elif name.isdigit():
            hint = "if this ends a number, write it with a decimal point: a comma separates entries"
        raise SpecError(place, f"{quoted(name)} is not a name", hint)
    return name


def places_in(node: Node, path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Place]:
    """Where the value of each key stands, by its path."""
    places = {path: node.place}
    if isinstance(node.value, Mapping):
        for key, child in node.value.items():
            places |= places_in(child, (*path, key))
    return places
