"""Estimates, their standard errors and their sensitivity."""

import json

import numpy as np
import pytest

import dsopc
from dsopc.estimation.settings import OPTIMIZERS
from tests.estimate.support import MEANS, MEDIANS, SAVER, TARGETS, csv_text, exact_targets, simulated, survey
from tests.support import SPECS, assert_close, shared, variant


def estimate(path, parameters=None, **settings):
    return dsopc.estimate(path, parameters, jobs=1, **settings)


def test_the_lecture_notes(command):
    code, out, _ = command("estimate", shared("specs", "life_cycle.yaml"), "--json")
    result = json.loads(out)
    assert (code, result["warnings"], result["standard_errors"]) == (0, [], {"rho": None, "beth": None})
    assert "the fit is loose" in result["caveat"]
    assert_close(result["estimates"]["rho"], 4.77, atol=0.15)
    assert_close(result["estimates"]["beth"], 1.0055, atol=0.002)
    assert_close(result["objective"], 41_838, atol=12)


def test_the_example_recovers_the_parameters_that_made_its_data():
    result = estimate(SPECS / "life_cycle.yaml")
    assert (result.converged, result.warnings, result.caveat) == (True, [], "")
    # Within one bootstrap standard error.
    assert_close(result.estimates["rho"], 3, atol=0.4)
    assert_close(result.estimates["beth"], 0.97, atol=0.004)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_exact_targets_give_back_their_parameters(model, optimizer):
    truth, free = {"beta": 0.96, "R": 1.1}, {"beta": [0.7, 1.2], "R": [0.9, 1.3]}
    result = estimate(model(exact_targets(truth), **MEANS, free=free, optimizer=optimizer))
    assert (result.converged, result.warnings) == (True, [])
    assert_close(list(result.estimates.values()), list(truth.values()), 1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"moments": [MEDIANS | {"statistic": "mean"}]},
        {"moments": [MEDIANS | {"statistic": "quantile", "q": 0.25, "ages": ["61-62", "63-64"]}]},
        {"moments": [MEDIANS, MEDIANS | {"statistic": "mean"}], "weighting": "optimal"},
    ],
)
def test_household_rows_recover_the_truth(model, keys):
    result = estimate(model(survey(8000), **keys), agents=8000)
    assert_close(result.estimates["beta"], 0.96, atol=0.015)


def test_the_bootstrap_agrees_with_the_delta_method(model):
    result = estimate(model(exact_targets(se=0.05), **MEANS), bootstrap=40)
    assert len(result.bootstrap) == 40
    assert_close(result.standard_errors["beta"], 0.05 * np.linalg.norm(result.sensitivity["beta"]), 0.3)


def test_the_bootstrap_redraws_both_households_and_shocks(model):
    alike = csv_text("age,cash,weight", [(63, 2.0, 1)] * 5)
    shocks = estimate(model(alike), bootstrap=4).standard_errors["beta"]
    both = estimate(model(survey(40)), bootstrap=4).standard_errors["beta"]
    assert 0 < 3 * shocks < both


@pytest.mark.parametrize("keys", [{}, {"objective": "squared"}])
def test_sensitivity_predicts_the_effect_of_a_biased_group(model, keys):
    rows = np.loadtxt(survey(20_000).splitlines()[1:], delimiter=",")
    before = estimate(model(csv_text("age,cash,weight", rows), **keys), agents=5000)
    rows[rows[:, 0] == 63, 1] += 0.08
    after = estimate(model(csv_text("age,cash,weight", rows), **keys), agents=5000)
    assert_close(after.estimates["beta"] - before.estimates["beta"], 0.08 * before.sensitivity["beta"][2], 0.2)


@pytest.mark.parametrize(
    ("other", "keys", "says"),
    [
        ("scale", {}, "`beta` and `scale` are not separately identified: a change in one can be offset"),
        ("idle", {}, "`idle` is not identified: near the estimate it moves no moment"),
        ("R", {"moments": [MEDIANS | {"ages": 62}]}, "there are fewer moments than free parameters"),
    ],
)
def test_parameters_that_are_not_identified(model, other, keys, says):
    result = estimate(model(free={"beta": [0.7, 1.2], other: [0.8, 1.3]}, **keys))
    assert any(says in warning for warning in result.warnings)
    assert np.isnan(result.sensitivity[other]).all()
    assert np.isfinite(result.sensitivity["beta"]).all() == (other == "idle")


