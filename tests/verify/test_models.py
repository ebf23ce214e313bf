"""The project's models pass, with every check that applies to it."""

import pytest

from dsopc.compiler import compile_model
from dsopc.verify.checks import verify
from tests.support import source, variant
from tests.verify.support import MODELS, compiled, shortened

# Periods to which the slowest are cut.
SHORTER = {"leisure": 4}
# Each takes 10 s or more even when cut short.
COSTLY = {"health_capital", "durable", "mortgage"}


@pytest.mark.parametrize("name", [name for name in MODELS if name not in COSTLY])
def test_passes(name):
    model = shortened(name, SHORTER[name]) if name in SHORTER else compiled(name)
    result = verify(model)
    assert not result.failures
    skipped = {check.name for check in result.checks if check.status == "skipped"}
    stages, derivation = model.model.stages, model.derivation
    applies = {
        "Euler errors": any(s.controls for s in stages),
        "marginal values": any(s.received for s in stages),
        "equations": derivation.joint or not derivation.underivable,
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


def test_passes_where_two_limits_leave_one_decision():
    spec = variant("safety_net", {"stages.consume.constraints": ["a >= 0", "c >= floor"]}, horizon=2)
    assert not verify(compile_model(source(spec))).failures
