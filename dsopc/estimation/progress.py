"""Progress on standard error: a bar on a terminal or in a notebook, and an occasional line in a log."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

_T = TypeVar("_T")
_REDRAW, _LOG = 0.1, 5  # seconds between updates: smooth to the eye, and few lines in a file


class _Log:
    """Takes tqdm's redrawn line, and writes each state of it as a line."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


class Progress:
    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._bar: Any = None

    def say(self, text: str) -> None:
        """A line that stays."""
        if self.shown:
            from tqdm import tqdm

            tqdm.write(text, sys.stderr)

    def show(self, text: str) -> None:
        """News of the task in hand."""
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(0)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def counting(self, label: str, items: Iterable[_T], done: int, total: int) -> Iterator[_T]:
        if not self.shown:
            yield from items
            return
        from tqdm import tqdm

        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        stream: Any = sys.stderr if live else _Log()
        pause = _REDRAW if live else _LOG
        self._bar = tqdm(
            desc=label,
            total=total,
            initial=done,
            file=stream,
            leave=False,
            miniters=0,
            smoothing=0,
            mininterval=pause,
            delay=0 if live and total - done > 1 else pause,
            bar_format="{desc}: {n} of {total}" + " |{bar}|" * live + " {elapsed}, {remaining} left{postfix}",
        )
        for item in items:
            yield item
            self._bar.update()
        self.clear()
