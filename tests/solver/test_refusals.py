"""Wrong models that only numbers or derivation can expose: exit 2, the place, the cause, and nothing written."""

import re

import pytest

import dsopc
from dsopc.compiler import compile_model
from tests.solver.models import ONE_STAGE, SHORT_LABOR, SHORT_LEVELS, SHORT_MARKOV, SHORT_PORTFOLIO, SHORT_RETIREMENT
from tests.support import SPECS, load, source, variant


def shock(distribution):
    return variant("two_period", {"stages.income.shocks.theta": distribution})


def chain(text):
    return variant(SHORT_MARKOV, {"discrete.z": text})


def utility(text, spec="two_period"):
    return variant(spec, {"stages.consume.utility": text})


def parameters(spec, **values):
    return variant(spec, {f"parameters.{name}": value for name, value in values.items()})


# The model, what is on the line at fault, and what the message says.
WRONG = {
    "probabilities": (shock("discrete(values=[1, 2], probs=[0.5, 0.4])"), "theta:", r"0\.9"),
    "negative probability": (shock("discrete(values=[1, 2], probs=[1.5, -0.5])"), "theta:", r"-0\.5|1\.5"),
    "bernoulli": (shock("bernoulli(p=1.2)"), "theta:", r"1\.2"),
    "negative sd": (shock("normal(mean=1, sd=-0.2)"), "theta:", r"-0\.2"),
    "negative sd from a parameter": (parameters("two_period", sigma=-0.3), "sigma", r"-0\.3"),
    "negative sd at one age": (parameters("two_period", sigma=[0.1, -0.3]), "sigma", r"age 1.*-0\.3"),
    "negative mean": (shock("lognormal(mean=-1, sigma=0.1)"), "theta:", "-1"),
    "empty interval": (shock("uniform(low=2, high=1)"), "theta:", "high is 1.*2"),
    "not a number": (parameters("two_period", R="sqrt(beta - 2)"), "R:", "(?i)nan"),
    "division by zero": (parameters("two_period", R="1 / (rho - 2)"), "R:", "inf|zero"),
    "a billion nodes": (shock("lognormal(mean=1, sigma=1, nodes=1e9)"), "theta:", "limit"),
    "a billion nodes by formula": (shock("lognormal(mean=1, sigma=1, nodes=rho^30)"), "theta:", "limit"),
    "fractional nodes": (shock("lognormal(mean=1, sigma=1, nodes=2.5)"), "theta:", r"2\.5"),
    "a billion combinations": (
        variant(
            "two_period",
            {f"stages.income.shocks.{name}": "uniform(low=1, high=2, nodes=200)" for name in ("theta", "x", "y", "z")}
            | {"stages.income.transitions.m": "R * k + theta * x * y * z"},
        ),
        "shocks:|income:|uniform",
        "limit",
    ),
    "a billion states": (chain("rouwenhorst(persistence=0.9, sd=1, nodes=1e9)"), "z:", "limit"),
    "matrix row": (chain("markov(values=[0, 1], matrix=[[0.5, 0.5], [0.5, 0.4]])"), "z:", r"0\.9"),
    "persistence": (chain("tauchen(persistence=1.1, sd=1)"), "z:", r"1\.1"),
    "taste": (parameters(SHORT_RETIREMENT, taste=-0.5), "taste", r"-0\.5"),
    "discount": (parameters("two_period", beta=-0.9), "discount|beta", r"-0\.9"),
    "weight": (variant("two_period", {"stages.income.weight": -2}), "weight", "-2|negative"),
    "no maximum": (utility("c^2"), "utility", "(?s)concave.*no maximum"),
    "fixed income in levels": (
        variant(SHORT_LEVELS, {"stages.income.transitions.m": "R * k + y + 0.1"}),
        r"m: R",
        r"(?s)homogeneous.*0\.1|0\.1.*homogeneous",
    ),
    "exponential utility in levels": (utility("-exp(-c)", SHORT_LEVELS), "utility", "homogeneous"),
    "subsistence in levels": (utility("crra(c - 0.2, rho)", SHORT_LEVELS), "utility", "homogeneous"),
    "two curvatures in levels": (utility("crra(c, 2) + crra(c, 3)", SHORT_LEVELS), "utility", "homogeneous"),
    "fixed limit in levels": (
        variant(SHORT_LEVELS, {"stages.consume.constraints": ["a >= -1"]}),
        "a >= -1",
        "homogeneous",
    ),
    "fixed bequest in levels": (variant(SHORT_LEVELS, terminal={"value": "crra(a + 1, rho)"}), "value", "homogeneous"),
    "idle control": (variant("two_period", {"stages.consume.controls": ["c", "d"]}), "consume", "`d` affects nothing"),
    "borrowing after death": (
        variant(ONE_STAGE, {"stages.live.constraints": None}, horizon=3),
        "m: R|live|horizon",
        "c <= m",
    ),
    "no feasible state": (variant("two_period", {"stages.consume.constraints": ["2 <= c <= 1"]}), "c <=|constr", "c"),
    "too patient": (parameters("buffer_stock", beta=1.1), "horizon", r"RIC.*1\.033"),
    "too patient without risk": (parameters("buffer_stock", rho=0.5, beta=0.99, p_zero=0), "horizon", r"RIC.*1\.0095"),
    "unbounded debt": (parameters("buffer_stock", G=1.04, sigma_psi=0, p_zero=0), "horizon", r"limit.*\d"),
    "method": (variant("growth", solver={"method": "moderation"}), "method", "no stage"),
}
# Those that have a maximum are wrong only where the file asks for a derived method.
NOT_CONCAVE = {
    "convex": (utility("c^2"), "utility", "concave"),
    "linear": (utility("c"), "utility", "concave"),
    "convex term": (utility("log(c) + 0.1 * c^3"), "utility", r"(?s)c\^3.*concave|concave.*c\^3"),
    "convex exponential": (utility("exp(c)"), "utility", "concave"),
    "convex at these parameters": (parameters("two_period", rho=-1), "utility", "concave"),
    "convex in hours": (variant(SHORT_LABOR, {"stages.work.utility": "-sqrt(hours)"}), "sqrt", "concave"),
    "convex in a share": (
        variant(SHORT_PORTFOLIO, {"stages.invest.utility": "(share - 0.5)^2"}),
        r"share - 0\.5",
        "concave",
    ),
    "increasing returns to hours": (
        variant(SHORT_LABOR, {"stages.work.transitions.m": "b + wage * hours^3", "stages.work.utility": "-hours"}),
        "hours",
        "concave",
    ),
}
WRONG |= {name: (variant(text, solver={"method": "rootfind"}), *rest) for name, (text, *rest) in NOT_CONCAVE.items()}


