"""`dsopc simulate` and `dsopc sweep`, and mistakes in the arguments of all three commands."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

import dsopc
from dsopc.cli.sheets import write_csv
from dsopc.estimation.profiles import age_profiles, draw_profiles
from tests.estimate.support import SAVER, simulated
from tests.support import assert_close, solve, source, variant


def test_simulate_writes_the_panel_its_profiles_and_their_plot(command, tmp_path):
    outputs = "-o", "panel.csv", "--profiles", "profiles.csv", "--plot", "plot.png"
    code, out, _ = command("simulate", source(SAVER), "--set", "rho=3", "--agents", 50, "--seed", 2, "--json", *outputs)
    panel = simulated(SAVER, {"rho": 3}, agents=50, seed=2)
    assert code == 0
    pd.testing.assert_frame_equal(pd.read_csv("panel.csv"), panel.to_pandas())
    profiles = pd.read_csv("profiles.csv").set_index("variable")
    assert_close(profiles.loc["c", "median"], np.median(panel["c"], 1), 1e-14)
    assert_close(json.loads(out)["profiles"]["m"]["mean"], panel["m"].mean(1), 1e-14)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_profiles_leave_a_gap_where_a_stage_is_skipped():
    panel = simulated(variant(SAVER, {"stages.income.when": "age < 63"}), {})
    (axes,) = draw_profiles(panel.ages, age_profiles(panel, ["y"])).axes
    mean = next(line for line in axes.lines if line.get_label() == "mean")
    np.testing.assert_allclose(mean.get_ydata(), [1, 1, 1, np.nan, np.nan, np.nan])


def test_a_sweep_of_moments_and_policies():
    grid = {"rho": [1, 3], "beta": np.array([0.9, 1])}
    asked = {"at": {"m": [1, 2]}, "simulate": "c", "statistics": ["mean", "q0.9"], "ages": [61, "64+"]}
    table = pd.DataFrame(dsopc.sweep(source(SAVER), grid, {"R": 1.1}, **asked, jobs=1))
    assert list(table) == ["rho", "beta", "quantity", "variable", "age", "m", "value", "note"]
    assert len(table) == 4 * (3 * 2 + 2 * 2)
    point, rows = {"rho": 3, "beta": 0.9, "R": 1.1}, table.query("rho == 3 and beta == 0.9")
    policy = rows.query("quantity == 'policy' and age == 64")
    assert_close(policy["value"], solve(SAVER, point).policy("c", 64)(m=[1, 2]), 1e-14)
    spent = simulated(SAVER, point)["c"]
    assert_close(rows.query("quantity == 'mean'")["value"], [spent[1].mean(), spent[4:].mean()], 1e-14)


def test_a_sweep_covers_discrete_states_and_choices():
    spec = variant("retirement", horizon=3)
    rows = dsopc.sweep(source(spec), {"effort": [0.1]}, at={"m": 30}, ages=0, jobs=1)
    found = {(row["variable"], row["retired"]): row["value"] for row in rows}
    assert (found["work", 0], found["work", 1]) == (1, 0)
    assert found["c", 1] == solve(spec, {"effort": 0.1}).policy("c", 0)(m=30, retired=1)


def test_a_sweep_goes_on_past_points_with_no_solution(command):
    arguments = "--vary", "beta=0.96:1.36:3", "--target", "m", "-o", "table.csv", "--jobs", 1
    code, _, errors = command("sweep", source("buffer_stock"), *arguments)
    table = pd.read_csv("table.csv")
    assert (code, "no result at 2 of the grid's points" in errors) == (0, True)
    assert table["beta"].tolist() == [0.96, 1.16, 1.36]
    assert_close(table["value"][0], solve("buffer_stock").target("m"), 1e-14)
    assert table["note"][1:].str.contains("RIC fails").all()


def test_a_parameter_may_share_its_name_with_a_column():
    (row,) = dsopc.sweep(source(SAVER.replace("idle", "value")), {"value": 5}, at={"m": 1}, ages=65, jobs=1)
    assert (row["value"], row["value_"]) == (5, 1)


def test_text_never_becomes_a_formula(tmp_path):
    write_csv("sheet.csv", ["=β"], [["=1+1", "+x", " -x", "\t@x", "a\r=1", -1.5, float("nan")]])
    with open("sheet.csv", encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["'=β"], ["'=1+1", "'+x", "' -x", "'\t@x", "a =1", "-1.5", ""]]


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("simulate -o old.csv --keep cc", "did you mean `c`?"),
        ("simulate -o old.csv --agents 0", "agents must be a whole number"),
        ("simulate -o old.csv --set sigma=-1", "model.yaml:"),
        ("simulate -o old.csv --plot figure.doc", "must end in"),
        ("simulate -o old.csv --profiles old.csv", "another output"),
        ("simulate -o model.yaml", "the model file"),
        ("simulate -o old.csv/new.csv", "is a file"),
        ("sweep -o old.csv --vary roh=1,2", "did you mean `rho`?"),
        ("sweep -o old.csv --vary rho=1:2:0.1", "a count"),
        ("sweep -o old.csv --vary rho", "NAME=1,2,3"),
        ("sweep -o old.csv --vary rho=1 --set rho=2", "both set and varied"),
        ("sweep -o old.csv --vary rho=1:2:9999 --vary R=1:2:9999", "the limit is 1,000,000"),
        ("sweep -o old.csv --vary rho=1 --ages 20", "outside the horizon"),
        ("sweep -o old.csv --vary rho=1 --at k=1", "unknown state `k`"),
        ("sweep -o old.csv --vary rho=1 --target m", "only an infinite horizon"),
        ("sweep -o old.csv --vary rho=1 --statistics mode", "not `mode`"),
        ("sweep -o old.csv --vary sigma=-1", "no point of the grid gives a result"),
        ("estimate --bootstrap 1", "at least 2"),
        ("estimate --jobs 0", "jobs must be"),
        ("estimate --set beta=3", "must be from 0.7 to 1.2"),
        ("estimate --set bta=3", "did you mean `beta`?"),
        ("estimate --data absent.csv", "does not exist"),
        ("estimate --plots old.csv", "is a file"),
        ("estimate --checkpoint old.csv", "is a file"),
    ],
)
def test_mistakes_in_arguments_change_nothing(model, command, tmp_path, arguments, says):
    (name, *rest), path = arguments.split(), model()
    (tmp_path / "old.csv").write_text("kept")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    code, out, errors = command(name, path, *rest)
    assert (code, out) == (2, "")
    assert says in errors
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before
