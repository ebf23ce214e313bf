"""The `equilibrium` key, function and command."""

import json
import math
import subprocess
import sys
import warnings

import pytest

import dsopc
from dsopc.spec.fingerprint import fingerprint
from dsopc.spec.reader import read_model
from tests.support import ROOT, SPECS, load, solve, source, variant

CLEARING, RATE = "mean(a) == capital * mean(labor)", 0.0288234471844
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def economy(unknowns, *conditions, spec="aiyagari", **changes):
    return source(variant(spec, changes, equilibrium={"unknowns": unknowns, "conditions": list(conditions)}))


def test_the_key_is_no_part_of_the_fingerprint():
    without = source(variant("aiyagari", equilibrium=None))
    assert fingerprint(read_model(SPECS / "aiyagari.yaml")) == fingerprint(read_model(without))


@pytest.mark.parametrize("bracket", [[0, 0.2], [-0.5, 0.5]], ids=["no distribution above", "neither end solves"])
def test_trials_that_fail_are_worked_round_in_silence(bracket):
    found = dsopc.equilibrium(economy({"r": bracket}, CLEARING), {"r": 0.15})
    assert found.parameters["r"] == pytest.approx(RATE, abs=1e-5)
    assert found.solution.parameters == found.parameters
    assert found.stationary.mean("a") == pytest.approx(
        found.parameters["capital"] * found.stationary.mean("labor"), 1e-3
    )


def test_a_condition_whose_sides_are_both_zero():
    path = economy({"r": [-0.05, 0.04]}, "mean(a) == 0", **{"stages.consume.constraints": ["a >= -2"]})
    assert abs(dsopc.equilibrium(path).stationary.mean("a")) < 1e-3


def test_several_unknowns_from_a_start_with_no_distribution():
    path = economy({"r": [0, 0.06], "beta": [0.9, 0.99]}, CLEARING, "capital^(1 - alpha) == 3")
    found = dsopc.equilibrium(path, {"r": 0.055, "beta": 0.985})
    assert found.parameters["r"] == pytest.approx(0.36 / 3 - 0.08, abs=2e-5)
    again = load("aiyagari").stationary(solve("aiyagari", {name: found.parameters[name] for name in ("r", "beta")}))
    assert again.mean("a") / again.mean("labor") == pytest.approx(3 ** (1 / 0.64), rel=2e-3)


@pytest.mark.parametrize(
    ("text", "statistic"),
    [
        ("aggregate(a)", lambda found: found.aggregate("a")),
        ("sd(c) / gini(c)", lambda found: found.sd("c") / found.gini("c")),
        ("lorenz(a, 1/2)", lambda found: found.lorenz("a", 0.5)),
        ('correlation("consume.m", z)', lambda found: found.correlation("m", "z")),
        ('log(mean("consume.a\'"))', lambda found: math.log(found.mean("a"))),
        ("mpc(c)", lambda found: found.mpc("c")),
    ],
)
def test_calibration_recovers_a_parameter(text, statistic):
    target = statistic(load("markov_income").stationary(solve("markov_income", {"beta": 0.94})))
    path = economy({"beta": [0.92, 0.95]}, f"{text} == {target:.8f}", spec="markov_income")
    assert dsopc.equilibrium(path).parameters["beta"] == pytest.approx(0.94, abs=2e-4)


def test_calibration_at_some_ages():
    population = load("life_cycle").stationary(solve("life_cycle", {"beth": 0.95}))
    target = population.quantile("a", 0.5, range(40, 50)) / population.mean("c", 30)
    condition = f"quantile(a, 0.5, age=integers(40, 49)) / mean(c, age=30) == {target:.8f}"
    found = dsopc.equilibrium(economy({"beth": [0.9, 0.99]}, condition, spec="life_cycle"))
    assert found.parameters["beth"] == pytest.approx(0.95, abs=2e-4)


def test_the_warnings_of_the_final_solution_come_once(monkeypatch):
    path = economy({"beta": [0.92, 0.95]}, "mean(a) == 2", spec="markov_income")
    model = load(path)
    stationary = model.stationary

    def doubtful(solution):
        warnings.warn(f"beta is {solution.parameters['beta']!r}", model.AccuracyWarning, stacklevel=1)
        return stationary(solution)

    monkeypatch.setattr(model, "stationary", doubtful)
    with pytest.warns(model.AccuracyWarning) as caught:
        found = dsopc.equilibrium(path)
    assert [(str(each.message), each.filename) for each in caught] == [
        (f"beta is {found.parameters['beta']!r}", __file__)
    ]


