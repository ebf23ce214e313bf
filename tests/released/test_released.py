"""Solutions that release 0.1.0 saved in format 1. Every later release must read them, so never make them again.

They were made in this folder, from the frozen model files, by:

    dsopc solve finite.yaml --set rho=5 --points 10 --save finite.npz
    dsopc solve infinite.yaml --set beta=0.95 --points 10 --save infinite.npz

In policies.json, `values` is what that release gave for `policy(control, age)(**states)` before saving.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import assert_close, load

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "policies.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_solution_gives_its_policies(name):
    path, recorded = HERE / f"{name}.npz", RECORDED[name]
    with np.load(path) as archive:
        assert json.loads(archive["header"].item())["format"] == 1
    solution = load(HERE / f"{name}.yaml").load_solution(path)
    assert {key: solution.parameters[key] for key in recorded["parameters"]} == recorded["parameters"]
    for each in recorded["policies"]:
        assert_close(solution.policy(each["control"], each["age"])(**each["states"]), each["values"], rtol=1e-7)
