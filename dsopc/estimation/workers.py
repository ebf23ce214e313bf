"""Tasks on the local cores.

Workers are fresh interpreters on pipes. `multiprocessing` would either fork a process that has threads, or run the
caller's script again in each worker, which breaks any script without a `__main__` guard.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

Job = Callable[[Any], Any]
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Ctrl-C reaches every process in the terminal, and only the parent should answer it.
_START = f"import signal; signal.signal({signal.SIGINT:d}, signal.SIG_IGN); from {__name__} import serve; serve()"


def on_cores(job: Job, tasks: Sequence[Any], jobs: int) -> Generator[tuple[int, Any], None, None]:
    """Each task's position and result, as it finishes."""
    waiting, finished = SimpleQueue[tuple[int, Any]](), SimpleQueue[tuple[int, Any]]()
    for item in enumerate(tasks):
        waiting.put(item)
    environment = {**dict.fromkeys(_THREADS, "1"), **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    workers, packed = [], pickle.dumps(job)
    try:
        for _ in range(jobs):
            command = [sys.executable, "-P", "-c", _START]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
            workers.append((process, Thread(target=_feed, args=(process, packed, waiting, finished), daemon=True)))
            workers[-1][1].start()
        for _ in tasks:
            position, result = finished.get()
            if isinstance(result, Exception):
                raise result
            yield position, result
    finally:
        for process, thread in workers:
            process.kill()
            thread.join()


def _feed(
    process: Any, job: bytes, waiting: SimpleQueue[tuple[int, Any]], finished: SimpleQueue[tuple[int, Any]]
) -> None:
    try:
        with suppress(Empty), process:
            process.stdin.write(job)
            while True:
                position, task = waiting.get_nowait()
                pickle.dump(task, process.stdin)
                process.stdin.flush()
                finished.put((position, pickle.load(process.stdout)))
    except (OSError, EOFError, pickle.UnpicklingError):
        finished.put((0, ChildProcessError("a worker process ended early; if memory ran out, use fewer jobs")))


def serve() -> None:
    """A worker's whole life. It ends when the parent closes the pipe, or dies."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    sys.stdout = sys.stderr
    with suppress(EOFError, BrokenPipeError), replies:
        job = pickle.load(requests)
        while True:
            task = pickle.load(requests)
            try:
                result = job(task)
            except Exception as error:  # noqa: BLE001 (the parent raises it)
                error.add_note(traceback.format_exc())
                result = error
            pickle.dump(result, replies)
            replies.flush()
