"""Solutions on disk."""

import json
import pickle

import numpy as np
import pytest
import yaml

from tests.solver.models import ONE_STAGE, SHORT_LABOR, SHORT_LIFE_CYCLE, SHORT_RETIREMENT, TWELVE_PERIODS
from tests.support import ROOT, assert_close, load, solve, variant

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


def test_no_flipped_bit_changes_an_answer(saved):
    model, whole, generator = load("two_period"), saved.read_bytes(), np.random.default_rng(0)
    expected, refused = solve("two_period").policy("c", 0)(X), 0
    # The archive's directory, which no checksum covers, is at the end.
    for place in [*generator.integers(0, len(whole), 200), *range(len(whole) - 300, len(whole))]:
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << generator.integers(8)]) + whole[place + 1 :])
        try:
            np.testing.assert_array_equal(model.load_solution(saved).policy("c", 0)(X), expected)
        except model.ModelError:
            refused += 1
    assert refused > 200


def test_an_entry_marked_as_encrypted_is_damage(saved):
    whole = bytearray(saved.read_bytes())
    whole[whole.index(b"PK\x01\x02") + 8] ^= 1
    saved.write_bytes(whole)
    with pytest.raises(load("two_period").ModelError, match="damaged"):
        load("two_period").load_solution(saved)


def test_saving_goes_through_a_link_and_keeps_permissions(saved):
    (link := saved.with_name("link.npz")).symlink_to(saved.name)
    saved.chmod(0o640)
    solve("two_period", {"rho": 5}).save(link)
    assert link.is_symlink()
    assert saved.stat().st_mode & 0o777 == 0o640
    assert load("two_period").load_solution(saved).parameters["rho"] == 5


@pytest.mark.parametrize("name", ["buffer_stock", "portfolio"])
def test_limits_bounds_and_conditions_are_those_that_were_saved(name, tmp_path, monkeypatch):
    """Here today's code would derive others."""
    model, solution, path = load(name), solve(name), tmp_path / "solution.npz"
    solution.save(path)
    tail, floors = model.Discount.tail, model.EgmStep.floors
    monkeypatch.setattr(model.Discount, "tail", lambda *given: tail(*given)._replace(wealth=np.float64(3)))
    monkeypatch.setattr(model.EgmStep, "floors", lambda *given: (*floors(*given)[:2], floors(*given)[2] + 0.01))
    monkeypatch.setattr(model, "patience_conditions", None, raising=False)
    loaded, age = model.load_solution(path), solution.ages and 0
    for field in ("lowest", "mpc_min", "mpc_max", "human_wealth"):
        assert getattr(loaded.bounds("c", age), field) == getattr(solution.bounds("c", age), field)
    assert loaded.conditions == solution.conditions
    np.testing.assert_array_equal(loaded.policy("c", age)(X), solution.policy("c", age)(X))


def listed_backwards(spec, *path):
    branch = yaml.safe_load(variant(spec))
    for key in path:
        branch = branch[key]
    return variant(spec, {".".join(path): dict(reversed(branch.items()))})


@pytest.mark.parametrize("horizon", [3, "infinite"])
def test_discrete_states_may_be_listed_in_another_order(horizon, tmp_path):
    spec = variant(ROOT / "tests/released/markov.yaml", {"stages.consume.constraints": ["a >= -job"]}, horizon=horizon)
    solution, age = solve(spec), None if horizon == "infinite" else 0
    solution.save(tmp_path / "saved")
    loaded = load(listed_backwards(spec, "discrete")).load_solution(tmp_path / "saved")
    at = {"job": np.array([0.4, 1])[:, None, None], "skill": np.array([1, 1.5, 2])[:, None]}
    np.testing.assert_array_equal(loaded.policy("c", age)(X, **at), solution.policy("c", age)(X, **at))
    assert_close(loaded.value("income", age)(X, **at), solution.value("income", age)(X, **at), 1e-9)
    for field in ("lowest", "human_wealth"):
        np.testing.assert_array_equal(
            getattr(loaded.bounds("c", age), field).T, getattr(solution.bounds("c", age), field)
        )


def test_observed_shocks_may_be_listed_in_another_order(tmp_path):
    changes = {
        "stages.work.observes.gift": "discrete(values=[0, 1, 3])",
        "stages.work.transitions.m": "b + gift + wage * hours",
    }
    spec = variant(ROOT / "tests/released/labour.yaml", changes)
    solve(spec).save(tmp_path / "saved")
    loaded = load(listed_backwards(spec, "stages", "work", "observes")).load_solution(tmp_path / "saved")
    at = {"wage": np.array([1, 2])[:, None, None], "gift": np.array([0, 1, 3])[:, None]}
    np.testing.assert_array_equal(loaded.policy("hours", 0)(X, **at), solve(spec).policy("hours", 0)(X, **at))
