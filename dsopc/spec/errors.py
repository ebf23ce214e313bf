"""Errors in a model file, with their place."""

from __future__ import annotations

import difflib
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from dsopc.spec.limits import MAX_ERRORS

_P = ParamSpec("_P")
_T = TypeVar("_T")
_WIDTH = 120  # of a source line on display
NO_LINE = 0  # for an error that no line of the file caused, such as one in an option


@dataclass(frozen=True)
class Place:
    file: str
    line: int = 1
    column: int = 1
    length: int = 1
    source: str = ""  # the line's text

    def __str__(self) -> str:
        return self.file if self.line == NO_LINE else f"{self.file}:{self.line}:{self.column}"


@dataclass(frozen=True)
class Problem:
    place: Place
    message: str
    hint: str | None = None

    def __str__(self) -> str:
        margin = " " * len(str(self.place.line))
        lines = [f"{self.place}: {self.message}"]
        if self.place.source.strip():
            source, marks = _excerpt(self.place)
            lines += [f" {margin} |", f" {self.place.line} | {source}", f" {margin} | {marks}"]
        if self.hint:
            lines.append(f" {margin} = help: {self.hint}")
        # A file's control characters must not reach the terminal.
        return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


class SpecError(ValueError):
    """A model file, or a data file that it names, cannot be used.

    `problems` has every error found. `place`, `message` and `hint` are those of the first.
    """

    def __init__(self, place: Place, message: str, hint: str | None = None) -> None:
        super().__init__(message)
        self.place, self.message, self.hint = place, message, hint
        self.problems: tuple[Problem, ...] = (Problem(place, message, hint),)

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> SpecError:
        first, *others = problems
        error = cls(first.place, first.message, first.hint)
        error.problems = (first, *others)
        return error

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.problems))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.place, self.message, self.hint), self.__dict__


class SpecWarning(UserWarning):
    """A file can be read, but perhaps not as its writer meant."""


def warn(place: Place, message: str, hint: str | None = None) -> None:
    warnings.warn(str(Problem(place, message, hint)), SpecWarning, stacklevel=2)


class AlreadyReported(Exception):
    """Abandons something that depends on an earlier error, without a second message."""


class Errors:
    """Collects independent errors, so that one run reports them all."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.failures = 0  # also counts the parts abandoned in silence

    def add(self, place: Place, message: str, hint: str | None = None) -> None:
        self.failures += 1
        problem = Problem(place, message, hint)
        if problem not in self.problems and len(self.problems) < MAX_ERRORS:
            self.problems.append(problem)
        if len(self.problems) == MAX_ERRORS:
            self.check()

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except SpecError as error:
            for problem in error.problems:
                self.add(problem.place, problem.message, problem.hint)
        except AlreadyReported:
            self.failures += 1

    def attempt(self, read: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T | None:
        """The result of `read`, or None once its error is collected."""
        with self.collecting():
            return read(*args, **kwargs)
        return None

    def abandon_if_failed(self, since: int = 0) -> None:
        """Give up on a whole if a part has failed since `failures` was `since`."""
        if self.failures > since:
            raise AlreadyReported

    def check(self) -> None:
        """Raise what has been collected, in the order of each file's lines."""
        if self.problems:
            files = [problem.place.file for problem in self.problems]
            ordered = sorted(self.problems, key=lambda p: (files.index(p.place.file), p.place.line, p.place.column))
            raise SpecError.of(ordered) from None


def canonical(name: str) -> str:
    """A name as Python reads it: the micro sign and mu, say, are one letter."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    folded = {canonical(name).casefold(): name for name in reversed(list(known))}
    word = canonical(word[:_WIDTH]).casefold()
    matches = difflib.get_close_matches(word, folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], plural: str) -> str | None:
    """A hint that gives the nearest known word, or else lists them."""
    known = list(known)
    if match := nearest(word, known):
        return f"did you mean `{match}`?"
    return f"the {plural} are {listed(known)}" if known else None


def quoted(text: str) -> str:
    return f"`{text}`" if len(text) <= 60 else f"`{text[:57]}...`"


def listed(names: Iterable[str], last: str = "and") -> str:
    words = [quoted(name) for name in names]
    if len(words) > 20:
        words[20:] = [f"{len(words) - 20} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def _excerpt(place: Place) -> tuple[str, str]:
    """The part of the line around the span, and the marks that go under it."""
    source, start = place.source.rstrip(), place.column - 1
    if start > _WIDTH - 20:
        source, start = "..." + source[start - 40 :], 43
    if len(source) > _WIDTH:
        source = source[:_WIDTH] + "..."
    return source, " " * _columns(source[:start].ljust(start)) + "^" * max(1, _columns(source[start:][: place.length]))


def _columns(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
