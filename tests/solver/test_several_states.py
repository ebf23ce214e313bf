"""Several states and controls: three models that are not among the examples, and all that is done with a solution."""

import pickle

import numpy as np
import pytest

from tests.references import learning_by_doing, mortgage, pension, persistent_income, two_capitals
from tests.support import ROOT, assert_close, load, solve, source, variant

OWN = {name: ROOT / "tests" / "models" / f"{name}.yaml" for name in ("learning_by_doing", "mortgage", "two_capitals")}
SHORT = variant("persistent_income", horizon=4)
M, P = (each.ravel() for each in np.meshgrid([0.5, 1.1, 2, 6, 15], [0.6, 1, 2]))


def mesh(*lines):
    return [each.ravel().astype(float) for each in np.meshgrid(*lines)]


def test_two_capitals_have_their_closed_form():
    solution, (k, h) = solve(OWN["two_capitals"]), mesh([0.2, 1, 5], [0.3, 1, 4])
    for index, z in enumerate(two_capitals.Z):
        exact = two_capitals.solve()["plan", None](k, h, index)
        for name, control in zip(("invest", "train"), exact[0], strict=True):
            assert_close(solution.policy(name)(k=k, h=h, z=z), control, 1e-3)
        assert_close(solution.value("plan")(k=k, h=h, z=z), exact.value, 1e-3, 1e-3)


def test_hours_that_build_skill():
    solution, (b, h) = solve(OWN["learning_by_doing"]), mesh([0, 0.3, 2, 10], [0.5, 1, 3])
    (c, hours), value = learning_by_doing.solve()["work", 0](b, h)
    assert_close(solution.policy("c", 0)(b=b, h=h), c, 1e-3)
    assert_close(solution.policy("hours", 0)(b=b, h=h), hours, 1e-3, 1e-3)
    assert_close(solution.value("work", 0)(b=b, h=h), value, 1e-3)


def test_a_debt_that_is_limited_by_its_collateral():
    solution, (credit, house) = solve(OWN["mortgage"]), mesh([0.3, 1, 3, 10], [1, 4, 12])
    states = {"debt": 0.7 * house - credit, "house": house}
    (c, build), value = mortgage.solve()["choose", 0](*states.values())
    assert_close(solution.policy("c", 0)(**states), c, 1e-3)
    assert_close(solution.policy("build", 0)(**states), build, 1e-3, 2e-3)
    assert_close(solution.value("choose", 0)(**states), value, 1e-3)


@pytest.mark.parametrize(("method", "error"), [("auto", 1e-3), ("vfi", 1e-2)])
def test_a_state_that_passes_through(method, error):
    solution = solve(variant("persistent_income", horizon=2), method=method)
    assert solution.method("c", 0)[0] == {"auto": "newton"}.get(method, method)
    assert_close(solution.policy("c", 0)(m=M, p=P), persistent_income.solve(2)["consume", 0](M, P)[0], error)


def test_two_controls_with_corners():
    solution, (m, n) = solve(variant("pension", horizon=3)), mesh([0.5, 1.3, 2, 5], [0, 1, 7])
    c, d = pension.solve(3)["save", 0](m, n)[0]
    assert_close(solution.policy("c", 0)(m=m, n=n), c, 1e-3)
    assert_close(solution.policy("d", 0)(m=m, n=n), d, 1e-3, 1e-2)


def test_accuracy_is_honoured():
    exact = persistent_income.solve(4)["consume", 0](M, P)[0]
    assert_close(solve(SHORT, accuracy=3e-4).policy("c", 0)(m=M, p=P), exact, 3e-4)


@pytest.mark.parametrize("name", ["mortgage", "two_capitals"])
def test_a_saved_or_pickled_solution_is_the_same(tmp_path, name):
    solution = solve(OWN[name])
    control, age, states = {
        "mortgage": ("build", 1, {"debt": np.array([-1, 0.5]), "house": 2}),
        "two_capitals": ("train", None, {"k": np.array([0.5, 2]), "h": 1, "z": 0}),
    }[name]
    solution.save(tmp_path / "saved.npz")
    for copy in (load(OWN[name]).load_solution(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(solution))):
        assert_close(copy.policy(control, age)(**states), solution.policy(control, age)(**states), 1e-6)
    assert control in solution.to_pandas().to_string(max_rows=4)


def test_the_stationary_distribution_agrees_with_a_panel():
    model, solution = load(OWN["two_capitals"]), solve(OWN["two_capitals"])
    panel, stationary = model.simulate(solution, 2000, 0, periods=150), model.stationary(solution)
    for name in ("k", "h"):
        assert_close(stationary.mean(name), panel[name][100:].mean(), 1e-2)


def test_a_query_or_an_agent_out_of_range_is_warned_of():
    model, solution = load(SHORT), solve(SHORT, ranges={"p": [0.5, 1.1]})
    with pytest.warns(model.AccuracyWarning, match="outside the range"):
        solution.policy("c", 0)(m=2, p=3)
    with pytest.warns(model.AccuracyWarning, match="agents were outside the range"):
        model.simulate(solution, 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 20_000}, r"20000 by 20000 gridpoints would take [\d.]+ GB, over the limit of 2 GB"),
        ({"ranges": {"q": [0, 1]}}, "continuous state 'q'"),
        ({"ranges": {"p": [2, 1]}}, "a lowest and a higher value"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(load(SHORT).ModelError, match=message):
        solve(SHORT, **options)


def test_the_commands(command, tmp_path):
    path = source(OWN["learning_by_doing"])
    assert "dv_next/dH" in command("explain", path).out
    assert "newton" in command("solve", path, "--plot", tmp_path / "policy.png").out
    assert command("report", path, "-o", tmp_path / "report.html").code == 0
    assert "∂" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert command("simulate", path, "--agents", 50).code == 0


def test_three_states_agree_with_two_ratios():
    coarse = {"stages.income.shocks": {name: "lognormal(mean=1, sigma=0.1, nodes=3)" for name in ("psi", "theta")}}
    states = {"m": np.array([0.7, 2, 5]), "h": np.array([0.5, 1, 3]), "p": np.array([0.8, 1, 2])}
    levels, ratios = (
        solve(variant("habit", coarse, horizon=3, normalize=None)),
        solve(variant("habit", coarse, horizon=3)),
    )
    assert_close(levels.policy("c", 0)(**states), ratios.policy("c", 0)(**states), 5e-3)


def test_a_nested_search_finds_a_maximum_on_a_kink():
    # The rich do not work, and in their last period they spend all that they have.
    b, last = np.array([3.0, 7, 30, 60]), solve(variant("leisure", horizon=1), method="vfi", points=8)
    assert_close(last.policy("c", 0)(b=b, wage=last.nodes("wage", 0)[0]), b, 5e-5)
