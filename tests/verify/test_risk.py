"""Under `risk`, verify holds a solution to the certainty equivalent, and reports show the tilted conditions."""

import pytest

from dsopc.compiler import compile_model
from dsopc.verify.checks import verify
from tests.support import ROOT
from tests.verify.support import compiled, failures, with_source, with_wrong_sign

RISK = ROOT / "tests" / "models" / "risk"


@pytest.mark.parametrize(("name", "parameters"), [("robust", {}), ("forever", {"rho": 1}), ("quitting", {})])
def test_passes(name, parameters):
    assert not verify(compile_model(RISK / f"{name}.yaml"), parameters).failures


def test_a_solution_under_expected_utility_fails():
    model = compile_model(RISK / "saver.yaml")
    wrong = with_source(model, model.source.replace("aversion=lambda gamma: gamma", "aversion=lambda rho: rho"))
    assert {"short horizon", "values"} <= set(failures(verify(wrong)))


def test_a_wrong_sign_in_the_tilt():
    wrong = with_wrong_sign(compiled("epstein_zin"), "invest", "decision", "tilting", "in_control")
    assert failures(verify(wrong))["equations"].where.startswith("`tilting`")


def test_the_conditions_are_shown_tilted(command, tmp_path):
    text = command("explain", ROOT / "specs" / "epstein_zin.yaml").out
    assert "max over share of {CE[v_next(b, p)]}" in text
    assert "First-order condition: E*[(stock - R) * v_next'(b)] = 0" in text
