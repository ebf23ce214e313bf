from functools import partial

import pytest

from tests.estimate.support import write_model


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    """Commands keep their checkpoints in the working folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def model(tmp_path):
    return partial(write_model, tmp_path)
