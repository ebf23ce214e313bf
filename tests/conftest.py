import gc
import os
import tempfile
from typing import NamedTuple

import pytest

from dsopc.cli import main


def pytest_configure(config):
    """Before any test is collected, so that no process of the suite uses the user's own cache."""
    folder = tempfile.TemporaryDirectory(prefix="dsopc-cache-", ignore_cleanup_errors=True)
    config.add_cleanup(folder.cleanup)
    os.environ["DSOPC_CACHE_DIR"] = folder.name
    os.environ.pop("DSOPC_NO_CACHE", None)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    """Run the command line in this process, which saves importing sympy again."""

    def command(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return command


@pytest.fixture(scope="module", autouse=True)
def short_collections():
    """Earlier files leave so many models in caches that a full collection would take seconds, inside any test."""
    gc.freeze()
