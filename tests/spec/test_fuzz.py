"""Only a SpecError may come out. Both outcomes must be common, or the run shows little."""

import random

from tests.spec.fuzz import try_expression, try_model


def test_random_expressions():
    rng = random.Random(0)
    assert 300 < sum(try_expression(rng) for _ in range(800)) < 750


def test_damaged_models(tmp_path):
    rng = random.Random(0)
    assert 5 < sum(try_model(rng, tmp_path) for _ in range(120)) < 60
