"""Warm timings that can be compared on a busy machine."""

import gc
import math
import os
import platform
from collections.abc import Callable, Sequence
from importlib.metadata import version
from time import perf_counter

# A short run is repeated for this long, so that it is not timed only on caches that its rival has just emptied.
BURST_SECONDS = 0.1


def best_times(runs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The shortest time of each run, in seconds. The runs take turns, so that a change in load hits them all."""
    for run in runs:
        run()
    best = [math.inf] * len(runs)
    for _ in range(rounds):
        for index, run in enumerate(runs):
            gc.collect()
            best[index] = min(best[index], _best_in_burst(run))
    return best


def _best_in_burst(run: Callable[[], object]) -> float:
    best, deadline = math.inf, perf_counter() + BURST_SECONDS
    while (start := perf_counter()) < deadline or best == math.inf:
        run()
        best = min(best, perf_counter() - start)
    return best


def machine() -> str:
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {version('numpy')}"
    )
