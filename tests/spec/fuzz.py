"""Random expressions and damaged model files. For a long run: `python -m tests.spec.fuzz SEED COUNT`."""

import random
import re
import sys
import tempfile
import time
from pathlib import Path

from dsopc.spec import SpecError, read_model
from dsopc.spec.evaluate import evaluate
from dsopc.spec.expressions import FUNCTIONS
from dsopc.spec.keys import MODEL_KEYS, SIMULATION_KEYS, SOLVER_KEYS, STAGE_KEYS, TERMINAL_KEYS
from tests.spec.support import FULL, PROFILE, SPECS, expression

ATOMS = [
    "x",
    "y",
    "z",
    "x",
    "y",
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "0.96",
    "24",
    "0.623456789",
    "1e9",
    "1e-300",
    "1e308",
    "999",
]
SIGNS = ["+", "-", "*", "/", "^"] * 4 + ["<", ">=", "==", "!=", " and ", " or "]
SCRAPS = [
    *"()[]{},:=-+*/^<>.'\"#&!|%@~\\\t\n \0\x07é−²①",
    *["null", "[]", "{}", "age", "not ", "1e999", ".nan", "&a ", "*a", "<<: ", "? ", "- ", "---\n", "|\n", "!!str "],
    *["{a: 1}", "[1, [2]]", "values(0, 1)", "normal(0, 1)", "m", "c", "z", "p", "0", "-1", '"\\ud800"', '"\\0"'],
    *[*MODEL_KEYS, *STAGE_KEYS, *TERMINAL_KEYS, *SOLVER_KEYS, *SIMULATION_KEYS],
]


def random_expression(rng, depth):
    roll = rng.random()
    if depth == 0 or roll < 0.1:
        return rng.choice(ATOMS)
    if roll < 0.65:
        return f"({random_expression(rng, depth - 1)}{rng.choice(SIGNS)}{random_expression(rng, depth - 1)})"
    if roll < 0.7:
        return f"(-{random_expression(rng, depth - 1)})"
    name = rng.choice(list(FUNCTIONS))
    return f"{name}({', '.join(random_expression(rng, depth - 1) for _ in FUNCTIONS[name].split(','))})"


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        pattern = rng.choice([r"\w+", r"\w+", r"(?<=: ).*", r"(?<=: ).*", r".*\n", r"\W", r"(?<=:)(\n  +.*)+"])
        if spans := [match.span() for match in re.finditer(pattern, text)]:
            (start, end), other = rng.choice(spans), slice(*rng.choice(spans))
            new = rng.choice(["", text[other], text[other], rng.choice(SCRAPS), " " + rng.choice(SCRAPS)])
            text = text[:start] + new + text[rng.choice([start, end, end]) :]
    return text


def try_expression(rng):
    text = random_expression(rng, rng.randint(1, 5))
    text = damaged(rng, text) if rng.random() < 0.2 else text
    return _accepts(text, lambda: evaluate(expression(text).value, {"x": 0.7, "y": -1.3, "z": 2.0}))


def try_model(rng, folder):
    example = rng.choice(sorted(SPECS.glob("*.yaml"))).read_text(encoding="utf-8")
    files = {"profile.csv": PROFILE, "base.yaml": FULL, "model.yaml": "extends: base.yaml\nparameters:\n  rho: 3\n"}
    target = rng.choice(["profile.csv", "base.yaml", "base.yaml", "base.yaml", "model.yaml", "example"])
    if target == "example":
        target, files["model.yaml"] = "model.yaml", example
    files[target] = damaged(rng, files[target])
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return _accepts(files[target], lambda: read_model(folder / "model.yaml"))


def _accepts(text, read):
    started = time.process_time()
    try:
        read()
    except SpecError as error:
        assert re.match(r".*:\d+:\d+: \S", str(error)), text
        return False
    except BaseException as error:
        error.add_note(text)
        raise
    finally:
        assert time.process_time() - started < 5, text
    return True


if __name__ == "__main__":
    generator, count = random.Random(int(sys.argv[1])), int(sys.argv[2])
    with tempfile.TemporaryDirectory() as scratch:
        print(sum(try_expression(generator) + try_model(generator, Path(scratch)) for _ in range(count)), "accepted")
