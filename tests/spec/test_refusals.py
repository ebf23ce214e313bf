"""Each mistake gets one error, at its span, with its cause or its fix."""

import pickle
import subprocess
import sys

import pytest

from dsopc.spec import SpecError, read_model
from tests.spec.support import BASE, FULL, marked, varied

THETA = "lognormal(mean=1, sigma=0.1)"
INFINITE = ("horizon: 3", "horizon: infinite")
CHAIN = "discrete:\n  z: rouwenhorst(0.9, 0.1)"


def income(lines):
    return "    shocks:\n", f"    {lines}\n    shocks:\n"


def consume(lines):
    return "    utility:", f"    {lines}\n    utility:"


CASES = [
    # YAML
    ([("  rho: 2", "\trho: 2")], "\t", "indent with spaces"),
    ([("  rho: 2", "  rho: 2\n  rho: 3")], "rho", "model.yaml:3:3"),
    ([("beta: 0.96", "beta:0.96")], "b", "space after the colon"),
    ([("[a >= 0]", "[a >= max(0, R)]")], "a >= max(0", "in quotes"),
    ([("1.03", "!!python/name:os.system x")], "!!python/name:os.system x", "not an expression"),
    ([("1.03", "*R")], "*R", "anchor"),
    (["---\nname: other"], "-", "second YAML document"),
    # The top level
    (["format: 2\nfuture: 1"], "2", "upgrade"),
    ([("parameters", "paramters")], "paramters", "did you mean `parameters`"),
    ([("parameters", "calibration")], "calibration", "unknown key"),
    ([("discount: beta\n", "")], "", "no `discount`"),
    (["name: ../x"], "../x", "name of a module"),
    ([("horizon: 3", "horizon: infinte")], "infinte", "did you mean `infinite`"),
    ([("horizon: 3", "horizon: 2.5"), ("1.03", "[1, 2]")], "2.5", "whole number"),
    ([("horizon: 3", "horizon: {first: 5, last: 4}")], "4", "at least 5"),
    (["extends: model.yaml"], "model.yaml", "model.yaml -> model.yaml"),
    (["extends: modle.yaml"], "modle.yaml", "did you mean `model.yaml`"),
    (["normalize: q"], "q", "no stage has"),
    # Parameters
    ([("0.96", "0,96")], ",", "write `0.96`"),
    ([("0.96", "")], "beta", "no value"),
    ([("0.96", "1 / R"), ("1.03", "1 / beta")], "beta", "beta -> R -> beta"),
    ([("1.03", "1 / (age - 1)"), ("0.96", "R")], "1 / (age - 1)", "infinite at age 1"),
    ([("1.03", "log(1 - rho)")], "log(1 - rho)", "NaN"),
    ([("1.03", "[1, 1]")], "[1, 1]", "2 values, but the horizon has 3"),
    ([("1.03", "[1, rho, 1]")], "rho", "must be a number"),
    ([("1.03", "[1, 1, 1]"), INFINITE], "[1, 1, 1]", "infinite horizon"),
    ([income("when: age > 1"), INFINITE], "age", "infinite horizon"),
    ([("1.03", "{file: profile.csv, column: survivl}")], "survivl", "did you mean `survival`"),
    ([("1.03", "{file: profile.csv, column: G}")], "profile.csv", "0 of the ages"),
    ([("  rho: 2", "  rho: 2\n  age: 1")], "age", "cannot be a name"),
    ([("  rho: 2", "  rho: 2\n  \u00b5: 1\n  \u03bc: 2")], "\u03bc", "two spellings"),
    # Distributions
    ([("lognormal", "lognorml")], "lognorml", "did you mean `lognormal`"),
    ([("sigma=", "sgima=")], "sgima", "did you mean `sigma`"),
    ([(THETA, "lognormal(sd=1)")], "lognormal(sd=1)", "needs `mean` or `mu`"),
    ([(THETA, "lognormal(mean=1, mu=0, sd=1)")], "lognormal(mean=1, mu=0, sd=1)", "not both"),
    ([(THETA, "lognormal(1, 0.1)")], "1", "need names"),
    ([(THETA, "bernoulli(0,1)")], "1", "too many"),
    ([(THETA, "normal(1, 1, rule=hermit)")], "hermit", "did you mean `hermite`"),
    ([(THETA, "normal([1, 2], 1)")], "[1, 2]", "not a list"),
    ([(THETA, "discrete(values=R)")], "R", "needs a list"),
    ([(THETA, "discrete([1, 2], [1])")], "[1]", "length 1, but `values` has 2"),
    ([(THETA, "normal(1, 1, nodes=k)")], "k", "only parameters"),
    ([(THETA, "normal(theta, 1)")], "theta", "drawn at the same time"),
    ([(THETA, "uniform(0, 1, rule=hermite)")], "uniform", "for normal shocks"),
    ([(THETA, "discrete(integers(1))")], "integers(1)", "`integers(first, last)`"),
    ([("R * k", "linspace(0, 1, 3) * k")], "linspace", "is a list"),
    ([("R * k", "long_run(z) * k"), "discrete:\n  z: values(0, 1)"], "long_run(z)", "no long run"),
    ([(THETA, "tauchen(0.9, 1)")], "tauchen", "under `discrete`"),
    (["discrete:\n  z: markov([0, 1], [[1, 0], [1]])"], "[1]", "row of `matrix`"),
    # Scope
    ([("controls", "control")], "control", "did you mean `controls`"),
    ([("crra(c, rho)", "crra(c, rh0)")], "rh0", "did you mean `rho`"),
    ([("crra(c, rho)", "|\n      crra(c, rho)\n      + c * rh0")], "rh0", "unknown name"),
    ([("crra(c, rho)", "'crra(c, rh0)'")], "rh0", "unknown name"),
    ([("m - c", "m - c + theta")], "theta", "local to the stage `income`"),
    ([("crra(c, rho)", "log(a)")], "a", "outgoing state"),
    ([("[c]", "[rho]"), ("crra(c,", "crra(rho,"), ("m - c", "m - rho")], "rho", "already a parameter"),
    (["discrete:\n  theta: values(0, 1)"], "theta", "already a discrete state"),
    ([income("let: {x: y, y: x}"), ("R * k", "x")], "x", "x -> y -> x"),
    ([income("let: {x: 2 k}"), ("R * k", "x")], "k", "operator is missing"),
    ([income("when: k > 0")], "k", "only parameters"),
    ([income("controls: c")], "c", "unique"),
    # Timing
    ([income("let: {y: 2 * theta}"), (THETA, "normal(y, 1)")], "y", "uses `theta`, which is drawn at the same time"),
    ([income("controls: s\n    constraints: s <= theta")], "s <= theta", "after the decision"),
    ([income("advances: z\n    let: {x: z, y: x}\n    utility: y\n    weight: y"), CHAIN], "x", "before and after"),
    ([income("advances: z"), "discrete:\n  z: values(0, 1)"], "z", "not a Markov state"),
    ([income("advances: zz"), CHAIN], "zz", "did you mean `z`"),
    ([income("advances: z"), ("k + theta", "k\n      z: 0"), CHAIN], "z", "both advanced and set"),
    # Constraints and choices
    ([("a >= 0", "a == 0")], "a == 0", "inequality"),
    ([("a >= 0", "a")], "a", "inequality"),
    ([("a >= 0", "R > 1")], "R > 1", "no control"),
    ([consume("taste_shocks: 1")], "taste_shocks", "needs `choices`"),
    ([consume("choices: {d: []}")], "[]", "list of values"),
    # Wiring
    ([("[m]", "[m, h]")], "income", "does not pass on `h`"),
    ([("[m]", "m, h")], "m, h", "`[m, h]`"),
    ([("m - c", "m - c\n      b: c")], "b", "passes on `a` and `b`, and `income` receives `k`"),
    ([("m - c", "m - c\n      retird: 1"), "discrete:\n  retired: values(0, 1)"], "retird", "did you mean `retired`"),
    ([("      a: m - c\n", ""), ("a >= 0", "c <= m")], "consume", "does not pass on `k`"),
    ([("income, consume", "income, consum")], "consum", "did you mean `consume`"),
    ([("income, consume", "income, consume, income")], "income", "twice"),
    ([("income, consume", "consume")], "[consume]", "leaves out `income`"),
    ([("order: [income, consume]\n", "")], "stages", "needs `order`"),
    # The end of life, and options
    ([("    utility: crra(c, rho)\n", "")], "consume", "`terminal.after`"),
    (["terminal: {after: consum}"], "consum", "did you mean `consume`"),
    ([income("when: age < 2"), "terminal: {after: income}"], "income", "skipped"),
    (["terminal: {value: log(m)}"], "m", "write it in `a`"),
    (["solver: {method: emg}"], "emg", "did you mean `egm`"),
    (["solver: {points: 3}"], "3", "at least 4"),
    (["solver: {grid: [0, 2, 1]}"], "1", "must increase"),
    (["solver: {accuracy: 0}"], "0", "above 0"),
    (["solver: {tighter_bound: maybe}"], "maybe", "`true` or `false`"),
    (["simulation: {initial: {m: 1}}"], "m", "`k`"),
    (["simulation: {initial: {k: bernouli(0.1)}}"], "bernouli", "did you mean `bernoulli`"),
]


