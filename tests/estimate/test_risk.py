"""Aversion and curvature are parameters like any other."""

import numpy as np

import dsopc
from tests.support import assert_close, load, source, variant

TRUTH = {"gamma": 6.0, "rho": 2.5}


def test_aversion_and_curvature_are_recovered(tmp_path):
    spec = variant("epstein_zin", horizon=8, simulation={"agents": 500, "initial": {"w": 20}})
    panel = load(spec).simulate(load(spec).solve(TRUTH))
    rows = [f"{age},{np.mean(panel['share'][age])},{np.mean(panel['c'][age])}" for age in (0, 3, 6)]
    (targets := tmp_path / "targets.csv").write_text("\n".join(["age,share,c", *rows]))
    moments = [{"statistic": "mean", "of": name, "by": "age"} for name in ("share", "c")]
    estimation = {"free": {"gamma": [3, 12], "rho": [1.5, 4]}, "targets": str(targets), "moments": moments}
    found = dsopc.estimate(source(variant(spec, estimation=estimation)), jobs=1)
    assert_close([found.estimates[name] for name in TRUTH], list(TRUTH.values()), 2e-2)
