"""The bar of a long solve."""

import io
import pickle
import sys

import pytest

import dsopc.compiler
from dsopc.cli import main
from tests.support import SPECS, load


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, name, stream, delay=0.0, **arguments):
    model = load(name)
    monkeypatch.setattr(model, "PROGRESS_DELAY", delay)
    monkeypatch.setattr(sys, "stderr", stream)
    return model.solve(**arguments), stream.getvalue()


@pytest.mark.parametrize(("name", "text"), [("two_period", "1 of 2 ages"), ("buffer_stock", "iteration 1")])
def test_a_bar_appears_and_is_wiped(monkeypatch, name, text):
    written = shown(monkeypatch, name, Terminal(), progress=True)[1]
    assert text in written
    assert "\n" not in written and not written.rstrip("\r").rpartition("\r")[2].strip()


@pytest.mark.parametrize(
    ("stream", "delay", "progress"), [(io.StringIO, 0.0, True), (Terminal, 0.0, False), (Terminal, float("inf"), True)]
)
def test_no_bar_in_a_log_or_unasked_or_too_soon(monkeypatch, stream, delay, progress):
    assert shown(monkeypatch, "two_period", stream(), delay, progress=progress)[1] == ""


def test_no_bar_without_tqdm(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    assert shown(monkeypatch, "two_period", Terminal(), progress=True)[1] == ""


def test_the_solution_keeps_nothing_of_it(monkeypatch):
    stream = Terminal()
    solution, written = shown(monkeypatch, "two_period", stream, progress=True)
    assert repr(pickle.loads(pickle.dumps(solution))) == repr(solution)
    assert stream.getvalue() == written


@pytest.mark.parametrize("command", ["solve", "simulate", "explain", "verify"])
def test_commands_ask_for_it(monkeypatch, command):
    monkeypatch.setenv("DSOPC_NO_CACHE", "1")
    emit = dsopc.compiler.emit
    monkeypatch.setattr(dsopc.compiler, "emit", lambda derivation: emit(derivation) + "\nPROGRESS_DELAY = 0\n")
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    assert main([command, str(SPECS / "two_period.yaml")]) == 0
    assert "of 2 ages" in stream.getvalue()
