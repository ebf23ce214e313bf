"""Tasks on a Dask cluster, whose scheduler gives a lost worker's tasks to the others."""

from __future__ import annotations

import pickle
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from dsopc.estimation.progress import Progress
from dsopc.estimation.settings import SettingError
from dsopc.estimation.workers import Job
from dsopc.version import __version__

TIMEOUT = 10  # seconds, to reach the scheduler


@contextmanager
def connected(address: str, progress: Progress) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SettingError("a scheduler needs Dask: pip install 'dsopc[dask]'") from None
    try:
        client = Client(address, timeout=TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            progress.say(f"waiting for a worker; start one with `dask worker {address}`")
        yield client


def on_cluster(client: Any, job: Job, tasks: Sequence[Any]) -> Generator[tuple[int, Any], None, None]:
    """Each task's position and result, as it finishes."""
    from distributed import KilledWorker, as_completed

    # A task and not `scatter`, so that the scheduler can make it again if the worker that holds it is lost.
    shared = client.submit(bytes, pickle.dumps(job), pure=False)
    futures = client.map(
        run_packed, [pickle.dumps(task) for task in tasks], job=shared, version=__version__, pure=False
    )
    positions = {future.key: position for position, future in enumerate(futures)}
    try:
        for future in as_completed(futures, loop=client.loop):
            yield positions[future.key], future.result()
    except (KilledWorker, CancelledError) as error:
        raise ConnectionError(f"the cluster lost a task: {error}") from None


def run_packed(task: bytes, job: bytes, version: str) -> Any:
    if version != __version__:
        raise SettingError(f"a worker has dsopc {__version__}, but this is {version}; install the same on all")
    return pickle.loads(job)(pickle.loads(task))
