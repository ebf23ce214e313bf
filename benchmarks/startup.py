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


def _process(*command: str, folder: Path | None = None, env: dict[str, str] | None = None) -> Callable[[], object]:
    return lambda: subprocess.run(command, cwd=folder, env=env, check=True, stdout=subprocess.DEVNULL)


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
    rows = [[label, duration(time)] for label, time in zip(runs, times, strict=True)]
    return table(["process", "time"], rows) + "\n\n" + solves(folder)


def solves(folder: Path) -> str:
    """A repeated `dsopc solve`, against the least that any solver in NumPy could take."""
    # An installed package has its bytecode, so a checkout gets its own, in the temporary folder.
    env = {
        name: value for name, value in os.environ.items() if name not in ("PYTHONDONTWRITEBYTECODE", "DSOPC_NO_CACHE")
    }
    env |= {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "DSOPC_CACHE_DIR": str(folder / "cache")}
    runs = {"`import numpy`": _process(sys.executable, "-c", "import numpy", env=env)}
    for name, *flags in (["buffer_stock"], ["markov_income"], ["life_cycle"], ["buffer_stock", "--no-cache"]):
        command = _process(executable(), "solve", str(SPECS / f"{name}.yaml"), *flags, env=env)
        runs[f"`{' '.join(['dsopc solve', f'{name}.yaml', *flags])}`"] = command
    times = best_times(list(runs.values()), rounds=7)
    rows = [[label, duration(time), f"{time / times[0]:.1f}"] for label, time in zip(runs, times, strict=True)]
    return table(["repeated process", "time", "over `import numpy`"], rows)


def compiles(folder: Path) -> str:
    specs = sorted(SPECS.glob("*.yaml"))
    times = best_times([_process(executable(), "compile", str(spec), "-o", str(folder)) for spec in specs], rounds=1)
    return table(["`dsopc compile`", "time"], [[s.name, duration(t)] for s, t in zip(specs, times, strict=True)])
