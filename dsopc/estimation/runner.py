"""Independent tasks, run here, on the local cores or on a cluster, with progress and a checkpoint.

A task and its result are what JSON can hold, and the result depends on nothing but the task and the shared inputs.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from dsopc.estimation.checkpoint import Checkpoint
from dsopc.estimation.progress import Progress
from dsopc.estimation.settings import count
from dsopc.estimation.workers import Job, on_cores

MOST_JOBS = 1_024


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    def __init__(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> None:
        self.jobs = local_cores() if jobs is None else count("jobs", jobs, 1, MOST_JOBS)
        self.scheduler, self.progress = scheduler, Progress(progress)
        self.checkpoint = Checkpoint(None if checkpoint is None else Path(checkpoint))
        self.delivered: set[str] = set()  # the tasks whose results were used
        self.fruitless = False  # whether all of those failed, so that none is worth resuming
        self._inputs: Any = None
        self._earlier: set[str] = set()  # the tasks that an earlier run finished
        self._cluster: Callable[[Job, Sequence[Any]], Generator[tuple[int, Any], None, None]] | None = None

    @contextmanager
    def working_on(self, inputs: Any, name: str) -> Iterator[None]:
        """`inputs` is the first argument of every task's function."""
        with ExitStack() as stack:
            stack.callback(self.progress.clear)
            if self.scheduler is not None:
                from dsopc.estimation.cluster import connected, on_cluster

                self._cluster = partial(on_cluster, stack.enter_context(connected(self.scheduler, self.progress)))
            self._inputs = inputs
            self.checkpoint.open(name, inputs)
            self._earlier = set(self.checkpoint.results)
            yield

    def watcher(self, tasks: int) -> Callable[[int, float], None] | None:
        """For a search to report its trials, if it will run in this process."""
        if self._cluster or min(self.jobs, tasks) > 1:
            return None
        return lambda trials, least: self.progress.show(f"{trials} trials, objective {least:.8g}")

    def map(
        self, label: str, function: Callable[[Any, Any], Any], tasks: Sequence[Any], brief: bool = False
    ) -> list[Any]:
        """The results, in the tasks' order. `brief` tasks are not worth starting processes for."""
        keys, done = [json.dumps([label, task]) for task in tasks], self.checkpoint.results
        left = [index for index, key in enumerate(keys) if key not in done]
        if not brief and not self._earlier.isdisjoint(keys):
            self.progress.say(f"{label}: resuming with {len(tasks) - len(left)} of {len(tasks)} done")
        job, jobs = partial(function, self._inputs), 1 if brief else min(self.jobs, len(left))
        pending = [tasks[index] for index in left]
        if self._cluster and left:
            results = self._cluster(job, pending)
        elif jobs > 1:
            results = on_cores(job, pending, jobs)
        else:
            results = ((position, job(task)) for position, task in enumerate(pending))
        with closing(results):
            for position, result in self.progress.counting(label, results, len(tasks) - len(left), len(tasks)):
                self.checkpoint.add(keys[left[position]], result)
        self.delivered.update(keys)
        return [done[key] for key in keys]
