"""Judge the compiler on random models: `python -m tests.random_models.compare FIRST LAST`, or `--show SEED`."""

import argparse
import signal
import tempfile
import time
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import dsopc

from . import brute_force
from .generate import random_model

TOLERANCE = 1e-3  # Of wealth.
HAIR = 1e-4  # Of wealth. The brute force locates a jump more closely than this.
CPU_SECONDS = 20


@dataclass
class Verdict:
    outcome: str  # solved, refused, warned, wrong, crashed or slow.
    detail: str
    features: list[str]
    methods: dict[str, str] = field(default_factory=dict)  # By control, at the first age.
    seconds: float | None = None  # The CPU time of `solve`.
    error: float | None = None  # The largest gap found, as a share of wealth.


class Slow(BaseException):
    """Not an `Exception`, so that no handler in the compiler swallows it."""


@contextmanager
def time_limit(seconds):
    def stop(*_):
        raise Slow

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def answers(model, solution):
    """By age and stage, the solution's value, choice and control at the probes, in the brute force's layout."""
    found = {}
    for age in {model.ages[0], model.ages[-1]} if model.ages else [None]:
        at = () if age is None else (age,)
        for stage in model.stages:
            step, x = brute_force.Step(model, stage, age, None, 1), brute_force.probes(stage)

            def ask(function, names, every, step=step, x=x):
                states = {model.names[name]: step.cases[name][::every, :, 0] for name in names}
                states |= {step.stage.state: model.sign * x} if step.stage.state else {}
                return np.broadcast_to(function(**states), (step.count // every, len(x)))

            value = ask(solution.value(model.names[stage.name], *at), model.discrete, step.options * len(step.odds))
            seen = [*model.discrete, *stage.observes]
            choice, control = (
                ask(solution.policy(model.names[name], *at), seen, step.options) if name else None
                for name in (next(iter(stage.choices), None), stage.control)
            )
            found[age, stage.name] = value, choice, control
            if model.ages and age == model.ages[-1] and stage.name == model.last.name:
                break
    return found


def gaps(step, value, choice, control):
    """How far the value is off, how much the policy loses, and by how much it breaks a bound, as shares of wealth."""
    x = brute_force.probes(step.stage)
    unit, wealth = step.unit(x), np.abs(x) + 1
    # Within a hair of a jump, any value between its two sides is right.
    near = np.array([step.value(x + shift * wealth) for shift in (-HAIR, 0, HAIR)])
    jump = np.ptp(near, axis=0) > TOLERANCE * unit
    off = np.where(jump, np.maximum(near.min(axis=0) - value, value - near.max(axis=0)), np.abs(value - near[1]))

    low, high = step.bounds(x)
    control = low if control is None else np.repeat(control, step.options, axis=0)[..., None]
    # A policy may aim at the very edge of a jump, so it gets the best within a hair.
    nearby = np.clip(control + HAIR * wealth[:, None] * np.array([-1, 0, 1]), low, high)
    taken = True
    for name in step.stage.choices:
        taken = step.cases[name][..., 0] == np.repeat(choice, step.options, axis=0)

    def best(values, where):
        return np.where(where, values.max(axis=-1), -np.inf).reshape(-1, step.options, len(x)).max(axis=1)

    loss = best(step.objective(x, step.best_control(x)), True) - best(step.objective(x, nearby), taken)
    loss = np.where(np.repeat(jump, len(step.odds), axis=0), 0, loss / np.repeat(unit, len(step.odds), axis=0))
    breach = best(np.maximum(low - control, control - high), taken) / wealth
    # A bound needs no grid, so it is held a thousand times more tightly.
    return {"value": off / unit, "policy loss": loss, "1000 * breach of a bound": 1000 * breach}


@np.errstate(all="ignore")
def worst_gap(model, found, effort):
    worst = 0, ""
    for age, step in brute_force.ends(brute_force.solve(model, effort)):
        for kind, gap in gaps(step, *found[age, step.stage.name]).items():
            gap = np.where(np.isnan(gap), np.inf, gap)
            row, i = np.unravel_index(gap.argmax(), gap.shape)
            state = model.sign * brute_force.probes(step.stage)[i]
            place = f"stage {model.names[step.stage.name]} ({step.stage.name}), age {age}, row {row}, state {state:.5f}"
            worst = max(worst, (float(gap[row, i]), f"{kind} {gap[row, i]:.1e} at {place}"))
    return worst


def judge(seed, released=False):
    """Compile and solve one random model, and compare it with the brute force. Call it from the main thread."""
    model, module = random_model(seed, released), None
    verdict = Verdict("solved", "", model.features)
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            path = Path(folder, "model.yaml")
            path.write_text(model.text, encoding="utf-8")
            with time_limit(CPU_SECONDS):
                module = dsopc.load(path)
                start = time.process_time()
                solution = module.solve()
                verdict.seconds = time.process_time() - start
                at = model.ages[:1] if model.ages else ()
                verdict.methods = {
                    s.control: solution.method(model.names[s.control], *at)[0] for s in model.stages if s.control
                }
                found = answers(model, solution)
    except Slow:
        verdict.outcome, verdict.detail = "slow", f"over {CPU_SECONDS} s"
    except Exception as error:  # noqa: BLE001  Any other failure is a verdict too.
        refused = isinstance(error, (dsopc.SpecError, module.ModelError) if module else dsopc.SpecError)
        verdict.outcome, verdict.detail = "refused" if refused else "crashed", f"{type(error).__name__}: {error}"
    else:
        # Blame the solution only if a finer brute force also disagrees.
        for effort in (1, 3):
            verdict.error, verdict.detail = worst_gap(model, found, effort)
            if verdict.error <= TOLERANCE:
                break
        if warned := [w.message for w in caught if issubclass(w.category, module.AccuracyWarning)]:
            verdict.outcome, verdict.detail = "warned", f"{warned[0]} ({verdict.detail})"
        elif verdict.error > TOLERANCE:
            verdict.outcome = "wrong"
    return verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", metavar="SEED", help="the first and the last, both included")
    parser.add_argument("--show", type=int, metavar="SEED", help="print this model's YAML")
    parser.add_argument("--released", action="store_true", help="leave out the features marked NEW")
    args = parser.parse_args()
    if args.show is not None:
        model = random_model(args.show, args.released)
        print(f"# {', '.join(model.features)}\n{model.text}", end="")
        return
    if len(args.seeds) != 2:
        parser.error("give the first and the last seed, or --show")
    counts = Counter()
    for seed in range(args.seeds[0], args.seeds[1] + 1):
        verdict = judge(seed, args.released)
        counts[verdict.outcome] += 1
        if verdict.outcome != "solved":
            print(seed, f"{verdict.outcome}:", *verdict.detail.split(), verdict.features, verdict.methods, flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))


if __name__ == "__main__":
    main()
