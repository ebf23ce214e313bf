"""dsopc verify, from the command line."""

import json

import pytest

from dsopc.cli import main
from dsopc.cli.commands.verify import as_text
from dsopc.verify.results import Check, Verification
from tests.verify.support import MODELS

SPEC = str(MODELS["two_period"])


def test_a_pass_prints_each_check_with_its_threshold(capsys):
    assert main(["verify", SPEC, "--set", "rho=3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[:4] == ["check", "result", "worst", "threshold"]
    assert sum(" ok " in line for line in lines) == 9
    assert lines[-1] == "two_period: verified"


def test_a_coarse_grid_exits_1_and_says_where(capsys):
    assert main(["verify", SPEC, "--points", "6", "--interpolation", "linear", "--method", "egm"]) == 1
    out = capsys.readouterr().out
    assert "Euler errors failed: consume, age 0, m=" in out
    assert "--accuracy" in out


def test_advice_that_was_followed_is_not_repeated():
    result = Verification("firm", (Check("Euler errors", "", 1e-3, worst=0.1, points=1),))
    assert "--accuracy" in as_text(result, 1e-3) and "--accuracy" not in as_text(result, 1e-5)
    assert "loses little" in as_text(result, None)


def test_json_for_another_order(capsys):
    assert main(["verify", str(MODELS["portfolio"]), "--order", "income,consume,invest", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["passed"]
    assert all(check["points"] and check["worst"] <= check["threshold"] for check in result["checks"])


@pytest.mark.parametrize(("setting", "message"), [("rh=3", "did you mean 'rho'"), ("sigma=-1", "sigma is -1")])
def test_bad_parameters_exit_2(capsys, setting, message):
    assert main(["verify", SPEC, "--set", setting]) == 2
    assert message in capsys.readouterr().err
