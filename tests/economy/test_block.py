"""`dsopc.block` within the installed sequence-jacobian package."""

import sys

import numpy as np
import pytest

import dsopc
from tests.support import SPECS, assert_close, load, solve, source, variant

sj = pytest.importorskip("sequence_jacobian")
PERIODS = 60
OUTPUTS = {"C": "c", "A": "a"}
HOUSEHOLD = variant(
    "aiyagari",
    {
        "parameters": {"beta": 0.93, "r": 0.03, "w": 1},
        "discrete.z": "rouwenhorst(persistence=0.8, sd=0.6, nodes=3)",
        "stages.income.let.labor": "exp(z) / long_run(exp(z))",
        "stages.consume.utility": "log(c)",
        "equilibrium": None,
    },
)


@sj.simple
def firm(K, Z, alpha, delta):
    r = alpha * Z * K(-1) ** (alpha - 1) - delta
    w = (1 - alpha) * Z * K(-1) ** alpha
    Y = Z * K(-1) ** alpha
    return r, w, Y


@sj.simple
def markets(A, C, K, Y, delta):
    assets = A - K
    goods = Y - C - K + (1 - delta) * K(-1)
    return assets, goods


def krusell_smith(household, **settings):
    """The steady state, and the linear and nonlinear responses to productivity."""
    economy = sj.create_model([household, firm, markets])
    calibration = {"Z": 1.0, "alpha": 0.25, "delta": 0.1, **settings}
    steady = economy.solve_steady_state(calibration, {"K": (1.8, 2.4)}, ["assets"], solver="brentq", ttol=1e-7)
    problem = steady, ["K"], ["assets"], {"Z": 0.02 * 0.7 ** np.arange(PERIODS)}
    return steady, economy.solve_impulse_linear(*problem), economy.solve_impulse_nonlinear(*problem, verbose=False)


def test_krusell_smith_agrees_with_the_packages_own_household():
    from sequence_jacobian.hetblocks.hh_sim import hh_extended

    grids = {"rho_e": 0.8, "sd_e": 0.6, "n_e": 3, "min_a": 0, "max_a": 60, "n_a": 2000}
    expected_steady, *expected = krusell_smith(hh_extended, beta=0.93, eis=1, **grids)
    steady, *found = krusell_smith(dsopc.block(source(HOUSEHOLD), inputs=["r", "w"], outputs=OUTPUTS))
    assert steady["K"] == pytest.approx(expected_steady["K"], rel=1e-4)
    for ours, theirs in zip(found, expected, strict=True):
        for name in ("K", "C", "Y", "r", "w"):
            assert_close(ours[name], theirs[name], atol=1e-3 * np.abs(theirs[name]).max())
    # The test can tell the two kinds of response apart.
    assert np.abs(found[0]["K"] - found[1]["K"]).max() > 1e-3 * found[0]["K"].max()


def test_a_calibration_by_the_packages_own_broyden_solver():
    economy = sj.create_model([dsopc.block(source(HOUSEHOLD), ["r", "w", "beta"], OUTPUTS), firm, markets])
    calibration = {"K": 2.0, "alpha": 0.25, "delta": 0.1}
    unknowns, targets = {"beta": 0.95, "Z": 0.85}, {"assets": 0.0, "Y": 1.0}
    steady = economy.solve_steady_state(calibration, unknowns, targets, solver="broyden_custom")
    assert (steady["A"], steady["Y"]) == pytest.approx((2, 1), rel=1e-7)
    assert abs(steady["goods"]) < 1e-4


@pytest.fixture(scope="module")
def household():
    return dsopc.block(SPECS / "markov_income.yaml", ["R", "beta"], OUTPUTS, parameters={"rho": 3})


@pytest.fixture(scope="module")
def steady(household):
    return household.steady_state({"R": 1.02, "beta": 0.95, "unused": 1})


def test_each_method_gives_what_the_module_does(household, steady):
    model, solution = load("markov_income"), solve("markov_income", {"rho": 3, "R": 1.02, "beta": 0.95})
    shock, expected = 0.01 * 0.5 ** np.arange(8), model.jacobian(solution, ["R", "beta"], ["c", "a"], 8)
    assert steady["A"] == pytest.approx(model.stationary(solution).aggregate("a"), rel=1e-12)
    assert_close(household.jacobian(steady, ["beta"], ["C"], T=8)["C"]["beta"], expected["c"]["beta"], atol=1e-9)
    linear = household.impulse_linear(steady, {"R": shock, "beta": -shock})
    assert_close(linear["A"], (expected["a"]["R"] - expected["a"]["beta"]) @ shock, atol=1e-9)
    path = model.transition_path(solution, {"R": 1.02 + shock}, ["c"])["c"]
    assert_close(household.impulse_nonlinear(steady, {"R": shock}, ["C"])["C"], path - steady["C"], atol=1e-12)
    assert not household.impulse_nonlinear(steady, {"R": 0 * shock})["A"].any()


def test_a_block_can_be_renamed_and_remapped(household, steady):
    other, shock = household.remap({"R": "gross", "C": "spending"}).rename("savers"), 0.01 * 0.5 ** np.arange(8)
    own = other.steady_state({"gross": 1.02, "beta": 0.95})
    assert (other.name, own["spending"]) == ("savers", steady["C"])
    for method in ("impulse_linear", "impulse_nonlinear"):
        expected = getattr(household, method)(steady, {"R": shock})["C"]
        assert_close(getattr(other, method)(own, {"gross": shock})["spending"], expected, atol=1e-12)


def test_a_kept_jacobian_is_used(household, steady):
    kept = {household.name: sj.JacobianDict({"C": {"R": 2 * np.eye(3)}})}
    assert household.impulse_linear(steady, {"R": np.ones(3)}, ["C"], Js=kept)["C"].tolist() == [2, 2, 2]


def test_another_initial_steady_state_is_refused(household, steady):
    initial = sj.SteadyStateDict({"R": 1.0, "beta": 0.95})
    with pytest.raises(ValueError, match="ss_initial"):
        household.impulse_nonlinear(steady, {"R": np.zeros(3)}, ss_initial=initial)


@pytest.mark.parametrize(
    ("inputs", "outputs", "more", "message"),
    [
        (["bta"], OUTPUTS, {}, "did you mean `beta`"),
        (["R"], {"C": "x"}, {}, "unknown variable 'x'"),
        (["R"], ["c"], {}, "must map names"),
        (["R"], {"R": "c"}, {}, "cannot be an output"),
        (["R"], OUTPUTS, {"parameters": {"R": 1}}, "cannot be in `parameters`"),
        (["R"], OUTPUTS, {"pionts": 9}, "pionts"),
    ],
)
def test_bad_arguments(inputs, outputs, more, message):
    with pytest.raises(dsopc.SpecError, match=message):
        dsopc.block(SPECS / "markov_income.yaml", inputs, outputs, **more)


def test_without_the_package(monkeypatch):
    monkeypatch.delitem(sys.modules, "dsopc.economy.block", raising=False)
    monkeypatch.setitem(sys.modules, "sequence_jacobian.blocks.block", None)
    with pytest.raises(ImportError, match="pip install sequence-jacobian"):
        dsopc.block(SPECS / "markov_income.yaml", ["R"], OUTPUTS)
