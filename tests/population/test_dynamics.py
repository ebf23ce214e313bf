"""Transition paths against a simulation and a finite horizon, and Jacobians against differences of paths."""

import numpy as np
import pytest

from tests.population.models import KINDS, WORKING
from tests.support import assert_close, load, solve, variant

PERIODS = 12


@pytest.mark.parametrize("kind", KINDS)
def test_a_jacobian_is_the_difference_of_paths(kind):
    spec, name, output = KINDS[kind]
    model, solution, step = load(spec), solve(spec), 2e-3 if kind == "choices" else 2e-4
    jacobian = model.jacobian(solution, [name, "beta"], [output], PERIODS)[output]
    for parameter, date in ((name, 0), (name, 5), ("beta", 3)):
        bump = step * (np.arange(PERIODS) == date)
        up, down = (
            model.transition_path(solution, {parameter: solution.parameters[parameter] + side * bump}, [output])[output]
            for side in (1, -1)
        )
        assert_close(
            jacobian[parameter][:, date], (up - down) / (2 * step), 0, 1e-2 * np.abs(jacobian[parameter]).max()
        )


@pytest.mark.parametrize("kind", ["markov", "death", "normalize"])
def test_linear_news_gives_the_jacobian_that_differences_do(kind, monkeypatch):
    (spec, name, output), periods, used = KINDS[kind], 60, []
    model, dynamics, spliced = load(spec), solve(spec)._dynamics, load(spec).spliced
    monkeypatch.setattr(model, "spliced", lambda *parts: used.append(spliced(*parts)) or used[-1])
    with np.errstate(all="ignore"):
        fast, plain = (
            model.jacobians(dynamics, [name], [output], periods, each)[output][name] for each in (True, False)
        )
    assert len(used[0].effects) < periods
    assert_close(fast, plain, 0, 5e-4 * np.abs(plain).max())


def test_rejoined_agents_make_the_population_that_separate_ones_do(monkeypatch):
    model, solution = load("markov_income"), solve("markov_income")
    fast = model.stationary(solution, points=200)
    assert isinstance(fast._sections[0].crossing().links[0], model.ChainLink)
    monkeypatch.setattr(model, "rejoined", lambda *_: None)
    plain = model.stationary(solution, points=200)
    assert_close([fast.mean("a"), fast.correlation("k", "c")], [plain.mean("a"), plain.correlation("k", "c")], 1e-6)


@pytest.mark.parametrize("kind", ["markov", "normalize"])
def test_a_constant_path_gives_the_stationary_aggregate(kind):
    (spec, name, output), periods = KINDS[kind], 30
    found = load(spec).transition_path(solve(spec), {name: [solve(spec).parameters[name]] * periods}, output)[output]
    assert_close(found, np.full(periods, load(spec).stationary(solve(spec)).aggregate(output)), 1e-14)


def test_a_long_change_leads_to_the_other_stationary_population():
    """The limit moves too, and so agents leave the first grid."""
    model, solution = load("liquidity_constrained"), solve("liquidity_constrained")
    found = model.transition_path(solution, {"credit": np.full(160, 1.5)}, ["a"])["a"]
    assert_close(found[80], model.stationary(solve("liquidity_constrained", {"credit": 1.5})).mean("a"), 2e-3)


def test_the_budget_adds_up_along_a_path():
    model, solution, rates = load("perpetual_youth"), solve("perpetual_youth"), 1.03 + 0.02 * 0.8 ** np.arange(20)
    found = model.transition_path(solution, {"R": rates}, ["c", "a", "y", "k"])
    assert_close(found["c"] + found["a"], rates * found["k"] + found["y"], 1e-7)
    assert_close(found["k"][1:], 0.975 * found["a"][:-1], 1e-7)


def test_parameters_follow_an_input_unless_they_are_inputs_too():
    model, solution = load("aiyagari"), solve("aiyagari")
    alone, apart = (model.jacobian(solution, inputs, ["m"], 2)["m"]["r"][0, 0] for inputs in (["r"], ["r", "w"]))
    found, own = model.stationary(solution), solution.parameters
    assert_close(apart, found.mean("k"), 1e-5)
    assert_close(alone, found.mean("k") - own["capital"] * found.mean("labor"), 1e-4)


def test_what_cannot_be_done_is_refused():
    model, solution = load("markov_income"), solve("markov_income")
    sharp = variant(WORKING, {"stages.decide.taste_shocks": None}, solver={"points": 30})
    for call, message in [
        (lambda: model.jacobian(solution, ["RR"], ["c"]), "'RR'.*'R'"),
        (lambda: model.jacobian(solution, ["R"], ["cc"], 5), "'cc'.*'c'"),
        (lambda: model.transition_path(solution, {"R": [1, 1], "beta": [0.9]}, ["c"]), "one length"),
        (lambda: model.transition_path(solution, {"R": [1, np.nan]}, ["c"]), "finite"),
        (lambda: load("two_period").jacobian(solve("two_period"), ["R"], ["c"]), "finite"),
        (lambda: load(sharp).jacobian(solve(sharp), ["R"], ["c"]), "taste_shocks"),
        (lambda: load("perpetual_youth").jacobian(solve("perpetual_youth"), ["rho"], ["c"]), "degree"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
