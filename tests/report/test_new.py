import json
import re
import shutil
from pathlib import Path

import pytest

from dsopc.report import starter
from dsopc.spec import read_model
from dsopc.spec.fingerprint import fingerprint
from tests.report.support import AWKWARD
from tests.support import ROOT, source

EXAMPLES = sorted(path.stem for path in (ROOT / "specs").glob("*.yaml"))


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_new_model_is_its_example_under_another_name(run, example):
    run("new", "folder/my-model", "--from", example)
    model = read_model("folder/my-model.yaml")
    assert model.name == "my_model"
    assert fingerprint(model) == fingerprint(read_model(source(example)))
    lines = Path("folder/my-model.yaml").read_text(encoding="utf-8").splitlines()
    keys = [at for at, line in enumerate(lines) if re.match(r"\w+:", line)]
    assert all(lines[at - 1].startswith("#") and not lines[at].startswith("extends") for at in keys)


def test_the_default_compiles_and_points_at_the_schema(run):
    run("new", "mine")
    assert "written" in run("compile", "mine.yaml")
    address = Path("mine.yaml").read_text(encoding="utf-8").splitlines()[0].partition("$schema=")[2]
    assert "stages" in json.loads(Path(address).read_bytes())["properties"]
    assert address == Path(address).name


def test_data_files_and_the_examples_own_comments_come_along(run):
    run("new", "mine", "--from", "life_cycle")
    assert "ok" in run("check", "mine.yaml")
    own = [line.strip() for line in source("life_cycle").read_text(encoding="utf-8").splitlines() if "  # " in line]
    assert own and all(line in Path("mine.yaml").read_text(encoding="utf-8") for line in own)


def test_an_installed_package_has_its_examples_inside(run, tmp_path, monkeypatch):
    (tmp_path / "package" / "examples").mkdir(parents=True)
    shutil.copy(AWKWARD, tmp_path / "package" / "examples")
    monkeypatch.setattr(starter, "PACKAGE", tmp_path / "package")
    run("new", "null", "--from", "awkward")
    model, original = read_model("null.yaml"), read_model(AWKWARD)
    assert (model.name, model.description, fingerprint(model)) == ("null", original.description, fingerprint(original))


def test_the_examples_are_listed(run):
    assert [line.split()[0] for line in run("new", "--list").splitlines()[1:]] == EXAMPLES


@pytest.mark.parametrize("taken", ["mine.yaml", "mine_simulated_wealth.csv"])
def test_nothing_is_overwritten_or_left_behind(run, tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    assert "already exists" in run("new", "mine", "--from", "life_cycle", code=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], "NAME"), (["2x"], "letter first"), (["random"], "Python's own"), (["a", "--from", "labour"], "`labor`")],
)
def test_bad_arguments(run, tmp_path, arguments, cause):
    assert cause in run("new", *arguments, code=2)
    assert not list(tmp_path.iterdir())
