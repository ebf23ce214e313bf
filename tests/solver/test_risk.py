"""Attitudes to risk, against closed forms and independent maximisations of the recursion."""

import numpy as np
import pytest
import yaml

import dsopc
from tests.references import recursive
from tests.support import KINKED, ROOT, SHARE, SMOOTH, SPECS, assert_close, load, solve, source, variant

SAVER, ROBUST, FOREVER, QUITTING, TWO_STATES, MERTON = (
    ROOT / "tests" / "models" / "risk" / f"{name}.yaml"
    for name in ("saver", "robust", "forever", "quitting", "two_states", "merton")
)
M = np.array([0.3, 0.8, 1.3, 2, 4, 10, 25])
PAIRS = [(8, 2), (50, 2), (5, 0.5), (1, 2), (6, 1), (6, 1.000001)]


def assert_saver(solution, reference, error):
    for index, z in enumerate(recursive.Z):
        c, value = reference["consume", 0](M, index)
        assert_close(solution.policy("c", 0)(M, z=z), c, error)
        assert_close(solution.value("consume", 0)(M, z=z), value, error, error)


@pytest.mark.parametrize(("gamma", "rho"), PAIRS)
def test_markov_income_survival_and_a_bequest(gamma, rho):
    solution = solve(SAVER, {"gamma": gamma, "rho": rho})
    assert solution.method("c", 0)[0] == ("moderation" if min(gamma, rho) > 1 else "egm")
    assert_saver(solution, recursive.saver(gamma, rho), KINKED)


@pytest.mark.parametrize(("method", "error"), [("egm", KINKED), ("rootfind", KINKED), ("vfi", 1e-3)])
@pytest.mark.parametrize(("gamma", "rho"), [(8, 2), (6, 1)])
def test_every_method(method, error, gamma, rho):
    assert_saver(solve(SAVER, {"gamma": gamma, "rho": rho}, method=method), recursive.saver(gamma, rho), error)


@pytest.mark.parametrize(("theta", "method", "error"), [(2, "auto", KINKED), (10, "auto", KINKED), (2, "vfi", 1e-3)])
def test_the_discount_stays_outside_an_exponential(theta, method, error):
    assert_saver(solve(ROBUST, {"theta": theta}, method=method), recursive.robust(theta), error)


@pytest.mark.parametrize(("method", "error"), [("auto", KINKED), ("vfi", 1e-3)])
@pytest.mark.parametrize(("gamma", "rho"), [(6, 2), (6, 1)])
def test_an_infinite_horizon_in_levels(gamma, rho, method, error):
    solution = solve(FOREVER, {"gamma": gamma, "rho": rho}, method=method)
    c, value = recursive.forever(gamma, rho)["consume"](2 * M, 2)
    assert_close(solution.policy("c")(2 * M, p=2), c, error)
    assert_close(solution.value("consume")(2 * M, p=2), value, error, error)


@pytest.mark.parametrize(("method", "error"), [("auto", KINKED), ("vfi", 1e-3)])
def test_a_discrete_choice_after_an_observed_shock(method, error):
    solution, reference, k = solve(QUITTING, method=method), recursive.quitting(), M[:-1]
    wage = solution.nodes("wage")[1]
    assert_close(solution.policy("c", 0)(k), reference["consume", 0](k)[0], error)
    assert_close(solution.value("decide", 0)(k), reference["decide", 0](k), error)
    assert_close(solution.probabilities("work", 0)(k, wage=wage)[:, 1], reference["work", 0](k, wage)[0], 0, error)


def test_two_states():
    m, p = (each.ravel() for each in np.meshgrid([0.6, 1.5, 5], [0.7, 1.5]))
    solution, (c, value) = solve(TWO_STATES), recursive.two_states()["consume", 0](m, p)
    assert solution.method("c", 0)[0] == "newton"
    assert_close(solution.policy("c", 0)(m, p), c, 1e-3)
    assert_close(solution.value("consume", 0)(m, p), value, 1e-3)


@pytest.mark.parametrize(("gamma", "rho"), [(5, 2), (50, 2), (5, 0.7), (5, 1), (1, 2), (5, 1.0001)])
@pytest.mark.parametrize("periods", [8, np.inf])
def test_no_income_has_a_closed_form_at_any_wealth(gamma, rho, periods):
    spec, age = (MERTON, None) if periods == np.inf else (variant(MERTON, horizon=periods), 0)
    solution, m, own = (
        solve(spec, {"gamma": gamma, "rho": rho}),
        np.geomspace(1e-6, 1e8, 15),
        {"gamma": gamma, "rho": rho},
    )
    assert_close(solution.policy("c", age)(m), recursive.merton_mpc(periods, **own) * m, SMOOTH)
    assert_close(solution.policy("share", age)(m), recursive.merton_share(gamma)[0], 0, SHARE / 10)
    assert_close(
        solution.value("consume", age)(m), recursive.merton_value(m, periods, **own), KINKED, KINKED * (rho == 1)
    )


