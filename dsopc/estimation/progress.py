"""Progress on standard error: one line that is redrawn on a terminal, and an occasional line in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

_T = TypeVar("_T")
_REDRAW, _LOG = 0.1, 5  # seconds between updates


class Progress:
    def __init__(self, shown: bool) -> None:
        self.shown, self.terminal = shown, shown and sys.stderr.isatty()
        self.width, self.last = 0, time.monotonic()

    def say(self, text: str) -> None:
        """A line that stays."""
        if self.shown:
            self.clear()
            print(text, file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        if time.monotonic() - self.last < (_REDRAW if self.terminal else _LOG):
            return
        self.last = time.monotonic()
        if self.terminal:
            print("\r" + text.ljust(self.width), end="", file=sys.stderr, flush=True)
            self.width = len(text)
        else:
            self.say(text)

    def clear(self) -> None:
        if self.width:
            print("\r" + " " * self.width, end="\r", file=sys.stderr, flush=True)
        self.width = 0

    def counting(self, label: str, items: Iterable[_T], done: int, total: int) -> Iterator[_T]:
        started = time.monotonic()
        if total - done > 1:
            self.last -= _REDRAW
            self.show(f"{label}: {done} of {total}")
        for new, item in enumerate(items, 1):
            yield item
            left = timedelta(seconds=round((time.monotonic() - started) / new * (total - done - new)))
            if done + new < total:
                self.show(f"{label}: {done + new} of {total}, about {left} left")
