"""What a valid model file is read as."""

import codecs

import numpy as np
import pytest
import sympy as sp

from dsopc.spec import read_model
from dsopc.spec.evaluate import parameter_values
from dsopc.spec.functions import primed, symbol
from tests.spec.support import BASE, FULL, SPECS, varied

a, c, k, m, p, R = map(symbol, "ackmpR")


def economics(model):
    stages = [
        (s.state, s.transition.value, s.utility and s.utility.value, [x.slack for x in s.constraints])
        for s in model.stages
    ]
    return model.ages, parameter_values(model), stages


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_examples(path):
    assert read_model(path).name == path.stem


def test_parameters_follow_those_they_use(read):
    values = parameter_values(read(FULL))
    assert list(values) == ["r", "R", "rho", "G", "survival", "wage"]
    assert values["R"] == 1.03
    expected = [[1, 1.025, 0.7], [0.99, 0.98, 0.5], [1, 1, 0.5]]
    np.testing.assert_array_equal([values["G"], values["survival"], values["wage"]], expected)


def test_stages(read):
    income, consume, bequeath = read(FULL).stages
    assert [(s.state, s.outgoing) for s in (income, consume, bequeath)] == [("k", "m"), ("m", "m"), ("w", None)]
    assert income.growth.value == symbol("G") * symbol("psi") * p
    assert list(income.lets) == ["y", "permanent"]
    assert income.lets["y"].value == income.growth.value * primed("z") * symbol("wage")
    assert income.transition.value == R * k + income.lets["y"].value * (1 - symbol("retired"))
    assert income.shocks["psi"].arguments["rule"] == "hermite"
    assert {key: x.text for key, x in consume.observes["need"].arguments.items()} == {"low": "0.9", "high": "1.1"}
    assert consume.sets["retired"].value == 1 - symbol("work")
    assert [value.value for value in consume.choice.values] == [0, 1]
    assert consume.utility.domains == (consume.lets["felt"].value,)
    assert [(x.slack, x.strict, x.text) for x in consume.constraints[:2]] == [
        (c, True, "0 < c"),
        (m - c, False, "c <= m"),
    ]


def test_other_sections(read, tmp_path):
    model = read(FULL)
    assert [[x.text for x in row] for row in model.discrete["z"].arguments["matrix"]] == [
        ["0.9", "0.1"],
        ["0.2", "0.8"],
    ]
    assert [x.value for x in model.discrete["retired"].arguments["values"]] == [0, 1]
    assert model.solver == {
        "method": "egm",
        "interpolation": "linear",
        "spacing": "geometric",
        "tighter_bound": False,
        "points": 100,
        "grid": [0, 0.5, 2],
        "accuracy": 1e-4,
        "tolerance": 1e-9,
        "max_iterations": 500,
    }
    assert (model.simulation.agents, model.simulation.seed, model.simulation.initial["p"].value) == (10_000, 0, 1)
    assert model.simulation.initial["retired"].arguments["p"].value == sp.Rational(1, 10)
    assert model.estimation.value["data"].path("`data`") == tmp_path / "missing.csv"
    assert model.places["stages", "income", "shocks", "psi"].source.strip().startswith("psi:")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + BASE.encode(),
        BASE.encode("utf-16"),
        BASE.encode("utf-16-be"),
        ("# café – €\n" + BASE).encode("cp1252"),
        BASE.replace("\n", "\r\n"),
        BASE.replace("\n", "\r"),
        BASE.replace(" ", "\xa0"),
        BASE.replace(": ", ":\t").replace("\n", "\t\n"),
        f"---\n{BASE}---\n",
        varied(("R * k", "R × k"), ("m - c", "m − c")),
        varied(("[k]", "k"), ("[c]", "c"), ("[a >= 0]", "0 <= a"), ("0.96", '"0.96"'), ("1.03", "103e-2")),
        varied(("R * k + theta", ">\n        R * k\n        + theta"), ("horizon: 3", "horizon: {first: 0, last: 02}")),
        varied(("states: [m]", "<<: {states: [m], utility: 0}"), "solver:"),
    ],
    ids=lambda content: "",
)
def test_ways_of_saving_and_typing(read, content):
    assert economics(read(content)) == economics(read(BASE))


