"""A bar on a terminal while a long solve lasts. It needs tqdm, and without that there is none."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import Any

# Seconds after which a solve is long enough that a bar is worth its flicker.
PROGRESS_DELAY = 2.0


class ProgressMeter:
    """Counts ages, which start again with each pass back through life, or else iterations."""

    def __init__(self, ages: range | None) -> None:
        self.ages, self.done, self.due = ages, 0, monotonic() + PROGRESS_DELAY
        self.bar: Any = None

    def advance(self, age: int | None) -> None:
        self.done = self.done + 1 if self.ages is None or age is None else self.ages[-1] - age + 1
        if self.bar is not None:
            if self.done < self.bar.n:
                self.bar.reset()
            self.bar.update(self.done - self.bar.n)
        elif monotonic() >= self.due:
            self.due = float("inf")
            with suppress(ImportError):
                self.bar = self.open_bar()

    def open_bar(self) -> Any:
        shape = "solving: iteration {n}" if self.ages is None else "solving: {n} of {total} ages |{bar}| {remaining}"
        return importlib.import_module("tqdm").tqdm(
            total=self.ages and len(self.ages), initial=self.done, bar_format=shape, leave=False, miniters=1
        )


# That of the solve in this thread, if it shows progress. No result holds it.
PROGRESS_METER: ContextVar[ProgressMeter | None] = ContextVar("progress", default=None)


def report_progress(age: int | None = None) -> None:
    """An age is solved, or on an infinite horizon an iteration is done."""
    if (meter := PROGRESS_METER.get()) is not None:
        meter.advance(age)


@contextmanager
def showing_progress(wanted: bool, ages: range | None) -> Iterator[None]:
    meter = ProgressMeter(ages) if wanted and sys.stderr is not None and sys.stderr.isatty() else None
    token = PROGRESS_METER.set(meter)
    try:
        yield
    finally:
        PROGRESS_METER.reset(token)
        if meter is not None and meter.bar is not None:
            meter.bar.close()