@pytest.mark.parametrize("kind", ["convex term", "convex at these parameters", "convex in a share"])
def test_what_is_not_concave_is_solved_by_the_general_method(kind):
    compiled = compile_model(source(NOT_CONCAVE[kind][0]))
    method, reason = compiled.module.solve().method("c", compiled.model.ages[0])
    assert method == "vfi"
    assert "concave" in reason


@pytest.mark.parametrize(("text", "line", "says"), WRONG.values(), ids=WRONG)
def test_a_wrong_model(command, tmp_path, text, line, says):
    path = source(text)
    code, out, err = command("compile", path, "-o", tmp_path / "out")
    assert (code, out) == (2, "")
    assert not (tmp_path / "out").exists()
    place = re.match(rf"{re.escape(str(path))}:(\d+):\d+: (.*)", err)
    assert place, err
    assert re.search(line, text.splitlines()[int(place[1]) - 1]), err
    # The quoted line does not count as naming the cause.
    message = "\n".join(each for each in err[place.start(2) :].splitlines() if not re.match(r"\s*\d*\s*\|", each))
    assert re.search(says, message), err


@pytest.mark.parametrize("kind", ["probabilities", "no maximum", "fixed income in levels"])
def test_check_and_load_give_the_same_message(command, kind):
    path = source(WRONG[kind][0])
    with pytest.raises(dsopc.SpecError) as caught:
        dsopc.load(path)
    assert command("check", path) == (2, "", f"{caught.value}\n")


def test_one_wrong_file_stops_all_writing_and_every_file_is_reported(command, tmp_path):
    old = tmp_path / "two_period.py"
    old.write_text("earlier")
    wrong = [source(WRONG[kind][0]) for kind in ("negative sd", "too patient")]
    code, _, err = command("compile", SPECS / "cara.yaml", *wrong, "-o", tmp_path)
    assert code == 2
    assert all(f"{path}:" in err for path in wrong)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "earlier"


def test_check_passes_right_models(command):
    linear_hours = {"stages.work.utility": "-nu * hours", "stages.work.constraints": ["0 <= hours <= 1"]}
    code, _, err = command("check", SPECS / "two_period.yaml", source(variant(SHORT_LABOR, linear_hours)))
    assert (code, err) == (0, "")


@pytest.mark.parametrize(
    ("name", "values", "says"),
    [
        ("buffer_stock", {"beta": 1.1}, r"RIC.*1\.033"),
        ("buffer_stock", {"beta": 1.2, "G": 1.04, "p_zero": 0.9}, r"WRIC.*1\.02"),
        ("buffer_stock", {"G": 1.04, "sigma_psi": 0, "p_zero": 0}, r"limit.*\d"),
        ("liquidity_constrained", {"beta": 1.03}, r"RIC.*1\.004"),
        ("markov_income", {"beta": 1.05}, r"RIC.*1\.009"),
        ("risky_return", {"rho": 0.3, "beta": 0.99}, r"RIC.*1\.15"),
    ],
    ids=str,
)
def test_overrides_with_no_solution(name, values, says):
    with pytest.raises(load(name).ModelError, match=says):
        load(name).solve(values)


def test_a_model_with_no_solution_loads_for_other_parameters():
    model = load(WRONG["too patient"][0])
    assert model.solve({"beta": 0.96}).target("m") > 1
