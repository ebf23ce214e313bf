import pytest


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    """Run a command in an empty folder. Gives what it printed, or its error where it is expected to refuse."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        outcome = command(*arguments)
        assert outcome.code == code, outcome.err
        return outcome.err if code else outcome.out

    return run
