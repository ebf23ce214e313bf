"""The module that `dsopc compile` writes."""

import ast
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from functools import cache

import pytest

from tests.solver.models import SHORT_LABOR, SHORT_LIFE_CYCLE, SHORT_RETIREMENT
from tests.support import ROOT, SPECS, generated, load, solve, source, variant

GENERATED = ROOT / "generated"
SAMPLE = ["cara", "kinked_rate", "markov_income", "wealth_in_utility", SHORT_LIFE_CYCLE, SHORT_RETIREMENT]


def python(*arguments, cwd=None, **environment):
    environment = os.environ | environment
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False, cwd=cwd, env=environment
    )


parse = cache(ast.parse)


def defined(text):
    """Top-level names, but for imports."""
    names = []
    for node in parse(text).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [each.id for target in targets for each in ast.walk(target) if isinstance(each, ast.Name)]
    return names


def test_golden_files(command):
    specs = sorted(SPECS.glob("*.yaml"))
    code, out, err = command("compile", *specs, "-o", GENERATED, "--runtime", "shared", "--check")
    assert code == 0, out + err
    assert [path.stem for path in sorted(GENERATED.glob("*.py"))] == [path.stem for path in specs]


def test_check_writes_nothing_and_notices_a_stale_file(command, tmp_path):
    arguments, target = ["compile", SPECS / "two_period.yaml", "-o", tmp_path], tmp_path / "two_period.py"
    assert command(*arguments, "--check").code == 1
    assert not target.exists()
    assert command(*arguments).code == 0
    target.write_bytes(stale := target.read_bytes() + b"# stale\n")
    assert command(*arguments, "--check").code == 1
    assert target.read_bytes() == stale
    assert command(*arguments).code == command(*arguments, "--check").code == 0


@pytest.mark.parametrize("seed", ["0", "1"])
def test_the_same_bytes_under_any_hash_seed_from_any_folder(tmp_path, seed):
    # This process has a third seed. One run is in reverse, so that nothing may depend on what was compiled before.
    specs = [SHORT_LIFE_CYCLE, SHORT_RETIREMENT, "wealth_in_utility"][:: -1 if seed == "1" else 1]
    files = [shutil.copy(source(spec), tmp_path) for spec in specs]
    done = python("-m", "dsopc", "compile", *files, cwd=tmp_path, PYTHONHASHSEED=seed)
    assert done.returncode == 0, done.stderr
    assert {path.read_bytes() for path in tmp_path.glob("*.py")} == {generated(spec).encode() for spec in specs}


