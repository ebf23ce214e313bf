"""The schema for editors is in step with the reader."""

import json
from importlib.resources import files

import pytest
import yaml
from jsonschema import Draft7Validator

from dsopc.spec import keys
from dsopc.spec.options import RANGES
from tests.spec.support import FULL, SPECS, varied

SCHEMA = json.loads(files("dsopc").joinpath("schema.json").read_text(encoding="utf-8"))
TOP, PARTS = SCHEMA["properties"], SCHEMA["definitions"]
VALIDATOR = Draft7Validator(SCHEMA)


def faults(text):
    return [error.message for error in VALIDATOR.iter_errors(yaml.safe_load(text))]


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        (SCHEMA, keys.MODEL_KEYS),
        (TOP["horizon"], keys.HORIZON_KEYS),
        (TOP["terminal"], keys.TERMINAL_KEYS),
        (TOP["solver"], keys.SOLVER_KEYS),
        (TOP["simulation"], keys.SIMULATION_KEYS),
        (TOP["equilibrium"], keys.EQUILIBRIUM_KEYS),
        (PARTS["stage"], keys.STAGE_KEYS),
        (PARTS["parameter"], keys.COLUMN_KEYS),
    ],
)
def test_keys(part, expected):
    assert set(part["properties"]) == set(expected)
    assert part["additionalProperties"] is False
    assert all(entry["description"] for entry in part["properties"].values())


def test_options():
    options = TOP["solver"]["properties"] | TOP["simulation"]["properties"]
    assert {key: tuple(filter(None, options[key]["enum"])) for key in keys.SOLVER_WORDS} == keys.SOLVER_WORDS
    assert {key: (options[key]["minimum"], options[key]["maximum"]) for key in RANGES} == RANGES


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_examples_are_valid(path):
    assert faults(path.read_text(encoding="utf-8")) == []


def test_every_key_and_deletions_are_valid():
    Draft7Validator.check_schema(SCHEMA)
    assert faults(varied(("EGM", "egm"), text=FULL)) == []
    assert faults("extends: a.yaml\nsolver: null\nstages: {old: null, new: {weight: null, states: null}}") == []


def test_mistakes_are_not():
    assert len(faults(varied(("controls", "control"), ("discount: beta\n", "")))) == 2
