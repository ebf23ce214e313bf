"""The project's models pass, with every check that applies to it."""

import pytest

from dsopc.verify.checks import verify
from tests.verify.support import MODELS, compiled

# A search over two controls takes up to a minute, so these are held against stored values and independent solvers.
COSTLY = {"leisure", "two_asset", "pension", "health_capital", "durable", "mortgage", "learning_by_doing"}


@pytest.mark.parametrize("name", [name for name in MODELS if name not in COSTLY])
def test_passes(name):
    result = verify(compiled(name))
    assert not result.failures
    skipped = {check.name for check in result.checks if check.status == "skipped"}
    stages, derived = compiled(name).model.stages, not compiled(name).derivation.underivable
    applies = {
        "Euler errors": any(s.controls for s in stages),
        "marginal values": any(s.received for s in stages),
        "equations": derived,
    }
    assert skipped <= {"bounds", "limits"} | {name for name, holds in applies.items() if not holds}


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
