import json

import numpy as np
import pytest

import dsopc
from dsopc.report.curves import trace
from dsopc.report.plots import policy_figure
from dsopc.report.windows import Window, choose_windows
from tests.report.support import AWKWARD, shortened, studied
from tests.support import source


def test_json_agrees_with_the_saved_solution(run):
    arguments = "--set", "rho=3", "--points", 30, "--json", "--save", "saved.npz", "--plot", "c.png"
    found = json.loads(run("solve", source("buffer_stock"), *arguments))
    solution = dsopc.load(source("buffer_stock")).load_solution("saved.npz")
    control = found["controls"]["c"]
    assert found["parameters"]["rho"] == solution.parameters["rho"] == 3
    assert control["policies"][0]["values"] == pytest.approx(solution.policy("c")(control["states"]))
    assert control["euler_errors"]["largest"] == pytest.approx(solution.euler_errors("c").largest, rel=0.1)
    assert found["targets"][0]["value"] == pytest.approx(solution.target("m"))
    assert control["states"][0] < solution.target("m") < control["states"][-1]
    assert found["conditions"]["FHWC"]["factor"] == pytest.approx(1.01 / 1.03)
    with open("c.png", "rb") as file:
        assert file.read(4) == b"\x89PNG"


def test_table_has_the_policy_the_method_and_the_conditions(run):
    text, solution = run("solve", source("buffer_stock")), studied(source("buffer_stock")).solution
    for expected in (f"{solution.policy('c')(2.0):.5g}", f"{solution.target('m'):.5g}", "moderation", "Euler", "GIC"):
        assert expected in text


def test_a_stage_that_is_skipped_at_the_age_asked_for(run):
    path = shortened("life_cycle_portfolio", {"first": 72, "last": 77})
    text = run("solve", path, "--age", 76, "--plot", "c.svg")
    assert "chosen only at ages 72 to 74" in text
    assert "m / p" in text


def test_observed_shocks_and_markov_states_get_rows(run):
    found = json.loads(run("solve", shortened("labor", 2), "--json", "--age", 0))
    assert [row["given"] for row in found["controls"]["hours"]["policies"]] == [{"wage": w} for w in (1.2, 2, 2.8)]
    study = studied(source("markov_income"))
    assert [case.given["z"] for case in study.cases("c")] == pytest.approx(study.solution.nodes("z")[::3])


def test_windows_follow_the_models_unit_and_need_no_lowest_state():
    assert 2e4 < choose_windows(studied(AWKWARD))["lambda"].right < 2e5
    left, right, *_ = choose_windows(studied(source("cara")))["c"]
    assert -5 < left < 1 < right < 8


def test_a_shares_window_reaches_past_its_corner():
    study = studied(shortened("portfolio", 6))
    window = choose_windows(study)["share"]
    assert all(study.policy(case)(window.right) < 0.99 for case in study.cases("share"))


@pytest.mark.parametrize("window", [Window(0, 1e-6), Window(-3.3, 7), Window(1e9, 1.5e9)])
def test_ticks_are_few_and_inside(window):
    ticks = window.ticks()
    assert 3 <= len(ticks) <= 9
    assert window.left < ticks[0] < ticks[-1] <= window.right


def test_a_jump_is_a_gap_and_a_steep_stretch_is_not():
    x, y = trace(lambda x: x - 0.02 * (x > 0.7) - 0.3 * (x > 0.7005) + np.tanh(3000 * (x - 0.3)), 0, 1)
    assert x[np.isnan(y)] == pytest.approx([0.7, 0.7005])


def test_no_plotted_line_crosses_a_jump():
    study = studied(shortened("retirement", 5))
    figure = policy_figure(study, choose_windows(study))
    lines = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    # Consumption only falls, and the choice only changes, by a jump.
    assert all(np.nanmin(np.diff(y)) > -1e-9 for y in lines)
    assert max(np.isnan(y).sum() for y in lines) >= 3


@pytest.mark.parametrize(
    ("model", "arguments", "cause"),
    [
        ("two_period", ["--age", 7], "from 0 to 1"),
        ("buffer_stock", ["--age", 7], "infinite"),
        ("two_period", ["--set", "rh=3"], "rho"),
        ("two_period", ["--plot", "c.docx"], ".png"),
        ("two_period", ["--order", "income,consum"], "consume"),
        ("buffer_stock", ["--set", "beta=1.2"], "buffer_stock.yaml:3:"),
    ],
)
def test_bad_input_overwrites_nothing(run, tmp_path, model, arguments, cause):
    (tmp_path / "kept").write_text("mine")
    assert cause in run("solve", source(model), "--save", "kept", *arguments, code=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("name", "flag"), [("solve", "--save"), ("explain", "-o"), ("report", "-o")])
def test_the_model_file_is_never_an_output(run, tmp_path, name, flag):
    path, before = tmp_path / "model.yaml", source("two_period").read_text()
    path.write_text(before)
    assert "model file" in run(name, path, flag, path.name, code=2)
    assert path.read_text() == before
