"""A solution in other hands: copies, threads, other processes and other copies of its module."""

import copy
import dataclasses
import gc
import importlib.util
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pytest

import dsopc
from tests.solver.test_storage import KINDS, X
from tests.support import assert_close, generated, load, solve, source, variant

M = np.geomspace(0.1, 50, 30)


def answers(solution, at):
    age = solution.ages and solution.ages[0]
    found = [solution.value(stage, age)(X, **at) for stage in solution.stages(age)]
    for control in solution.controls:
        found.append(solution.policy(control, age)(X, **({"wage": 2} if control == "hours" else at)))
    return np.array(found)


@pytest.mark.parametrize(("spec", "parameters", "options", "at"), KINDS.values(), ids=KINDS)
def test_a_pickle_and_a_copy_give_the_same_answers(spec, parameters, options, at):
    solution = solve(spec, parameters, **options)
    for other in (pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution), copy.copy(solution)):
        assert type(other) is type(solution)
        assert repr(other) == repr(solution)
        np.testing.assert_array_equal(answers(other, at), answers(solution, at))


def test_a_copy_has_parameters_of_its_own():
    other = copy.deepcopy(solve("two_period"))
    other.parameters["rho"] = 9
    assert solve("two_period").parameters["rho"] != 9


@pytest.mark.parametrize("kind", ["infinite", "markov", "when", "choice", "kink", "labor"])
def test_threads_read_what_one_would(kind):
    spec, parameters, options, at = KINDS[kind]
    expected, interval = answers(solve(spec, parameters, **options), at), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        fresh = load(spec).solve(parameters, **options)
        with ThreadPoolExecutor(6) as pool:
            found = list(pool.map(lambda _: answers(fresh, at), range(6)))
    finally:
        sys.setswitchinterval(interval)
    for each in found:
        np.testing.assert_array_equal(each, expected)


def test_threads_solve_what_one_would():
    model, trials = load("buffer_stock"), [{"rho": 1.5 + each / 4} for each in range(8)]
    with ThreadPoolExecutor(4) as pool:
        found = [each.policy("c")(M) for each in pool.map(model.solve, trials)]
    np.testing.assert_array_equal(found, [model.solve(each).policy("c")(M) for each in trials])


@pytest.mark.parametrize("kind", ["infinite", "when", "choice", "kink", "roots"])
def test_every_solved_value_is_frozen(kind):
    spec, parameters, options, _ = KINDS[kind]
    for value in solve(spec, parameters, **options)._solved.periods[0].values:
        for record in (value, value.step, getattr(value, "policy", value)):
            with pytest.raises(dataclasses.FrozenInstanceError):
                record.concave = False


def test_an_iteration_keeps_no_earlier_period():
    model = load(variant("safety_net", {"parameters.sigma": 0, "parameters.beta": 0.7}, horizon="infinite"))
    solution = model.solve(points=30, method="egm")
    gc.collect()
    kept = [each for each in gc.get_objects() if type(each) is model.Decided]
    assert solution.iterations > 10 > len(kept)


def in_a_fresh_process(code, data, folder):
    command = [
        sys.executable,
        "-W",
        "error",
        "-c",
        f"import pickle, sys; given = pickle.load(sys.stdin.buffer); {code}",
    ]
    done = subprocess.run(command, input=data, capture_output=True, cwd=folder, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return float(done.stdout)


@pytest.mark.parametrize("pickler", [pickle, cloudpickle], ids=["pickle", "cloudpickle"])
def test_a_loaded_module_goes_to_a_process_that_has_an_older_one_of_its_name(pickler, tmp_path):
    model, solution = load("two_period"), solve("two_period")
    (tmp_path / "two_period.py").write_text(generated(variant("two_period", {"parameters.rho": 9})), encoding="utf-8")
    for given, code in ((solution, "given"), (model, "given.solve()"), (model.solve, "given()")):
        found = in_a_fresh_process(f"print({code}.policy('c', 0)(3))", pickler.dumps(given), tmp_path)
        assert found == solution.policy("c", 0)(3)


@pytest.mark.parametrize("registered", [True, False], ids=["by name", "by path"])
def test_a_compiled_modules_solution_goes_to_a_fresh_process(registered, tmp_path, monkeypatch):
    (tmp_path / "compiled.py").write_text(generated("buffer_stock"), encoding="utf-8")
    spec = importlib.util.spec_from_file_location("compiled", tmp_path / "compiled.py")
    model = importlib.util.module_from_spec(spec)
    if registered:
        monkeypatch.setitem(sys.modules, "compiled", model)
    spec.loader.exec_module(model)
    code, solution = "assert 'dsopc' not in sys.modules; print(given.policy('c')(3))", model.solve()
    assert in_a_fresh_process(code, pickle.dumps(solution), tmp_path if registered else "/") == solution.policy("c")(3)


def test_a_spawned_pool_solves_and_sends_back_solutions_and_errors():
    model = load("buffer_stock")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        solution = pool.submit(model.solve, {"rho": 3}, start=solve("buffer_stock")).result()
        panel = pool.submit(model.simulate, solution, 5, periods=3).result()
        with pytest.raises(model.ModelError, match="rhoo") as caught:
            pool.submit(model.solve, {"rhoo": 3}).result()
    assert caught.value.place == ("parameters",)
    assert_close(solution.policy("c")(M), solve("buffer_stock", {"rho": 3}).policy("c")(M), 2e-5)
    np.testing.assert_array_equal(panel["c"], model.simulate(solution, 5, periods=3)["c"])


def test_a_sweep_on_two_cores_takes_a_start():
    arguments = {"at": {"m": 2}, "start": solve("buffer_stock")}
    one, two = (dsopc.sweep(source("buffer_stock"), {"rho": [2, 3]}, jobs=jobs, **arguments) for jobs in (1, 2))
    assert one == two
    assert_close(two[1]["value"], solve("buffer_stock", {"rho": 3}).policy("c")(2), 2e-5)


def test_another_copy_of_a_module_takes_a_solution():
    other, solution = load(variant("buffer_stock", description="Reworded.")), solve("buffer_stock")
    assert other.solve({"beta": 0.9601}, start=solution).iterations < other.solve({"beta": 0.9601}).iterations
    np.testing.assert_array_equal(
        *[each.simulate(solution, 9, periods=4)["c"] for each in (other, load("buffer_stock"))]
    )


def test_a_warning_points_at_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load("two_period").solve(accuracy=1e-18)
        load("buffer_stock").stationary(solve("buffer_stock"), points=50, top=1)
    assert [each.filename for each in caught] == [__file__] * 2
