"""Survivors, spreads, shares, expressions and missing values; and the keywords and display of an estimate."""

import argparse
import inspect
import json

import numpy as np
import pandas as pd
import pytest

import dsopc
from dsopc.cli.commands import estimate, sweep
from tests.estimate.support import MEDIANS, SAVER, TARGETS, TRUTH, csv_text, simulated, survey
from tests.estimate.test_inputs import TABLE, moment, read, refusal
from tests.support import assert_close, load, solve, source, variant

MORTAL = variant(SAVER, survival=0.7)


def swept(spec=SAVER, **asked):
    return [row["value"] for row in dsopc.sweep(source(spec), {"rho": 2}, jobs=1, **asked)]


def test_a_group_is_of_its_survivors():
    panel = simulated(MORTAL, {})
    c, m = (panel[name][2:][~np.isnan(panel["c"][2:])] for name in "cm")
    assert_close(len(c), 1000 * sum(0.7**time for time in range(2, 6)), 0.1)
    found = swept(MORTAL, simulate="c, m > 1.5, max(c, R)", statistics="mean,variance", ages="62+")
    expected = [each(x) for x in (c, m > 1.5, np.maximum(c, 1.03)) for each in (np.mean, np.var)]
    assert_close(found, expected, 1e-12)


def test_an_expression_may_use_age_and_qualified_names():
    panel = simulated(SAVER, {})
    assert_close(swept(simulate="income.m' * age", statistics="mean", ages=62), [62 * panel["m"][2].mean()], 1e-12)
    with pytest.raises(ValueError, match="undefined for some agents"):
        swept(simulate="log(m - 2)")


def test_simulate_shows_the_share_alive_and_any_percentile(command):
    arguments = "simulate", source(MORTAL), "--keep", "c", "--start-age", 62, "--statistics", "p99.5,sd"
    c = load(MORTAL).simulate(solve(MORTAL), start_age=62)["c"]
    result = json.loads(command(*arguments, "--json", "--profiles", "p.csv", "--plot", "p.png").out)
    assert (result["ages"], list(result["profiles"])) == ([62, 63, 64, 65], ["c"])
    assert_close(result["alive"], np.isfinite(c).mean(1), 1e-14)
    assert_close(result["profiles"]["c"]["sd"], np.nanstd(c, 1), 1e-12)
    assert list(pd.read_csv("p.csv")) == ["variable", "age", "q0.995", "sd", "alive"]
    assert "share alive  q0.995 c" in command(*arguments).out
    assert "alive" not in command("simulate", source(SAVER)).out


def test_spreads_and_shares_recover_the_truth_with_weighting_and_a_bootstrap(model):
    truth = TRUTH | {"sigma": 0.5}
    table = survey(4000, truth=truth).replace("cash", "m")
    each = {"by": "age", "ages": ["61-62", "63-64"]}
    moments = [each | {"statistic": "sd", "of": "log(m)"}, each | {"statistic": "share", "of": "m > 2"}]
    path = model(table, moments=moments, weighting="optimal", free={"beta": [0.7, 1.2], "sigma": [0.2, 0.8]})
    result = dsopc.estimate(path, jobs=1, bootstrap=3, agents=4000)
    assert_close(list(result.estimates.values()), list(truth.values()), atol=0.03)
    assert all(0 < error < 0.05 for error in result.standard_errors.values())
    assert np.isfinite(list(result.sensitivity.values())).all()


@pytest.mark.parametrize(
    ("keys", "target"),
    [
        ({"statistic": "variance"}, 0.1875),
        ({"statistic": "sd", "of": "log(m)", "column": "log(Cash)"}, np.log([1.5, 2.5, 2.5, 2.5]).std()),
        ({"statistic": "share", "of": "m > 2", "column": "cash > 2"}, 0.75),
    ],
)
def test_targets_from_households(model, keys, target):
    assert_close(read(model(TABLE, **moment(ages=61, **keys)))[0].targets, [target], 1e-14)


