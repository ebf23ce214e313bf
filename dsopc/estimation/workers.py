"""Tasks on the local cores.

loky starts fresh interpreters. `multiprocessing` would either fork a process that has threads, or run the caller's
script again in each worker, which breaks any script without a `__main__` guard.
"""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from threading import Thread
from typing import Any

Job = Callable[[Any], Any]
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
QUEUED = 4  # tasks for each worker at a time: enough to keep it busy, while a million would fill memory
ORPHAN_SECONDS = 1.0  # between a worker's checks that its parent lives
_job: Job  # in a worker, which is sent it once


def on_cores(job: Job, tasks: Sequence[Any], jobs: int) -> Generator[tuple[int, Any], None, None]:
    """Each task's position and result, as it finishes."""
    from loky import ProcessPoolExecutor

    threads = {name: os.environ.get(name, "1") for name in _THREADS}
    pool = ProcessPoolExecutor(jobs, initializer=_start, initargs=(job, os.getpid()), env=threads)
    waiting, running = enumerate(tasks), dict[Future[Any], int]()
    try:
        while True:
            for position, task in islice(waiting, QUEUED * jobs - len(running)):
                running[pool.submit(_run, task)] = position
            if not running:
                return
            # Results come before failures, so that none is lost to one.
            for future in sorted(wait(running, return_when=FIRST_COMPLETED).done, key=lambda f: bool(f.exception())):
                yield running.pop(future), future.result()
    except BrokenExecutor:
        raise ChildProcessError("a worker process ended early; if memory ran out, use fewer jobs") from None
    finally:
        pool.shutdown(kill_workers=bool(running))


def _start(job: Job, parent: int) -> None:
    global _job
    _job = job
    # Ctrl-C reaches every process in the terminal, and only the parent should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(ORPHAN_SECONDS)
    os._exit(1)


def _run(task: Any) -> Any:
    return _job(task)
