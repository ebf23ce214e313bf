"""Warm timings that can be compared on a busy machine."""

import gc
import os
import platform
import random
from collections.abc import Callable, Sequence
from importlib.metadata import version
from time import perf_counter, process_time

import numpy as np

Run = Callable[[], object]
# Does what is not to be timed, and returns what is.
Staged = Callable[[], Run]

# A short run is repeated for this long, so that it is not timed only on caches that its rival has just emptied.
BURST_SECONDS = 0.1
# Enough to defeat any memory of an earlier solve, and too little to change the work.
NUDGE = 1e-7


def fresh_scale() -> float:
    """A factor for the discount, which differs on every call."""
    return 1 + random.uniform(-NUDGE, NUDGE)


def round_times(runs: Sequence[Run], rounds: int) -> np.ndarray:
    """CPU seconds on all threads, rounds by runs. The runs take turns, so that a change in load hits them all."""
    return staged_times([_unstaged(run) for run in runs], rounds)


def staged_times(runs: Sequence[Staged], rounds: int) -> np.ndarray:
    """As `round_times`, for runs that need setting up before each call."""
    # The mean, since the best of a burst would favour whichever side fits more calls into it.
    return _turns(runs, rounds, process_time, np.mean)


def best_times(runs: Sequence[Run], rounds: int) -> list[float]:
    """The shortest elapsed time of each run, which counts other processes too."""
    return list(_turns([_unstaged(run) for run in runs], rounds, perf_counter, min).min(0))


def _unstaged(run: Run) -> Staged:
    return lambda: run


def _turns(
    runs: Sequence[Staged], rounds: int, clock: Callable[[], float], summary: Callable[[list[float]], float]
) -> np.ndarray:
    for staged in runs:
        staged()()
    return np.array([[summary(_burst(staged, clock)) for staged in runs] for _ in range(rounds)])


def _burst(staged: Staged, clock: Callable[[], float]) -> list[float]:
    gc.collect()
    times, deadline = [], clock() + BURST_SECONDS
    while not times or clock() < deadline:
        run = staged()
        start = clock()
        run()
        times.append(clock() - start)
    return times


def machine() -> str:
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {version('numpy')}"
    )