def test_clean_under_ruff(tmp_path):
    awkward = variant("two_period", {"parameters.l": 1, "parameters.lambda": 2, "parameters.R": "1 + l / lambda / 25"})
    for number, spec in enumerate([*SAMPLE, awkward]):
        (tmp_path / f"model{number}.py").write_text(generated(spec), encoding="utf-8")
    done = python("-m", "ruff", "check", "--isolated", "--no-cache", "--output-format=concise", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("spec", SAMPLE, ids=range(len(SAMPLE)))
def test_only_numpy_and_the_standard_library_are_imported(spec):
    nodes = list(ast.walk(parse(generated(spec))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name.partition(".")[0] for name in modules} - sys.stdlib_module_names == {"numpy"}


ALONE = """
import json, sys
sys.modules.update(dict.fromkeys(["dsopc", "sympy", "scipy", "pandas", "yaml", "jinja2", "matplotlib"]))
import choices, markov, stocks
found = []
for model, age, more in [(markov, None, {"z": 0}), (stocks, 72, {"p": 1}), (choices, 0, {"retired": 0})]:
    model.solve().save("solution")
    solution = model.load_solution("solution")
    repr(solution), model.simulate(solution, agents=5)["c"]
    found.append(solution.value("consume", age=age)(m=2, **more))
population = markov.stationary(markov.solve(), points=100)
for shown in (solution, population):
    assert "<table>" in shown._repr_html_()
    try:
        sys.exit(f"drew {shown.plot()}")
    except ImportError as error:
        assert "pip install dsopc" in str(error)
try:
    solution.to_pandas()
except ImportError as error:
    print(json.dumps([found, str(error)]))
"""


def test_a_module_runs_without_the_compiler_or_its_dependencies(tmp_path):
    for name, spec in {"markov": "markov_income", "stocks": SHORT_LIFE_CYCLE, "choices": SHORT_RETIREMENT}.items():
        (tmp_path / f"{name}.py").write_text(generated(spec), encoding="utf-8")
    done = python("-W", "error", "-c", ALONE, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found, message = json.loads(done.stdout)
    expected = [
        solve("markov_income").value("consume")(m=2, z=0),
        solve(SHORT_LIFE_CYCLE).value("consume", age=72)(m=2, p=1),
        solve(SHORT_RETIREMENT).value("consume", age=0)(m=2, retired=0),
    ]
    assert found == pytest.approx(expected, rel=1e-7)
    assert "pip install pandas" in message


def test_a_column_is_written_into_the_module(tmp_path):
    (tmp_path / "rates.csv").write_text("age,gross\n1,1.0456\n0,1.0123\n")
    spec = tmp_path / "model.yaml"
    spec.write_text(variant("two_period", {"parameters.R": {"file": "rates.csv", "column": "gross"}}))
    model = load(spec)
    (tmp_path / "rates.csv").unlink()
    assert list(model.solve().parameters["R"]) == [1.0123, 1.0456]


@pytest.mark.parametrize(
    ("routine", "user", "other"),
    [
        ("upper_envelope", SHORT_RETIREMENT, "buffer_stock"),
        ("solve_choice", SHORT_RETIREMENT, "buffer_stock"),
        ("solve_share", SHORT_LABOR, "buffer_stock"),
        ("rouwenhorst", "markov_income", "buffer_stock"),
        ("solve_infinite", "buffer_stock", "cara"),
        ("solve_finite", "cara", "buffer_stock"),
        ("Moderated", "buffer_stock", "cara"),
    ],
    ids=lambda each: each if "\n" not in each else "",
)
def test_a_routine_is_only_in_modules_that_can_reach_it(routine, user, other):
    assert routine in defined(generated(user))
    assert routine not in defined(generated(other))


@pytest.mark.parametrize("spec", SAMPLE, ids=range(len(SAMPLE)))
def test_every_name_is_defined_once_and_every_routine_is_used(spec):
    text = generated(spec)
    names = Counter(defined(text))
    used = {
        node.id
        for node in ast.walk(parse(text))
        if isinstance(getattr(node, "ctx", 0), ast.Load) and hasattr(node, "id")
    }
    assert max(names.values()) == 1
    # The compiler itself calls check_model.
    routines = {node.name for node in parse(text).body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    assert routines - used - {"check_model", *load(spec).__all__} == set()


def test_the_runtime_files_share_no_top_level_name():
    files = (ROOT / "dsopc" / "runtime").rglob("*.py")
    names = Counter(name for path in files for name in set(defined(path.read_text(encoding="utf-8"))))
    assert names
    assert [name for name, count in names.items() if count > 1] == []


def test_the_models_own_part_comes_first_with_its_names_and_equations():
    own = generated("wealth_in_utility").partition("\nclass ")[0]
    assert all(word in own for word in ("cash", "χ", "First-order condition", "Envelope condition"))


@pytest.mark.parametrize(
    "description",
    [
        'Say """ and \'\'\', \\N{x} \\u12 \\x, {{ 7 * 7 }} {% raw %} <script> $HOME %s {0} and end in "',
        'Two\nlines\r"""\nraise SystemExit\n# coding: latin-1\n\x00\x0c\u2028 é \\',
    ],
    ids=["marks", "controls"],
)
def test_a_description_changes_only_the_docstring(description):
    written, plain = (parse(generated(spec)) for spec in (variant("cara", description=description), "cara"))
    assert [ast.dump(node) for node in written.body[1:]] == [ast.dump(node) for node in plain.body[1:]]
    words = [word for word in description.split() if word.isprintable()]
    assert [word for word in words if word not in ast.get_docstring(written)] == []


def test_help_imports_no_sympy():
    done = python("-X", "importtime", "-m", "dsopc", "--help")
    assert done.returncode == 0
    assert "compile" in done.stdout
    assert "dsopc.cli" in done.stderr
    assert "sympy" not in done.stderr
