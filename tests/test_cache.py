"""The cache of compiled models saves time, and changes nothing else."""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from subprocess import PIPE

import pytest

import dsopc
from dsopc import compiler
from dsopc.cache import models, store, toolchain
from tests.support import ROOT

PARENT = """\
horizon: 2
parameters:
  beta: 0.9
  y: {file: income.csv, column: y}
stages:
  earn: {states: [k], transitions: {m: k + y}}
  eat: {states: [m], controls: [c], utility: log(c), transitions: {a: m - c}, constraints: [a >= 0]}
order: [earn, eat]
discount: beta
"""
unix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="permissions are Unix's")


@pytest.fixture(autouse=True)
def compiles(tmp_path, monkeypatch):
    """A model of three files in the current folder, and an empty cache. Gives the list of compilations."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DSOPC_CACHE_DIR", str(tmp_path / "cache"))
    Path("model.yaml").write_text("extends: parent.yaml\ndescription: Two meals.\n")
    Path("parent.yaml").write_text(PARENT)
    Path("income.csv").write_text("y\n1\n2\n")
    calls, real = [], compiler.compile_model
    monkeypatch.setattr(compiler, "compile_model", lambda *given: calls.append(given) or real(*given))
    return calls


def entries():
    return sorted(Path("cache/models").glob("*"))


def edit(name, old, new):
    """The size and the time of the file stay as they were."""
    path, before = Path(name), os.stat(name)
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def parameters(**keywords):
    return dsopc.load("model.yaml", **keywords).solve().parameters


@pytest.mark.parametrize("flags", [[], ["--json"], ["--set", "beta=-1"]])
def test_a_hit_prints_what_a_miss_does(command, compiles, flags):
    miss, hit = (command("solve", "model.yaml", *flags) for _ in range(2))
    assert (hit, len(compiles)) == (miss, 1)
    assert "parent.yaml:9:11" in hit.err if "--set" in flags else hit.code == 0


def test_every_file_and_the_order_count(compiles):
    assert parameters()["beta"] == 0.9
    edit("parent.yaml", "0.9", "0.8")
    assert parameters()["beta"] == 0.8
    edit("income.csv", "2", "3")
    assert list(parameters()["y"]) == [1, 3]
    assert dsopc.load("model.yaml", order=["eat", "earn"]).solve().stages(0) == ["eat", "earn"]
    edit("model.yaml", "meals", "bites")
    assert "Two bites" in dsopc.load("model.yaml").__doc__
    assert (parameters()["beta"], len(compiles)) == (0.8, 5)
    Path("income.csv").unlink()
    with pytest.raises(dsopc.SpecError, match="does not exist"):
        parameters()


def test_the_same_text_in_another_folder_has_its_own_files(monkeypatch):
    parameters()
    Path("copy").mkdir()
    for name in ("model.yaml", "parent.yaml", "income.csv"):
        Path("copy", name).write_text(Path(name).read_text().replace("0.9", "0.8"))
    monkeypatch.chdir("copy")
    assert parameters()["beta"] == 0.8


def test_the_compilers_code_and_libraries_count(tmp_path, monkeypatch):
    for name in ("package/emit/module.py.j2", "site/sympy/__init__.py", "site/sympy-1.14.0.dist-info/RECORD"):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text("old")
    monkeypatch.setattr(toolchain, "PACKAGE", tmp_path / "package")
    monkeypatch.syspath_prepend(tmp_path / "site")
    first = toolchain.toolchain()
    edit("package/emit/module.py.j2", "old", "new")
    second = toolchain.toolchain()
    Path("site/sympy-1.14.0.dist-info").rename("site/sympy-1.14.1.dist-info")
    assert len({first.digest, second.digest, toolchain.toolchain().digest}) == 3


def test_nothing_is_kept_by_a_process_older_than_the_code(monkeypatch):
    monkeypatch.setattr(models, "IMPORTED_AT", toolchain.toolchain().changed - 1)
    assert (parameters()["beta"], entries()) == (0.9, [])


def test_nothing_is_kept_if_a_file_changes_as_it_is_compiled(monkeypatch):
    emit = compiler.emit
    monkeypatch.setattr(compiler, "emit", lambda derivation: edit("income.csv", "2", "3") or emit(derivation))
    assert (list(parameters()["y"]), entries()) == ([1, 2], [])


def test_a_warning_comes_every_time(monkeypatch):
    emit = compiler.emit
    monkeypatch.setattr(compiler, "emit", lambda derivation: warnings.warn("odd", stacklevel=1) or emit(derivation))
    for _ in range(2):
        with pytest.warns(UserWarning, match="odd"):
            parameters()


def test_a_damaged_entry_is_replaced(compiles):
    parameters()
    (entry,) = entries()
    whole = entry.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole.replace(b"Two meals", b"Two bites")):
        entry.write_bytes(damaged)
        assert "Two meals" in dsopc.load("model.yaml").__doc__
    assert (parameters()["beta"], len(compiles)) == (0.9, 4)


def test_a_cache_that_cannot_be_written_is_passed_over():
    Path("cache").write_text("mine")
    assert (parameters()["beta"], Path("cache").read_text()) == (0.9, "mine")


@unix
def test_entries_are_private_and_others_are_not_run(compiles):
    parameters()
    (entry,) = entries()
    assert [path.stat().st_mode & 0o777 for path in (entry.parent, entry)] == [0o700, 0o600]
    entry.chmod(0o666)
    assert (parameters()["beta"], len(compiles)) == (0.9, 2)


def test_the_least_recently_used_go_and_nothing_else(monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 2500)
    folder, keys = Path("cache/models"), [digit * 64 for digit in "012"]
    for time, key in enumerate(keys[:2]):
        store.write_entry(folder, key, bytes(1000))
        os.utime(folder / f"{key}.model", (time, time))
    (folder / "notes.model").write_bytes(bytes(5000))
    assert store.read_entry(folder, keys[0]) == bytes(1000)
    store.write_entry(folder, keys[2], bytes(1000))
    assert [path.stem for path in entries()] == [keys[0], keys[2], "notes"]


def test_it_can_be_turned_off(command, compiles, monkeypatch):
    parameters(cache=False)
    assert command("solve", "model.yaml", "--no-cache").code == 0
    monkeypatch.setenv("DSOPC_NO_CACHE", "1")
    parameters()
    assert (len(compiles), Path("cache").exists()) == (3, False)


def python(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, *arguments], env=environment, stdout=PIPE, stderr=PIPE, text=True)


RACE = """
import pathlib, sys
from dsopc.cache.store import read_entry, write_entry
folder, key, seen = pathlib.Path("cache/models"), "0" * 64, set()
for _ in range(50):
    write_entry(folder, key, sys.argv[1].encode() * 200_000)
    seen.add(read_entry(folder, key))
print(seen <= {b"a" * 200_000, b"b" * 200_000})
"""


def test_processes_that_write_at_once_read_whole_entries():
    assert [each.communicate(timeout=60) for each in [python("-c", RACE, own) for own in "ab"]] == [("True\n", "")] * 2
    assert len(entries()) == 1


def test_a_repeated_solve_imports_no_sympy(command):
    flags = ["solve", "model.yaml", "--set", "beta=0.5", "--at", "m=1,2"]
    first = command(*flags).out
    second, log = python("-X", "importtime", "-m", "dsopc", *flags).communicate(timeout=60)
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "Two meals" in first == second
    assert imported & {"numpy", "sympy", "yaml", "jinja2", "matplotlib"} == {"numpy"}
