"""The model, what was derived from it, and how it was solved."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np
import sympy as sp

from dsopc.compiler import Compiled
from dsopc.derive.ending import last_stage
from dsopc.derive.records import Certain, Derivation, Expect, Fact, StageDerivation, Tilted
from dsopc.derive.statement import model_names
from dsopc.derive.written import Applied, as_written
from dsopc.report import equations, results
from dsopc.report.document import Block, Code, Heading, Inline, Table, Worth, age_ranges, figures, say
from dsopc.report.letters import free_name, legible
from dsopc.report.study import Study, spread
from dsopc.spec.evaluate import parameter_values
from dsopc.spec.functions import Crra, symbol
from dsopc.spec.model import Model, Risk, Series, Stage
from dsopc.spec.syntax import NUMBER

PLAIN = re.compile(f"[-+]?{NUMBER}")  # a parameter that the table of values shows in full


def risk_blocks(risk: Risk, taken: Collection[str]) -> list[Block]:
    letters: list[str] = []
    for usual in "xwgf":
        letters.append(free_name(usual, [*taken, *letters]))
    x, w, g, f_x = sp.symbols(letters)
    aversion = risk.aversion.value
    if risk.curvature is None:
        outer, tilt, limits = -sp.exp(-aversion * x), sp.exp(-aversion * (x - w)), []
    else:
        curvature = risk.curvature.value
        outer = sp.Pow(sp.Mul(1 - curvature, x, evaluate=False), (1 - aversion) / (1 - curvature)) / (1 - aversion)
        tilt = (x / w) ** ((curvature - aversion) / (1 - curvature))
        limits = [say("At an aversion or a curvature of 1, the limits of these apply.")]
    return [
        say(
            *(f"Risk is judged by `{risk.text}`. The certainty equivalent ", w, " of a value ", x, " is the sure one "),
            *("with the same expected ", f_x, ". Its derivatives are expectations under tilted probabilities."),
        ),
        Fact("Attitude to risk", Applied(f_x, x), outer),
        Fact("Certainty equivalent", w, Certain(x)),
        Fact("where", Applied(f_x, w), Expect(Applied(f_x, x))),
        Fact("Tilted expectation", Tilted(g), Expect(tilt * g)),
        *limits,
    ]


def survival_blocks(model: Model) -> list[Block]:
    blocks: list[Block] = []
    if model.survival:
        blocks.append(Fact("Of which, survival", as_written(model.survival), sp.S.NaN, ""))
    if model.survival or any(stage.survival for stage in model.stages):
        replaced = "" if model.ages else ", and each is replaced by a newborn in the next period"
        blocks.append(say(f"Survival weighs the future. In a population, those who die are removed{replaced}."))
    return blocks


def overview(derivation: Derivation) -> list[Block]:
    model = derivation.model
    horizon = f"The model covers {age_ranges(model.ages)}" if model.ages else "The horizon is infinite"
    blocks: list[Block] = [
        Heading("The model"),
        say(
            f"{horizon}. A period's stages are, in order: {', '.join(f'`{stage.name}`' for stage in model.stages)}. ",
            *("In each, ", Worth(0), " is the value on arrival and ", Worth(1), " that of the next stage or step. "),
            *("After the last stage, ", Worth(1), " is the discount factor times the first value of the next period."),
        ),
        Fact("Discount factor", as_written(model.discount), sp.S.NaN, ""),
        *survival_blocks(model),
    ]
    if any(stage.statement.utility.has(Crra) for stage in derivation.stages):
        blocks.append(say("A CRRA utility with a curvature of 1 stands for the logarithm."))
    blocks += risk_blocks(model.risk, model_names(model)) if model.risk else []
    if model.normalize:
        unit, degree = symbol(model.normalize), derivation.degrees[0]
        blocks.append(
            say(
                *("The model is homogeneous, so the value in levels is ", unit**degree, " times the value at "),
                *(unit, " = 1, and a log utility adds a multiple of ", sp.log(unit), ". In the normalised equations, "),
                *("and all that is derived from them, each level is a ratio to ", unit, "."),
            )
        )
    if model.discrete:
        rows = [[symbol(name), Code(each.text)] for name, each in model.discrete.items()]
        blocks.append(Table(["discrete state", "values"], rows))
        blocks.append(say("Derived conditions hold at each of these values, and leave them out of the arguments."))
    return blocks


def draw_blocks(stage: Stage) -> list[Block]:
    rows: list[list[Inline]] = []
    for when, draws in (("before the decision", stage.observes), ("after the decision", stage.shocks)):
        timing = [when] if stage.decisions else []
        rows += [[symbol(name), *timing, Code(each.text)] for name, each in draws.items()]
    blocks: list[Block] = [Table(["shock", *["drawn"] * (len(rows[0]) - 2), "distribution"], rows)] if rows else []
    for choice in stage.choices:
        values = (
            choice.values.text if isinstance(choice.values, Series) else ", ".join(each.text for each in choice.values)
        )
        smooth = " With taste shocks of scale 0, the smoothed maximum is the plain one." * bool(choice.taste_shocks)
        blocks.append(say("The choice ", symbol(choice.name), f" is one of `{values}`.{smooth}"))
    return blocks


def derived_blocks(model: Model, derived: StageDerivation) -> list[Block]:
    steps = equations.derived_steps(model, derived)
    blocks: list[Block] = []
    for number, facts in enumerate(steps, start=1):
        blocks += [Heading("Derived" if len(steps) == 1 else f"Derived, step {number} of {len(steps)}", 3), *facts]
    return blocks


def stage_blocks(model: Model, derived: StageDerivation, study: Study | None) -> list[Block]:
    stage = derived.stage
    blocks: list[Block] = [Heading(f"Stage {stage.name}", 2)]
    if stage.when:
        blocks.append(Fact("It takes place only if", as_written(stage.when), sp.S.NaN, ""))
    facts = equations.written(model, stage)
    blocks += [*facts, *draw_blocks(stage), *(equations.normalised(model, derived) if model.normalize else [])]
    if stage.survival:
        blocks.append(Fact("Probability of survival", as_written(stage.survival), sp.S.NaN, ""))
    blocks += derived_blocks(model, derived)
    if study is None:
        return blocks
    controls = [control for control, owner in study.stages.items() if owner.name == stage.name]
    if not study.ages_of(stage.name):
        return [*blocks, say("At these parameters the stage never takes place.")]
    if not controls:
        way = "its value is an expectation" if study.general else "the chain rule gives the marginal value"
        return [*blocks, say(f"Method: there is no decision, so {way}.")]
    blocks.append(Heading("Method and bounds", 3))
    for control in controls:
        blocks += results.method_blocks(study, control)
    return blocks + results.bound_blocks(study, controls[-1])


def ending_blocks(derivation: Derivation) -> list[Block]:
    model, stage = derivation.model, last_stage(derivation.model)
    opening = "Life ends" if model.ages else "The infinite horizon is the limit of finite ones, which end"
    blocks: list[Block] = [Heading("The last period", 2), say(f"{opening} after stage `{stage.name}`.")]
    if stage.transitions or model.terminal.value:
        value = as_written(model.terminal.value) if model.terminal.value else sp.S.Zero
        blocks.append(Fact("What is left is worth", Worth(1, *map(symbol, stage.transitions or model.discrete)), value))
        default = [Fact("subject to", symbol(name), sp.S.Zero, ">=") for name in stage.transitions]
        blocks += default * (model.terminal.constraints is None)
    blocks += equations.inequalities(model.terminal.constraints or ())
    if derivation.last_stage:
        usual = derived_blocks(model, derivation.stages[model.stages.index(stage)])
        last = derived_blocks(model, derivation.last_stage)
        changed = [each for each in last if isinstance(each, Fact) and each not in usual]
        blocks += [Heading("Derived for this period alone", 3), *changed] if changed else []
    return blocks


def calibration_blocks(model: Model, overrides: Mapping[str, float]) -> list[Block]:
    values = parameter_values(model, overrides=overrides)
    varying = {name: value for name, value in values.items() if np.ndim(value)}
    fixed = [[symbol(name), f"{value:.10g}"] for name, value in values.items() if name not in varying]
    blocks: list[Block] = [Heading("Calibration")]
    blocks += [Table(["parameter", "value"], fixed)] if fixed else []
    for name, each in model.parameters.items():
        if each.expression and name not in overrides and not each.over and not PLAIN.fullmatch(each.expression.text):
            blocks.append(Fact("", symbol(name), as_written(each.expression)))
    if varying and model.ages:
        at = spread(range(len(model.ages)), 6)
        header = ["at age", *[figures(model.ages[i]) for i in at]]
        blocks.append(Table(header, [[symbol(name), *value[at].tolist()] for name, value in varying.items()]))
    return blocks if values else []


def tail_blocks(derivation: Derivation) -> list[Block]:
    """What the symbols of the perfect-foresight recursions mean, if any stage has them."""
    facts = [fact for stage in derivation.stages for step in stage.steps for fact in step.facts]
    found = {fact.label: fact.left for fact in facts}
    level, wealth = found.get("Perfect-foresight level"), found.get("Human wealth")
    if level is None or wealth is None:
        return []
    return [
        say(
            *("At large wealth the marginal value tends to ", level, " times a power of the state plus ", wealth),
            ", which is human wealth. Their recursions give the perfect-foresight rules: the optimist counts on "
            "human wealth, and the pessimist on the worst draws. Both have the lowest propensity to consume as their "
            "slope. Where these rules bound the policy, its stage gives their numbers.",
        )
    ]


def model_blocks(compiled: Compiled, overrides: Mapping[str, float], study: Study | None) -> list[Block]:
    """Without a study there are no methods and no numbers for the bounds, but all else."""
    model, derivation = compiled.model, compiled.derivation
    blocks = overview(derivation) + tail_blocks(derivation)
    for derived in derivation.stages:
        blocks += stage_blocks(model, derived, study)
    return legible(blocks + ending_blocks(derivation) + calibration_blocks(model, overrides), model_names(model))


def explanation(compiled: Compiled, overrides: Mapping[str, float], solved: Study | str) -> list[Block]:
    """`solved` is the solution, or the reason that there is none."""
    if isinstance(solved, Study):
        return model_blocks(compiled, overrides, solved) + results.condition_blocks(solved)
    return [*model_blocks(compiled, overrides, None), Heading("Not solved"), say(f"At these parameters: {solved}.")]
