"""No name means anything to the compiler."""

import ast
import random
import re

import numpy as np
import pytest
import yaml

from tests.solver.models import SHORT_LABOR, SHORT_LEVELS, SHORT_MARKOV, SHORT_RETIREMENT
from tests.support import assert_close, generated, load, solve, variant

# The model, a stage, and the control there with its other arguments.
MODELS = {
    "levels": (SHORT_LEVELS, "consume", "c", {"m": [0.5, 2, 9], "p": 2}),
    "labor": (SHORT_LABOR, "work", "hours", {"b": [0, 0.5, 2], "wage": 2}),
    "markov": (SHORT_MARKOV, "consume", "c", {"m": [0.5, 2, 9], "z": 0}),
    "retirement": (SHORT_RETIREMENT, "consume", "c", {"m": [5, 30, 90], "retired": 0}),
}
POOLS = {
    "python": "lambda class def if else for in is None True import return self np math print float len range _ __ "
    "__name__ __debug__ async args keywords match type del",
    "sympy": "E I N S O Q C pi oo zoo nan inf gamma beta zeta Symbol x0 x1 x2 exp log sqrt min max abs where crra e",
    "interface": "solve simulate stationary load_solution ModelError BLUEPRINT calibrate given describe Equations "
    "on no yes off nodes mean sd value slope state agent control utility weight expect v_next dv_next d2v_next",
    # Python respells some of these as it reads them: the micro sign, the Kelvin sign, a phi and the ligature.
    "unicode": "β γ ρ σ θ ψ Ω \u00b5 \u03d5 \u212a é 消费 ж λ Δ ﬁ ℓ α_1 ñ ß ξ χ",
}


def names_in(spec):
    tree = yaml.safe_load(spec)
    names = [*tree["parameters"], *tree.get("discrete", ()), *tree["stages"]]
    for stage in tree["stages"].values():
        for key in ("states", "observes", "controls", "choices", "shocks", "let", "transitions"):
            names += stage.get(key, ())
    return list(dict.fromkeys(names))


def assert_same_when_renamed(kind, pool, seed):
    spec, stage, control, states = MODELS[kind]
    old = names_in(spec)
    pool = sorted(set(pool) - {"age", "and", "or", "not"})
    new = dict(zip(old, random.Random(seed).sample(pool, len(old)), strict=True))
    # Functions and their argument names stay as they are.
    text = re.sub(r"\b\w+\b(?![(=])", lambda word: new.get(word[0], word[0]), variant(spec, description=None))
    print(text)
    plain, renamed = solve(spec, {"beta": 0.9}), solve(text, {new["beta"]: 0.9})
    arguments = {new[name]: value for name, value in states.items()}
    assert_close(renamed.policy(new[control], age=0)(**arguments), plain.policy(control, age=0)(**states), 1e-7)
    arriving = {name: value for name, value in states.items() if name != "wage"}
    found = renamed.value(new[stage], age=0)(**{new[name]: value for name, value in arriving.items()})
    assert_close(found, plain.value(stage, age=0)(**arriving), 1e-7)
    panel, expected = load(text).simulate(renamed, agents=50), load(spec).simulate(plain, agents=50)
    assert_close(panel[new[control]], expected[control], 1e-7, 1e-12)
    assert np.array_equal(panel.to_pandas()[new[control]], panel[new[control]].ravel())
    assert len(renamed.to_pandas().columns) == len(plain.to_pandas().columns)


@pytest.mark.parametrize(
    ("pool", "kind"), [*zip(POOLS, MODELS, strict=True), *zip(POOLS, reversed(MODELS), strict=True)]
)
def test_awkward_names(pool, kind):
    assert_same_when_renamed(kind, POOLS[pool].split(), seed=kind)


@pytest.mark.parametrize("kind", MODELS)
def test_names_that_the_generated_code_uses(kind):
    spec = MODELS[kind][0]
    text = generated(spec)
    own = ast.parse(text[: text.index("def describe(")])
    used = {getattr(node, field, None) for node in ast.walk(own) for field in ("id", "name", "arg")}
    assert_same_when_renamed(kind, used - {None, *names_in(spec)}, seed=0)


def test_the_models_own_names_in_other_roles():
    assert_same_when_renamed("labor", names_in(SHORT_LABOR), seed=0)
