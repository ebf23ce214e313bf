"""Workers, checkpoints and a real Dask cluster: none may change a result."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict

import pytest

import dsopc
from dsopc.estimation import cluster, fitting, progress
from dsopc.estimation.workers import on_cores
from tests.estimate.support import SAVER, survey, write_model
from tests.support import source

RUNS = 10
posix = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A model, and its estimate from one process with no checkpoint."""
    path = write_model(tmp_path_factory.mktemp("alone"), starts=2)
    return path, asdict(dsopc.estimate(path, bootstrap=RUNS, jobs=1))


@contextmanager
def running(*arguments, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def finished(folder):
    return sum(path.read_text().count("bootstrap") for path in folder.glob("*.jsonl"))


def test_the_number_of_jobs_changes_nothing(alone):
    assert asdict(dsopc.estimate(alone[0], bootstrap=RUNS, jobs=2)) == alone[1]


def test_a_worker_that_fails_is_reported():
    with pytest.raises(ValueError, match="invalid literal"):
        list(on_cores(int, ["1", "x"], 2))
    with pytest.raises(ChildProcessError, match="ended early"):
        list(on_cores(os._exit, [1], 1))


@posix
def test_an_interrupted_bootstrap_resumes(alone, command, tmp_path):
    arguments, folder = ["estimate", alone[0], "--json", "--jobs", 2, "--bootstrap"], tmp_path / ".dsopc-checkpoints"
    with running("dsopc", *arguments, 5000, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        wait_for(lambda: finished(folder) >= 3)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "the same command resumes" in errors, "Traceback" in errors) == (130, True, False)
    done, (path,) = finished(folder), folder.iterdir()
    path.write_text(path.read_text() + '\n["a line cut sho')
    code, out, errors = command(*arguments, RUNS)
    assert (code, json.loads(out)) == (0, alone[1])
    assert f"bootstrap: resuming with {min(done, RUNS)} of {RUNS} done" in errors


def test_finished_runs_stay_until_they_are_delivered(model, command, monkeypatch, tmp_path):
    arguments, folder = ["estimate", model(), "--jobs", 1, "--agents", 100], tmp_path / ".dsopc-checkpoints"
    original = fitting.bootstrap_task

    def failing_at_the_third(problem, task):
        if task[0] == 2:
            raise ValueError("a fault in one run")
        return original(problem, task)

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "bootstrap_task", failing_at_the_third)
        for _ in ("first", "resumed"):
            with suppress(ValueError):
                command(*arguments, "--bootstrap", 3)
            assert finished(folder) == 2
    assert (command(*arguments).code, finished(folder)) == (0, 2)
    assert "resuming with 2 of 3 done" in command(*arguments, "--bootstrap", 3).err
    assert not folder.exists()


def test_workers_start_with_a_path_object_in_sys_path(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert sorted(on_cores(abs, range(-9, 0), 2)) == list(enumerate(range(9, 0, -1)))


def test_progress_in_a_log_is_whole_lines(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG", 0)
    assert list(progress.Progress(True).counting("sweep", "ab", 1, 3)) == ["a", "b"]
    errors = capsys.readouterr().err
    assert "\r" not in errors and errors.splitlines()[-1].startswith("sweep: 3 of 3")


def test_a_sweep_runs_only_the_points_that_it_lacks(tmp_path):
    def sweep(values, **settings):
        return dsopc.sweep(source(SAVER), {"rho": values}, simulate="c", jobs=1, **settings)

    sweep([1, 2], checkpoint="kept")
    assert sweep([1, 2, 3], checkpoint="kept") == sweep([1, 2, 3])
    (path,) = (tmp_path / "kept").iterdir()
    assert path.read_text().count("sweep") == 3


def test_a_checkpoint_from_other_inputs_is_ignored(model, capsys):
    def resumes(path, parameters=None, **settings):
        dsopc.estimate(path, parameters, jobs=1, checkpoint="kept", progress=True, **settings)
        return "resuming" in capsys.readouterr().err

    assert [resumes(model()), resumes(model())] == [False, True]
    assert not any(resumes(model(), **other) for other in ({"seed": 1}, {"agents": 99}, {"points": 9}))
    assert not resumes(model(), {"rho": 3})
    assert not resumes(model(survey(seed=8)))
    assert not resumes(model(objective="squared"))
    assert not resumes(model(changes={"parameters.R": 1.02}))


@posix
def test_a_cluster_that_loses_a_worker(alone, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # By default the scheduler keeps calling a dead worker for 30 seconds.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    card, stopped = tmp_path / "scheduler.json", tmp_path / "stopped"

    def stop_at_the_fourth_run():
        """Whichever worker takes that run first is killed in it. A kill from outside could come too late."""
        from dsopc.estimation import problem

        original = problem.bootstrap_task

        def task(inputs, run):
            if run[0] == 3 and not stopped.exists():
                stopped.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return original(inputs, run)

        problem.bootstrap_task = task

    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card
    with ExitStack() as stack:
        stack.enter_context(running("dask", "scheduler", "--port", 0, *local))
        options = "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path, *local
        workers = [stack.enter_context(running("dask", "worker", "--name", name, *options)) for name in ("a", "b")]
        client = stack.enter_context(distributed.Client(scheduler_file=card, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        client.run(stop_at_the_fourth_run)
        result = dsopc.estimate(alone[0], bootstrap=RUNS, scheduler=client.scheduler.address)
        assert asdict(result) == alone[1]
        assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]


def test_a_scheduler_that_is_not_there(model, command, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "TIMEOUT", 0.2)
    # Bound and not listening, so that nothing else can answer.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        code, _, errors = command("estimate", model(), "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert (code, "cannot reach a Dask scheduler" in errors) == (2, True)
