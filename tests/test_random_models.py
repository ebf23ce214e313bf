"""A few random models against a brute force. `python -m tests.random_models.compare 0 299` runs more."""

import pytest

from tests.random_models.compare import judge


@pytest.mark.parametrize("seed", [1, 2, 3, 11, 16, 34, 45, 74, 146, 365])
def test_a_random_model(seed):
    verdict = judge(seed)
    assert verdict.outcome == "solved", verdict