@pytest.mark.parametrize("name", ["on", "no", "null", "lambda", "E", "I", "β", "x0", "np", "exp", "sigma"])
def test_any_identifier_is_a_name(read, name):
    model = read(BASE.replace("theta", name))
    assert model.stages[0].transition.value == R * k + symbol(name)


def test_free_text_is_kept(read):
    text = '""" \\ {{ x }} <script> $ 2 × 3 − 1'
    assert read(varied(f"description: '{text}'")).description == text


def test_horizon_and_name(read):
    model = read(varied(("horizon: 3", "horizon: Infinite")), name="2 my-model.v1.yaml")
    assert (model.ages, model.name) == (None, "model_2_my_model_v1")


def test_a_denominator_is_a_domain_only_in_utility(read):
    text = varied(("crra(c, rho)", "u\n    let: {u: -1 / (c - 1)}"), ("m - c", "m - c + u"))
    stage = read(text).stages[1]
    assert (stage.utility.domains, stage.transition.domains) == ((c - 1,), ())


def test_constraints_on_the_outgoing_state(read):
    text = varied(("k + theta", "k + theta\n    constraints: [m >= theta, k >= 0]"), ("a >= 0", "sqrt(a) >= 1"))
    income, consume = read(text).stages
    assert [bool(x.outgoing) for x in income.constraints] == [True, False]
    assert [(x.slack, bool(x.outgoing)) for x in consume.constraints] == [(sp.sqrt(a) - 1, True), (a, True)]


def test_a_let_used_before_the_draw_is_not_primed(read):
    text = varied(
        ("[k]", "[k]\n    advances: z\n    let: {old: 2 * z}\n    utility: old"), "discrete:\n  z: tauchen(0.9, 1)"
    )
    assert read(text).stages[0].lets["old"].value == 2 * symbol("z")


@pytest.mark.parametrize(("when", "after"), [("age == 2", "income"), ("age < 2", "consume")])
def test_default_terminal_stage(read, when, after):
    model = read(varied(("[k]", f"[k]\n    utility: k\n    when: {when}")), order=["consume", "income"])
    assert (model.terminal.after, model.terminal.constraints) == (after, None)


def test_terminal_names(read):
    text = varied(
        ("a: m - c", "m: m - c"), ("a >= 0", "c > 0"), "terminal: {value: log(m), constraints: [c <= m, m >= 1]}"
    )
    terminal = read(text).terminal
    assert terminal.value.domains == (m,)
    assert [bool(x.outgoing) for x in terminal.constraints] == [False, True]


def test_one_period_needs_no_transition(read):
    text = varied(("horizon: 3", "horizon: 1"), ("      a: m - c\n", ""), ("a >= 0", "c <= m"))
    assert read(text).stages[1].outgoing is None


def test_extends(read, tmp_path):
    (tmp_path / "sub").mkdir()
    read(FULL, name="base.yaml")
    child = (
        "extends: ../base.yaml\nparameters: {r: 0.05}\nstages: {income: {weight: null}}\nestimation: {more: x.csv}\n"
    )
    model = read(child, name="sub/child.yaml")
    assert (model.name, parameter_values(model)["R"], model.stages[0].weight) == ("child", 1.05, None)
    assert model.parameters["G"].by_age == (1, 1.025, 0.7)
    paths = [node.path("a file").resolve() for node in model.estimation.value.values()]
    assert paths == [tmp_path.resolve() / "missing.csv", tmp_path.resolve() / "sub" / "x.csv"]


def test_a_stage_may_be_unused_by_extension_or_by_request(read):
    assert [stage.name for stage in read(BASE, name="base.yaml", order=["consume"]).stages] == ["consume"]
    assert [stage.name for stage in read("extends: base.yaml\norder: consume").stages] == ["consume"]