@pytest.mark.parametrize(
    ("unknowns", "conditions", "message"),
    [
        ({"r": [0, 0.01]}, [CLEARING], r"at r = 0 the sides are 1\.76\d* and 11\.\d+; at r = 0.01 (?s:.*)higher"),
        ({"r": [0.2, 0.3]}, [CLEARING], "trials with `r` from 0.2 to 0.3 failed: at r = 0.2, there is no stationary"),
        ({"r": [0, 0.01]}, ["where(r > 0.004, 2, 1) == 1.5"], "the sides jump past each other"),
        ({"r": [0, 0.01], "beta": [0.9, 0.92]}, [CLEARING, "beta == 0.91"], "nearest trial .* the sides are"),
    ],
)
def test_no_equilibrium(unknowns, conditions, message):
    with pytest.raises(dsopc.SpecError, match=message) as caught:
        dsopc.equilibrium(economy(unknowns, *conditions))
    assert conditions[0] in caught.value.place.source


@pytest.mark.parametrize(
    ("old", "new", "marked", "message"),
    [
        ("mean(a) ==", "mean(aa) ==", "aa", "not a variable"),
        ("mean(a) ==", "meen(a) ==", "meen(a)", "did you mean `mean`"),
        ("mean(a) ==", "a ==", "a", "differs between agents"),
        ("mean(a) ==", "mean(a - c) ==", "a - c", "takes a variable's name"),
        ("mean(a) ==", "quantile(a) ==", "quantile(a)", "cannot take 1 argument"),
        ("mean(a) ==", "quantile(a, 0.5) ==", "quantile(a", "at its comma"),
        (f"[{CLEARING}]", "quantile(a, 50) == 1", "50", "from 0 to 1"),
        (f"[{CLEARING}]", "mean(a, age=3) == 1", "age=3", "horizon is infinite"),
        (f"[{CLEARING}]", "mean(a) > 1", "mean(a) > 1", "one equation"),
        (f"[{CLEARING}]", "mpc(a) == 1", "mpc(a)", "unknown continuous control"),
        ("== capital", "== captal", "captal", "did you mean `capital`"),
        ("{r: [0, 0.04]}", "{rr: [0, 0.04]}", "rr", "not a parameter"),
        ("[0, 0.04]", "[0.04, 0]", "[", "a lowest and a higher"),
        ("{r: [0, 0.04]}", "{r: [0, 0.04], beta: [0, 1]}", "conditions", "as many conditions"),
    ],
)
def test_mistakes_are_pointed_at(old, new, marked, message):
    with pytest.raises(dsopc.SpecError, match=message) as caught:
        dsopc.equilibrium(source((SPECS / "aiyagari.yaml").read_text(encoding="utf-8").replace(old, new)))
    assert caught.value.place.source[caught.value.place.column - 1 :].startswith(marked)


@pytest.mark.parametrize(
    ("spec", "arguments", "message"),
    [
        ("markov_income", {}, "has no `equilibrium`"),
        ("aiyagari", {"parameters": {"bta": 1}}, "unknown parameter"),
        ("aiyagari", {"parameters": {"r": 1}}, "first guess"),
        ("aiyagari", {"pionts": 9}, "pionts"),
    ],
)
def test_bad_arguments(spec, arguments, message):
    with pytest.raises(dsopc.SpecError, match=message):
        dsopc.equilibrium(source(spec), **arguments)


def test_the_command(command, tmp_path):
    code, out, err = command("equilibrium", SPECS / "aiyagari.yaml", "--json", "--save", tmp_path / "found.npz")
    found = json.loads(out)
    assert (code, err) == (0, "") and found["unknowns"] == {"r": pytest.approx(RATE, abs=1e-5)}
    assert found["conditions"][0]["left"] == pytest.approx(found["conditions"][0]["right"], rel=1e-4)
    assert load("aiyagari").load_solution(tmp_path / "found.npz").parameters == found["parameters"]
    assert CLEARING in command("equilibrium", SPECS / "aiyagari.yaml").out


def test_help_needs_neither_sympy_nor_scipy():
    code = "import sys, dsopc.cli; dsopc.cli.parser(); print({'sympy', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"
