"""`dsopc compile --runtime shared`."""

import json
import runpy
import shutil
from statistics import median

import pytest

from tests.solver.test_generated import GENERATED, python
from tests.support import SPECS, solve, variant

TWO = SPECS / "two_period.yaml"


@pytest.fixture
def folder(command, tmp_path):
    assert command("compile", TWO, "-o", tmp_path / "solvers", "--runtime", "shared").code == 0
    return tmp_path / "solvers"


def test_golden_files_are_short():
    lines = [path.read_text(encoding="utf-8").count("\n") for path in GENERATED.glob("*.py")]
    assert median(lines) < 600
    assert max(lines) <= 1200


ALONE = """
import json, pickle, sys
sys.modules.update(dict.fromkeys(["dsopc", "sympy", "scipy", "pandas", "yaml", "jinja2", "matplotlib"]))
from generated import markov_income, portfolio, retirement
found = []
for model, age, more in [(markov_income, None, {"z": 0}), (portfolio, 0, {}), (retirement, 0, {"retired": 0})]:
    solution = pickle.loads(pickle.dumps(model.solve()))
    repr(solution), model.simulate(solution, agents=5)["c"]
    found.append(solution.value("consume", age=age)(m=2, **more))
print(json.dumps(found))
"""


def test_the_modules_run_as_a_package_with_numpy_alone():
    done = python("-B", "-W", "error", "-c", ALONE, cwd=GENERATED.parent)
    assert done.returncode == 0, done.stderr
    cases = [("markov_income", None, {"z": 0}), ("portfolio", 0, {}), ("retirement", 0, {"retired": 0})]
    assert json.loads(done.stdout) == [solve(name).value("consume", age)(m=2, **more) for name, age, more in cases]


def test_a_module_runs_from_its_folder_or_its_path(folder):
    expected = solve("two_period").policy("c", 0)(2)
    assert (
        float(python("-c", "import two_period as m; print(m.solve().policy('c', 0)(2))", cwd=folder).stdout) == expected
    )
    assert runpy.run_path(str(folder / "two_period.py"))["solve"]().policy("c", 0)(2) == expected


def test_a_runtime_of_another_version_is_refused(folder):
    path = folder / "dsopc_runtime" / "__init__.py"
    path.write_text(path.read_text(encoding="utf-8").replace('VERSION = "', 'VERSION = "9.'), encoding="utf-8")
    # Nor does the right one, from another folder, stand in for it.
    runpy.run_path(str(GENERATED / "two_period.py"))
    with pytest.raises(ImportError, match=r"needs runtime version 0\..* is 9\..*--runtime shared"):
        runpy.run_path(str(folder / "two_period.py"))


def test_a_missing_runtime_is_named(folder):
    shutil.rmtree(folder / "dsopc_runtime")
    with pytest.raises(ImportError, match="dsopc_runtime, which is missing"):
        runpy.run_path(str(folder / "two_period.py"))


def edit(path):
    path.write_bytes(path.read_bytes() + b"# stale\n")


FAULTS = {
    "edited": lambda folder: edit(folder / "dsopc_runtime/model/errors.py"),
    "missing": lambda folder: (folder / "dsopc_runtime/exports.py").unlink(),
    "left over": lambda folder: shutil.copy(folder / "dsopc_runtime/exports.py", folder / "dsopc_runtime/gone.py"),
    "module": lambda folder: edit(folder / "two_period.py"),
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_check_covers_the_runtime_and_compile_mends_it(fault, folder, command):
    arguments = ["compile", TWO, "-o", folder, "--runtime", "shared"]
    (notes := folder / "dsopc_runtime" / "notes.py").write_text("# Not generated.")
    assert command(*arguments, "--check").code == 0
    fault(folder)
    code, out, _ = command(*arguments, "--check")
    assert (code, out.count("stale"), out.count("--runtime shared")) == (1, 1, 1)
    assert command(*arguments).code == command(*arguments, "--check").code == 0
    assert notes.exists()


def test_a_model_cannot_take_the_runtimes_name(command, tmp_path):
    (spec := tmp_path / "model.yaml").write_text(variant("two_period", name="dsopc_runtime"))
    code, _, err = command("compile", spec, "-o", tmp_path, "--runtime", "shared")
    assert (code, list(tmp_path.iterdir())) == (2, [spec])
    assert "shared runtime" in err