@pytest.mark.parametrize(("changes", "span", "says"), CASES, ids=[case[2] for case in CASES])
def test_mistake(refusal, changes, span, says):
    error = refusal(varied(*changes))
    assert says in str(error)
    assert marked(error) == span


def test_a_stage_without_a_transition_runs_only_at_the_end(refusal):
    assert "does not pass on" in refusal(varied(("age == 27", "age >= 26"), text=FULL)).message


def test_a_column_is_replaced_whole(read, refusal):
    read(FULL, name="base.yaml")
    assert "needs `file`" in refusal("extends: base.yaml\nparameters: {G: {column: survival}}").message


def test_a_misspelt_deletion_is_noticed(read, refusal):
    read(BASE, name="base.yaml")
    assert refusal("extends: base.yaml\nstages: {consume: {constraint: null}}").hint == "did you mean `constraints`?"


@pytest.mark.parametrize(("content", "says"), [("", "empty"), ("- 1", "mapping"), (b"PK\x03\x04\0\0\x81", "not text")])
def test_not_a_model(refusal, content, says):
    assert says in refusal(content).message


def test_not_a_file(tmp_path):
    with pytest.raises(SpecError, match="not a file"):
        read_model(tmp_path)


def test_display(refusal, tmp_path):
    assert str(refusal(varied(("crra(c, rho)", "crra(c, rh0)")))).split("\n") == [
        f"{tmp_path / 'model.yaml'}:16:22: unknown name `rh0`",
        "    |",
        " 16 |     utility: crra(c, rh0)",
        "    |                      ^^^",
        "    = help: did you mean `rho`?",
    ]


def test_independent_errors_come_together_and_pickle(read):
    changes = [("0.96", "0,96"), ("sigma", "sgima"), ("R * k + theta", "RR * k + thet"), "solver: {point: 9}"]
    with pytest.raises(SpecError) as caught:
        read(varied(*changes))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert [marked(problem) for problem in copy.problems] == [",", "sgima", "RR", "thet", "point"]
    assert str(copy) == str(caught.value)


def test_errors_need_no_heavy_import():
    code = "import sys, dsopc.spec.errors; print(sorted({'sympy', 'yaml'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
