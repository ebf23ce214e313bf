"""Warm timings that can be compared on a busy machine."""

import gc
import math
import os
import platform
from collections.abc import Callable, Sequence
from importlib.metadata import version
from time import perf_counter

import numpy as np

# A short run is repeated for this long, so that it is not timed only on caches that its rival has just emptied.
BURST_SECONDS = 0.1


def round_times(runs: Sequence[Callable[[], object]], rounds: int) -> np.ndarray:
    """Seconds, rounds by runs. The runs take turns, so that a change in load hits them all."""
    for run in runs:
        run()
    return np.array([[_best_in_burst(run) for run in runs] for _ in range(rounds)])


def best_times(runs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The shortest time of each run."""
    return list(round_times(runs, rounds).min(0))


def _best_in_burst(run: Callable[[], object]) -> float:
    gc.collect()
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
