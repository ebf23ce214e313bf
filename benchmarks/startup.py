"""Start-up costs, each measured in a fresh process."""

import os
import py_compile
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.command import executable, generated_source
from benchmarks.locations import SPECS
from benchmarks.markdown import duration, table
from benchmarks.timing import best_times


def _process(*command: str, folder: Path | None = None) -> Callable[[], object]:
    return lambda: subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def help_imports_sympy() -> bool:
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    log = subprocess.run([executable(), "--help"], env=environment, check=True, capture_output=True, text=True).stderr
    return any(line.rpartition("|")[2].strip() == "sympy" for line in log.splitlines())


def imports(folder: Path) -> str:
    module = folder / "life_cycle.py"
    module.write_text(generated_source(SPECS / "life_cycle.yaml"), encoding="utf-8")
    # An installed NumPy has its bytecode, so the module gets its own even where Python is told to write none.
    py_compile.compile(str(module), doraise=True)
    runs = {
        "`python -c pass`": _process(sys.executable, "-c", "pass"),
        "`import numpy`": _process(sys.executable, "-c", "import numpy"),
        "`import life_cycle`, a generated module": _process(sys.executable, "-c", "import life_cycle", folder=folder),
        f"`dsopc --help` ({'imports' if help_imports_sympy() else 'no'} sympy)": _process(executable(), "--help"),
    }
    times = best_times(list(runs.values()), rounds=7)
    return table(["process", "time"], [[label, duration(time)] for label, time in zip(runs, times, strict=True)])


def compiles(folder: Path) -> str:
    specs = sorted(SPECS.glob("*.yaml"))
    times = best_times([_process(executable(), "compile", str(spec), "-o", str(folder)) for spec in specs], rounds=1)
    return table(["`dsopc compile`", "time"], [[s.name, duration(t)] for s, t in zip(specs, times, strict=True)])
