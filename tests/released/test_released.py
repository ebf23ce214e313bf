"""Solutions that release 0.1.0 saved in format 1. Every later release must read them, so never make them again.

They were made in this folder, from the frozen model files, by:

    dsopc solve finite.yaml --set rho=5 --points 10 --save finite.npz
    dsopc solve infinite.yaml --set beta=0.95 --points 10 --save infinite.npz

In policies.json, `values` is what that release gave for `policy(control, age)(**states)` before saving.

answers.json has a file for each kind of step. It gives the model, the arguments of `solve`, and what that release
answered after loading the file.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.support import assert_close, load, variant

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "policies.json").read_text(encoding="utf-8"))
ANSWERED = json.loads((HERE / "answers.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_solution_gives_its_policies(name):
    path, recorded = HERE / f"{name}.npz", RECORDED[name]
    with np.load(path) as archive:
        assert json.loads(archive["header"].item())["format"] == 1
    solution = load(HERE / f"{name}.yaml").load_solution(path)
    assert {key: solution.parameters[key] for key in recorded["parameters"]} == recorded["parameters"]
    for each in recorded["policies"]:
        assert_close(solution.policy(each["control"], each["age"])(**each["states"]), each["values"], rtol=1e-7)


def answer(solution, kind, name, age, at):
    method, _, member = kind.partition(".")
    found = getattr(solution, method)(name, age)
    found = getattr(found, member) if member else found
    return found(**at) if at else found


def assert_answers(solution, answers):
    for each in answers:
        found = answer(solution, each["kind"], each["name"], each["age"], each["at"])
        assert_close(found, each["values"], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("name", ANSWERED)
def test_each_kind_of_step_gives_its_answers(name, tmp_path):
    recorded = ANSWERED[name]
    model = load(HERE / f"{recorded['model']}.yaml")
    solution = model.load_solution(HERE / f"{name}.npz")
    assert_answers(solution, recorded["answers"])
    solution.save(tmp_path / "again.npz")
    assert_answers(model.load_solution(tmp_path / "again.npz"), recorded["answers"])


def test_format_1_recorded_no_axes_yet_its_rows_are_put_in_order():
    discrete = yaml.safe_load((HERE / "markov.yaml").read_text(encoding="utf-8"))["discrete"]
    model = load(variant(HERE / "markov.yaml", discrete=dict(reversed(discrete.items()))))
    answers = [each for each in ANSWERED["markov"]["answers"] if each["at"]]
    assert_answers(model.load_solution(HERE / "markov.npz"), answers)