def test_consumption_and_a_share_chosen_together():
    together = {
        "states": ["m"],
        "controls": ["c", "stocks"],
        "shocks": yaml.safe_load(MERTON.read_text())["stages"]["invest"]["shocks"],
        "utility": "crra(c, rho)",
        "transitions": {"m": "R * (m - c) + (stock - R) * stocks"},
        "constraints": ["stocks >= 0", "stocks <= m - c"],
    }
    spec = variant(MERTON, horizon=4, stages={"live": together}, order=["live"], terminal={"constraints": ["c <= m"]})
    solution, mpc = solve(spec), recursive.merton_mpc(4)
    assert solution.method("c", 0)[0] == "newton"
    assert_close(solution.policy("c", 0)(M), mpc * M, KINKED)
    assert_close(solution.policy("stocks", 0)(M), recursive.merton_share()[0] * (1 - mpc) * M, SHARE)


def test_the_bounds_are_the_closed_form_and_enclose_a_policy():
    assert_close(solve(MERTON).bounds("c").mpc_min, recursive.merton_mpc(), 1e-9)
    solution, m = solve("epstein_zin"), np.geomspace(1e-6, 1e8, 300)
    bounds, c = solution.bounds("c", 0), solution.policy("c", 0)(m)
    assert np.all((bounds.pessimist(m) <= c) & (c <= bounds.optimist(m)))
    assert_close(c[-1], bounds.optimist(m[-1]), 1e-9)


def with_curvature(name):
    """The examples whose utility is a `crra`, with the same curvature as aversion."""
    text = (SPECS / f"{name}.yaml").read_text(encoding="utf-8")
    return "rho" in (yaml.safe_load(text).get("parameters") or {}) and "risk:" not in text and "file:" not in text


SLOW = {"durable", "pension", "health_capital", "leisure"}


@pytest.mark.parametrize("name", [each.stem for each in sorted(SPECS.glob("*.yaml")) if with_curvature(each.stem)])
def test_aversion_equal_to_curvature_is_the_usual_model(name):
    top = {"horizon": 2} if name in SLOW else {}
    usual, tilted = (
        solve(variant(name, **top) if top else name),
        solve(variant(name, risk="epstein_zin(rho, rho)", **top)),
    )
    assert usual.to_pandas().equals(tilted.to_pandas())


def test_an_aversion_just_off_the_curvature_is_near_the_usual_model():
    """Unlike equality, this takes the tilted path."""
    near, usual = solve("epstein_zin", {"gamma": 2 + 1e-7}), solve(variant("epstein_zin", risk=None))
    assert_close(near.policy("c", 0)(M), usual.policy("c", 0)(M), KINKED)
    assert_close(near.policy("share", 1)(M), usual.policy("share", 1)(M), 0, SHARE)


def test_splitting_a_stage_changes_nothing():
    stages = yaml.safe_load(ROBUST.with_name("saver.yaml").read_text())["stages"]
    level = {"states": ["k"], "advances": ["z"], "weight": "alive", "transitions": {"b": "R * k"}}
    noise = {"states": ["b"], "shocks": stages["income"]["shocks"], "transitions": {"m": "b + z * xi"}}
    split = variant(
        SAVER,
        stages={"level": level, "noise": noise, "consume": stages["consume"]},
        order=["level", "noise", "consume"],
    )
    assert_saver(solve(split), recursive.saver(), KINKED)


@pytest.mark.parametrize("spec", [FOREVER, SAVER])
def test_a_saved_solution_keeps_its_values(spec, tmp_path):
    solution, age, at = solve(spec), None if spec == FOREVER else 0, {} if spec == FOREVER else {"z": 0.7}
    solution.save(tmp_path / "saved.npz")
    loaded = load(spec).load_solution(tmp_path / "saved.npz")
    assert_close(loaded.marginal_value("income", age)(M, **at), solution.marginal_value("income", age)(M, **at), 1e-9)
    assert loaded.euler_errors("c", age).largest < 1e-3


@pytest.mark.parametrize(
    ("spec", "parameters", "message"),
    [
        (MERTON, {"rho": 0.5, "beta": 0.995}, r"no solution.*RIC fails, with a factor of 1\.0"),
        (MERTON, {"rho": 1, "beta": 1.01}, r"not finite.*factor of 1\.01"),
        (FOREVER, {"rho": 0.5, "G": 1.2}, r"not finite\. FVAC fails, with a factor of 1\.0"),
        (SAVER, {"gamma": -1}, "not negative"),
        (variant(FOREVER, {"parameters.rho": 1}, risk="exponential(aversion=1)"), {"rho": 2}, "needs log utility"),
        (variant(SAVER, {"stages.income.weight": "z / 2"}), {"rho": 1}, "must not depend on a state"),
        (
            variant(SAVER, {"stages.consume.utility": "crra(c, rho) + gain", "parameters.gain": 0}),
            {"gain": 1},
            "`gain`",
        ),
    ],
)
def test_what_has_no_solution_is_refused(spec, parameters, message):
    with pytest.raises(load(spec).ModelError, match=message):
        solve(spec, parameters)


def test_a_value_of_the_wrong_sign_is_refused_when_compiled(command):
    result = command("check", source(variant(QUITTING, {"stages.decide.utility": "-effort * work"})))
    assert result.code == 2
    assert "never positive, but `taste_shocks`" in result.err


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        ("epstein(8, 2)", "epstein_zin"),
        ("epstein_zin(aversion=8)", "needs `curvature`"),
        ("exponential(z)", "discrete state"),
        (3, "attitude"),
    ],
)
def test_a_wrong_key_is_explained(risk, message):
    with pytest.raises(dsopc.SpecError, match=message):
        load(variant(SAVER, risk=risk))
