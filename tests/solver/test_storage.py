"""Solutions on disk."""

import json
import pickle

import numpy as np
import pytest

from tests.solver.models import ONE_STAGE, SHORT_LABOR, SHORT_LIFE_CYCLE, SHORT_RETIREMENT, TWELVE_PERIODS
from tests.support import assert_close, load, solve, variant

X = np.geomspace(0.003, 3e4, 41)
# The model, its overrides and options, and its discrete states.
KINDS = {
    "finite": (TWELVE_PERIODS, {"rho": 3, "beta": np.linspace(0.9, 1, 12).tolist()}, {}, {}),
    "linear": (TWELVE_PERIODS, {}, {"method": "egm", "interpolation": "linear", "grid": [0.1, 1, 5]}, {}),
    "accurate": (TWELVE_PERIODS, {}, {"accuracy": 1e-7}, {}),
    "roots": ("two_period", {}, {"method": "rootfind"}, {}),
    "infinite": ("buffer_stock", {}, {}, {}),
    "levels": ("buffer_stock_levels", {"rho": 1}, {}, {}),
    "one stage": (ONE_STAGE, {}, {}, {}),
    "cara": ("cara", {}, {}, {}),
    "growth": ("growth", {}, {}, {}),
    "kink": ("kinked_rate", {}, {}, {}),
    "markov": ("markov_income", {}, {}, {"z": 0}),
    "labor": (SHORT_LABOR, {}, {}, {}),
    "when": (SHORT_LIFE_CYCLE, {}, {}, {}),
    "choice": (SHORT_RETIREMENT, {}, {}, {"retired": 0}),
    "taste": (SHORT_RETIREMENT, {"taste": 0.2}, {}, {"retired": 0}),
    "floor": (variant("safety_net", horizon=3), {}, {}, {}),
    "two powers": ("wealth_in_utility", {}, {}, {}),
}


@pytest.fixture
def saved(tmp_path):
    solve("two_period").save(tmp_path / "solution.npz")
    return tmp_path / "solution.npz"


@pytest.mark.parametrize(("spec", "parameters", "options", "at"), KINDS.values(), ids=KINDS)
def test_a_loaded_solution_is_the_saved_one(tmp_path, spec, parameters, options, at):
    model, solution = load(spec), solve(spec, parameters, **options)
    solution.save(tmp_path / "saved")
    loaded, age = model.load_solution(str(tmp_path / "saved")), solution.ages and solution.ages[0]
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
    assert repr(loaded) == repr(solution)
    for control in solution.controls:
        more = {"wage": 2} if control == "hours" else at
        assert_close(loaded.policy(control, age=age)(X, **more), solution.policy(control, age=age)(X, **more), 1e-10)
    for stage in solution.stages(age):
        assert_close(loaded.value(stage, age=age)(X, **at), solution.value(stage, age=age)(X, **at), 1e-7)
    first, second = (model.simulate(each, agents=20, periods=2).to_pandas() for each in (loaded, solution))
    np.testing.assert_allclose(first, second, 1e-9, 1e-12)


def test_a_loaded_solution_can_be_saved_again_and_started_from(tmp_path):
    model, path = load("buffer_stock"), tmp_path / "solution.npz"
    solve("buffer_stock", {"rho": 3}).save(path)
    model.load_solution(path).save(path)
    loaded = model.load_solution(path)
    assert loaded.parameters["rho"] == 3
    assert_close(model.solve(start=loaded).target("m"), solve("buffer_stock").target("m"), 2e-5)


def rewrite(path, change):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    change(header, arrays)
    np.savez(path, header=json.dumps(header), **arrays)


@pytest.mark.parametrize(
    ("other", "says"), [("buffer_stock", "two_period"), (TWELVE_PERIODS, "another version")], ids=["model", "version"]
)
def test_another_models_file_is_refused(saved, other, says):
    with pytest.raises(load(other).ModelError, match=says):
        load(other).load_solution(saved)


def test_a_new_description_is_the_same_model(saved):
    loaded = load(variant("two_period", description="Reworded.")).load_solution(saved)
    assert loaded.policy("c", age=0)(2) == solve("two_period").policy("c", age=0)(2)


def test_a_newer_format_is_refused(saved):
    rewrite(saved, lambda header, arrays: header.update(format=99))
    with pytest.raises(load("two_period").ModelError, match="format 99"):
        load("two_period").load_solution(saved)


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "text": lambda path: path.write_text("age,c\n"),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-200]),
    "overwritten": lambda path: path.write_bytes(path.read_bytes()[:900] + bytes(300) + path.read_bytes()[1200:]),
    "pickle": lambda path: path.write_bytes(pickle.dumps({"header": 1})),
    "other arrays": lambda path: np.savez(path, x=np.ones(3)),
    "no arrays": lambda path: rewrite(path, lambda header, arrays: arrays.clear()),
    "no options": lambda path: rewrite(path, lambda header, arrays: header.pop("options")),
    "no accuracy": lambda path: rewrite(path, lambda header, arrays: header.pop("accuracy")),
    "wrong shapes": lambda path: rewrite(path, lambda header, arrays: arrays.update(dict.fromkeys(arrays, np.ones(3)))),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_refused(saved, damage):
    damage(saved)
    with pytest.raises(load("two_period").ModelError, match="damaged"):
        load("two_period").load_solution(saved)


def test_a_missing_file_or_folder(tmp_path):
    with pytest.raises(FileNotFoundError):
        load("two_period").load_solution(tmp_path / "absent.npz")
    with pytest.raises(FileNotFoundError):
        solve("two_period").save(tmp_path / "absent" / "solution.npz")