def test_a_search_that_ends_on_a_bound_says_so(model):
    result = estimate(model(free={"beta": [0.7, 0.92]}))
    assert (result.converged, result.warnings) == (True, ["`beta` ended on its upper bound, 0.92"])


def test_a_search_that_fails_says_so(model, command):
    code, out, errors = command("estimate", model(max_evaluations=5))
    assert (code, "not converged after 5 trials" in out) == (1, True)
    assert "did not converge: it reached `max_evaluations`, 5" in errors


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_trials_with_no_solution_are_counted(model, optimizer):
    path = model(exact_targets({"sigma": 0.6}), **MEANS, free={"sigma": [-1, 1]}, optimizer=optimizer)
    result = estimate(path, {"sigma": -0.5})
    assert_close(result.estimates["sigma"], 0.6, 1e-3)
    assert result.converged
    (warning,) = result.warnings
    assert warning.startswith(f"{result.failed_trials} of {result.evaluations} trial values had no solution")
    assert "sigma = -0.5" in warning


def test_bounds_that_hold_no_solution(model, command, tmp_path):
    code, _, errors = command("estimate", model(free={"sigma": [-2, -1]}))
    assert (code, "model.yaml:" in errors, "trial values within the bounds can be used" in errors) == (2, True, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "model.yaml"]


def test_several_starts_find_the_better_minimum(model):
    # The discount peaks twice in x, and only the higher peak reaches 0.96.
    changes = {"parameters.x": -1, "parameters.beta": "0.93 - (x^2 - 1)^2 / 9 + 0.03 * x"}
    path = model(exact_targets(), changes=changes, **MEANS, free={"x": [-2, 2]}, starts=4)
    result = estimate(path)
    assert result.searches[0]["estimates"]["x"] < 0 < result.estimates["x"]
    assert result.objective < 1e-6 < result.searches[0]["objective"]
    assert any("ended far from the best" in warning for warning in result.warnings)


def test_an_infinite_horizon_in_levels(model):
    spec = variant("buffer_stock_levels", simulation={"agents": 300, "periods": 30}, solver={"points": 16})
    data = csv_text("m", [[np.median(simulated(spec, {"beta": 0.94})["m"][-1])]])
    moments = [{"statistic": "median", "of": "m"}]
    result = estimate(model(data, spec, **TARGETS, free={"beta": [0.9, 0.98]}, moments=moments))
    assert result.moments[0]["ages"] == "29"
    assert "the panel's last period, not stationary" in result.warnings[0]
    assert_close(result.estimates["beta"], 0.94, 1e-4)


def test_the_mean_of_a_discrete_choice(model):
    spec = variant("retirement", {"parameters.taste": 0.2}, horizon=4, simulation={"initial": {"m": 40}})
    work = simulated(spec, {"effort": 0.6})["work"].mean(1)
    moments = [{"statistic": "mean", "of": "work", "by": "age"}]
    path = model(csv_text("age,work", enumerate(work)), spec, **TARGETS, free={"effort": [0.1, 2]}, moments=moments)
    result = estimate(path, points=24)
    assert result.warnings == []
    assert_close(result.estimates["effort"], 0.6, 2e-3)


def test_a_variable_that_is_missing_at_some_ages(model):
    spec = variant(SAVER, {"stages.income.when": "age < 63", "stages.income.let": {"kept": "R * k"}})
    value = np.mean(simulated(spec, {"beta": 0.96})["kept"][1:3])
    keys = TARGETS | {"moments": [{"statistic": "mean", "of": "kept", "by": "age"}]}
    assert_close(estimate(model(f"age,kept\n61+,{value}", spec, **keys)).estimates["beta"], 0.96, 1e-4)
    with pytest.raises(dsopc.SpecError, match="the simulated mean of kept at 63-65 has no value"):
        estimate(model(f"age,kept\n63+,{value}", spec, **keys))


@pytest.mark.parametrize("free", [{"beta": [0.7, 1.2]}, {"beta": [0.7, 1.2], "idle": [0, 2]}])
def test_plots(model, command, tmp_path, free):
    assert command("estimate", model(free=free), "--plots", "figures", "--jobs", 1).code == 0
    images = {path.name: path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()}
    assert images == dict.fromkeys(["fit.png", "sensitivity.png", "contours.png"], b"\x89PNG")