@pytest.mark.parametrize(
    ("keys", "marked", "says"),
    [
        (moment(of="log(mm)"), "mm", "did you mean `m`?"),
        (moment(of="lg(m)"), "lg(m)", "did you mean `log`?"),
        (moment(of="log(m, 2)"), "log", "takes 1 argument"),
        (moment(of="rho"), "rho", "uses no variable"),
        (moment(statistic="share"), "m", "a condition holds"),
        (moment(statistic="share", of="m > 2"), "1.5", "0 or 1 for each household"),
        (moment(column="log(cash - 1)"), "0.25", "in row 4, `log(cash - 1)` is nan"),
        (moment(of="log(m)", column=None), "log(m)", "add `column`"),
    ],
)
def test_mistakes_in_expressions(model, keys, marked, says):
    found, message = refusal(model(TABLE, **keys))
    assert says in message
    assert found.startswith(marked)


def test_a_function_is_never_applied_to_a_target_unasked(model):
    keys = TARGETS | moment(statistic="mean", of="log(m)", column=None)
    assert "does not give `log(m)`" in refusal(model("age,m\n61,2", **keys))[1]


@pytest.mark.parametrize("cell", ["", ".", ".a", "NA", "#N/A", "nan"])
def test_missing_values(model, cell):
    table = TABLE + f"61,{cell},1\n{cell},9,1\n61,9,{cell}\n"
    assert "1 of 7 here, add `missing: drop`" in refusal(model(table))[1]
    evidence, _ = read(model(table, missing="drop"))
    assert (evidence.targets.tolist(), evidence.weights.tolist()) == ([2.5, 0.25, 4.5], [4, 1, 2])
    assert evidence.dropped == (7, 3, {"weight": 1, "age": 1, "cash": 1})


def test_an_estimate_shows_its_dropped_rows_and_a_loose_fit(model, command, tmp_path):
    table = csv_text("age,cash", [(61, 4), (62, "NA"), (63, 1)])
    path = model(table, **TARGETS, missing="drop", objective="squared", moments=[MEDIANS | {"of": "m * (m < 99)"}])
    result = dsopc.estimate(path, jobs=1)
    assert (result.dropped_rows, result.warnings[0][:22]) == (1, "1 of 3 rows are left o")
    assert all(part in result._repr_html_() for part in ("<td>beta</td>", "m &lt; 99", "the fit is loose"))
    assert "warning: the fit is loose" in command("estimate", path, "--jobs", 1).out
    figure = result.plot("fit.png")
    assert figure.axes[0].lines[1].get_xydata().tolist() == [[61, 4], [63, 1]]
    assert figure._repr_png_()[:4] == (tmp_path / "fit.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.parametrize(
    ("keywords", "says"),
    [
        ({"boostrap": 5}, "unknown option `boostrap`; did you mean `bootstrap`?"),
        ({"method": "egn"}, "did you mean 'egm'?"),
        ({"start": {"beta": 0.9}}, "start must be a solution"),
        ({"parameters": {"R": [1, 2]}}, "parameter 'R' must be a number, or 6"),
        ({"parameters": {}, "set": {}}, "give only one"),
    ],
)
def test_mistakes_in_keywords(model, keywords, says):
    with pytest.raises(ValueError) as caught:
        dsopc.estimate(model(TABLE), **keywords)
    assert says in str(caught.value)


def test_a_column_is_a_profile_and_the_order_may_change():
    returns = np.linspace(1, 1.1, 6)
    assert swept(simulate="c", set={"R": returns[:, None]}) == swept(simulate="c", parameters={"R": returns})
    spec = variant(SAVER, simulation={"agents": 100})
    found = swept(spec, simulate="c", order="consume,income", output="rows.csv")
    assert found == swept(variant(spec, order=["consume", "income"]), simulate="c") != swept(spec, simulate="c")
    assert_close(pd.read_csv("rows.csv")["value"], found, 1e-14)


@pytest.mark.parametrize(("module", "function"), [(estimate, dsopc.estimate), (sweep, dsopc.sweep)])
def test_every_option_is_a_keyword(module, function):
    module.register(commands := argparse.ArgumentParser().add_subparsers())
    options = {action.dest for action in commands.choices[function.__name__]._actions}
    solver = {"method", "interpolation", "points", "accuracy", "max_iterations"}
    assert options - set(inspect.signature(function).parameters) == {"help", "spec", "json", "force", *solver}
