"""Past each stated limit comes a quick refusal. The files are read in one process with capped time and memory."""

import json
import os
import subprocess
import sys

import pytest

from dsopc.spec import limits
from tests.spec.support import BASE, SPECS, varied

pytest.importorskip("resource")

CHILD = """
import json, resource, sys, time
from dsopc.spec import SpecError, read_model
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
results = []
for path in sys.argv[1:]:
    started = time.process_time()
    try:
        messages = [read_model(path).name]
    except SpecError as error:
        messages = [problem.message for problem in error.problems]
    results.append((messages, time.process_time() - started))
print(json.dumps(results))
"""


def rate(text):
    return varied(("1.03", text))


def lets(count, template, first="k", last=""):
    chain = "".join(f"      x{i + 1}: {template.replace('@', f'x{i}')}\n" for i in range(count))
    return varied(("    shocks:", f"    let:\n      x0: {first}\n{chain}{last}    shocks:"))


def column(file):
    return rate(f"{{file: {file}, column: x}}")


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(20))
STAGES = "".join(f"  s{i}: {{states: m}}\n" for i in range(51)) + f"order: [{', '.join(f's{i}' for i in range(51))}]"
ROW = str([0.125] * 70)
CASES = {
    "bytes": (limits.MAX_MODEL_BYTES, "extends: huge"),
    "values": (limits.MAX_VALUES, LAUGHS),
    "aliases": (limits.MAX_ALIASES, f"a: &a 1\nb: [{'*a, ' * 1001}]"),
    "yaml_nesting": (limits.MAX_NESTING, "a: " + "[" * 100_000),
    "alias_nesting": (limits.MAX_NESTING, "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99))),
    "extends": (limits.MAX_EXTENDS, "extends: link0.yaml"),
    "periods": (limits.MAX_PERIODS, varied(("horizon: 3", "horizon: 1e9"))),
    "ages": (limits.MAX_PERIODS, varied(("horizon: 3", "horizon: {first: 0, last: 10000}"))),
    "age": (limits.MAX_AGE, varied(("horizon: 3", "horizon: {first: 1e30, last: 1e30}"))),
    "stages": (limits.MAX_STAGES, f"horizon: 1\ndiscount: 1\nstages:\n{STAGES}"),
    "names": (limits.MAX_NAMES, rate("1" + "".join(f"\n  p{i}: 1" for i in range(1000)))),
    "name_length": (limits.MAX_NAME_LENGTH, rate(f"1\n  {'p' * 101}: 1")),
    "length": (limits.MAX_EXPRESSION_LENGTH, rate("1+" * 30_000 + "1")),
    "brackets": (limits.MAX_NESTING, rate("(" * 10_000 + "1")),
    "signs": (limits.MAX_NESTING, rate("-" * 10_000 + "1")),
    "doubling": (limits.MAX_EXPRESSION_SIZE, lets(200, "exp(@) + abs(@)")),
    "depth": (limits.MAX_EXPRESSION_DEPTH, lets(200, "log(1 + @)")),
    "roots": (limits.MAX_EXPRESSION_DEPTH, lets(200, "sqrt(1 / (R + @^rho))")),
    "every_level": (limits.MAX_EXPRESSION_DEPTH, rate("abs(rho or rho and 1 < 1 + rho * " * 30 + "rho" + ")^2" * 30)),
    "powers_of_powers": (limits.MAX_EXPRESSION_DEPTH, lets(200, "((R + k^rho + log(k) + @)^90)^0.5")),
    "total": (limits.MAX_MODEL_SIZE, lets(9, "exp(@) + abs(@)", last="".join(f"      y{i}: x9\n" for i in range(500)))),
    "digits": (limits.MAX_DIGITS, rate("0." + "3" * 10_000)),
    "squaring": (limits.MAX_DIGITS, lets(200, "@ * @", first="1.0001")),
    "exponent": (limits.MAX_EXPONENT, rate("(2 * rho)^1e9")),
    "exponent_depth": (limits.MAX_EXPONENT_DEPTH, lets(200, "sqrt(k / R^@)")),
    "shifted_exponent": ("1e308", rate("2^(1 + 2^(rho + 1e12))")),
    "tower": ("1e308", rate("9^9^9^9")),
    "hidden_power": ("1e308", rate("exp(1e12 * log(3))")),
    "points": (limits.MAX_POINTS, varied("solver: {points: 1e9}")),
    "iterations": (limits.MAX_ITERATIONS, varied("solver: {max_iterations: 1e99}")),
    "agents": (limits.MAX_AGENTS, varied("simulation: {agents: 1e12}")),
    "table_bytes": (limits.MAX_TABLE_BYTES, column("huge")),
    "table_rows": (limits.MAX_TABLE_ROWS, column("rows.csv")),
    "table_cells": (limits.MAX_TABLE_CELLS, column("cells.csv")),
}
FILES = {name: text for name, (_, text) in CASES.items()} | {
    "errors": BASE + "".join(f"key{i}: 1\n" for i in range(1000)),
    "large_matrix": varied(f"discrete:\n  z: markov({ROW}, [" + f"{ROW},\n    " * 70 + "])"),
    "long_chain": rate("p0" + "".join(f"\n  p{i}: p{i + 1}" for i in range(990)) + "\n  p990: 1"),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    with open(folder / "huge", "wb") as file:
        file.truncate(100_000_000)
    (folder / "rows.csv").write_text("x\n" + "1\n" * limits.MAX_TABLE_ROWS)
    (folder / "cells.csv").write_text("x,y\n" + ("1," * 999 + "\n") * (limits.MAX_TABLE_CELLS // 1000))
    links = {f"link{i}": f"extends: link{i + 1}.yaml" for i in range(30)}
    for name, text in (FILES | links).items():
        (folder / f"{name}.yaml").write_text(text)
    command = [sys.executable, "-c", CHILD, *(str(folder / f"{name}.yaml") for name in FILES)]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves address space
    child = subprocess.run(command, capture_output=True, text=True, env=one_thread, check=False)
    assert child.returncode == 0, child.stderr[-3000:]
    return dict(zip(FILES, json.loads(child.stdout), strict=True))


@pytest.mark.parametrize("name", CASES)
def test_refusal_states_the_limit(results, name):
    ((message,), seconds), limit = results[name], CASES[name][0]
    assert "limit" in message
    assert (limit if isinstance(limit, str) else f"{limit:,}") in message
    assert seconds < 5


def test_errors_are_capped(results):
    assert len(results["errors"][0]) == limits.MAX_ERRORS


@pytest.mark.parametrize("name", ["long_chain", "large_matrix"])
def test_a_large_model_within_the_limits_is_read(results, name):
    messages, seconds = results[name]
    assert messages == [name]
    assert seconds < 5


def test_the_manual_states_every_limit():
    section = (SPECS.parent / "docs" / "language.md").read_text(encoding="utf-8").partition("## Limits")[2]
    stated = {word.strip(".,;") for word in section.split()}
    assert [name for name, value in vars(limits).items() if name.isupper() and f"{value:,}" not in stated] == []
