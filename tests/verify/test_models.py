"""Every model in the project passes, with every check that applies to it."""

import pytest

from dsopc.verify.checks import verify
from tests.verify.support import MODELS, compiled


@pytest.mark.parametrize("name", MODELS)
def test_passes(name):
    result = verify(compiled(name))
    assert not result.failures
    skipped = {check.name for check in result.checks if check.status == "skipped"}
    controlled = any(stage.control for stage in compiled(name).model.stages)
    assert skipped <= {"bounds", "limits"} | (set() if controlled else {"Euler errors"})


@pytest.mark.parametrize(
    ("name", "parameters", "options"),
    [
        ("buffer_stock_levels", {"rho": 1}, {}),
        ("two_period", {"R": [1.0, 1.1]}, {"method": "rootfind"}),
        ("liquidity_constrained", {"credit": 0.5}, {"method": "egm"}),
    ],
)
def test_passes_with_other_parameters_and_methods(name, parameters, options):
    assert [check.status for check in verify(compiled(name), parameters, **options).checks] == ["ok"] * 9
