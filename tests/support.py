"""Model files for tests. Each is compiled once, and solved once for each set of arguments."""

import atexit
import hashlib
import inspect
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

import dsopc

ROOT = Path(__file__).parents[1]
SPECS = ROOT / "specs"

SMOOTH, KINKED = 2e-5, 2e-4  # relative errors at default settings, without and with kinks
SHARE = 1e-3  # absolute


def shared(*parts):
    """A file of the published calibration, which is kept beside the checkout and not in it."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"../shared/{'/'.join(parts)} is absent: the published calibration is not distributed")
    return path


@cache
def scratch():
    folder = tempfile.mkdtemp(prefix="dsopc-tests-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def source(spec):
    """The path of a model that is given as a path, as an example's name or as text."""
    if isinstance(spec, Path):
        return spec
    if "\n" not in spec:
        return SPECS / f"{spec}.yaml"
    path = scratch() / f"model_{hashlib.sha256(spec.encode()).hexdigest()[:12]}.yaml"
    path.write_text(spec, encoding="utf-8")
    return path


def variant(spec, changes=None, **top):
    """The text of a model with some keys replaced. A key is a dotted path, and None deletes it."""
    tree = yaml.safe_load(source(spec).read_text(encoding="utf-8"))
    for path, value in {**(changes or {}), **top}.items():
        *parents, key = path.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        if value is None:
            del branch[key]
        else:
            branch[key] = json.loads(json.dumps(value))
    return yaml.safe_dump(tree, sort_keys=False, allow_unicode=True, width=1000)


@cache
def _load(path):
    return dsopc.load(path)


def load(spec):
    return _load(source(spec).resolve())


def generated(spec):
    """The text of a model's module."""
    return inspect.getsource(load(spec))


@cache
def _solve(model, arguments):
    parameters, options = json.loads(arguments)
    return model.solve(parameters, **options)


def solve(spec, parameters=None, **options):
    """A solution that other tests may hold too."""
    return _solve(load(spec), json.dumps([parameters or {}, options], sort_keys=True))


def crra(c, rho):
    return np.log(c) if rho == 1 else c ** (1 - rho) / (1 - rho)


def derivative(function, x, step=1e-5):
    """A central difference, with a step in proportion to x."""
    h = step * np.maximum(np.abs(x), 0.01)
    return (function(x + h) - function(x - h)) / (2 * h)


def assert_close(found, expected, rtol=0.0, atol=0.0):
    """Unlike NumPy's default, NaN never passes."""
    np.testing.assert_allclose(found, expected, rtol, atol, equal_nan=False)
