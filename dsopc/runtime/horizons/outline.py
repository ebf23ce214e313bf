"""The steps that a period's stages become, before they know what follows. Ages with equal equations share them."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from dsopc.runtime.horizons.attitudes import attitudes_by_age
from dsopc.runtime.horizons.layouts import Age, Draws, StageLayouts, read_age, read_draws, stage_layouts
from dsopc.runtime.methods.checkpoint import CHECKPOINT
from dsopc.runtime.methods.moves.expectation import OBSERVATION
from dsopc.runtime.methods.vfi.method import VFI
from dsopc.runtime.model.blueprint import Plan, Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError, stage_error
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.options import Options
from dsopc.runtime.model.risk import Attitudes
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.contract import Method, Outlook, Problem, Value
from dsopc.runtime.steps.effort import Effort


class Prepared(NamedTuple):
    method: Method
    step: Any


class StageOutline(NamedTuple):
    stage: Stage
    draws: Draws
    layouts: StageLayouts
    steps: tuple[Prepared, ...]


class Outline(NamedTuple):
    age: Age  # one of those that it serves
    stages: tuple[StageOutline, ...]
    steps: tuple[Prepared, ...]  # of all the stages; and a checkpoint before them or the terminal value after, if any
    first: int  # the place of the first stage's first step
    deciding: tuple[int, ...]  # the places of the steps that keep tables
    last: bool  # whether life ends here


def prepare_step(plan: Plan, stage: Stage, layout: Layout, age: Age, method: str = "auto") -> Prepared:
    """By the plan's own method, unless roots are asked for, or at these parameters the condition has no inverse."""
    own = age.attitudes.get(stage.name, Attitudes())
    own = own._replace(drawing=own.observing) if plan.equations is OBSERVATION.equations else own
    setting = Setting(plan, stage, layout, age.calibration, age.parameters, own)
    step, fallback = plan.method.prepare(setting), plan.otherwise
    if fallback is None or (step.direction and method != "rootfind"):
        return Prepared(plan.method, step)
    twin, chosen = step if step.direction else None, fallback.method
    if twin is not None and plan.method.foresight is not None:
        # The bounds are the model's, whichever method solves it.
        chosen = chosen._replace(foresight=lambda _, limits, ahead: plan.method.foresight(twin, limits, ahead))
    return Prepared(chosen, chosen.prepare(setting._replace(plan=fallback), twin))


def general_step(age: Age, stage: Stage, layouts: StageLayouts, method: Method = VFI) -> Prepared:
    setting = Setting(
        stage.general,
        stage,
        layouts.leaving,
        age.calibration,
        age.parameters,
        age.attitudes.get(stage.name, Attitudes()),
    )
    return Prepared(method, method.prepare(setting, layouts.arriving))


def outline_stage(age: Age, stage: Stage, method: str, whole: Method | None = None) -> StageOutline:
    draws = read_draws(age, stage)
    try:
        layouts = stage_layouts(age, stage, draws)
    except ModelError as error:
        key = "transitions" if "values:" in str(error) else "shocks"
        raise stage_error(stage.name, age.parameters.get("age"), str(error), key) from None
    if whole is not None:
        return StageOutline(stage, draws, layouts, (general_step(age, stage, layouts, whole),))
    steps = [prepare_step(OBSERVATION, stage, layouts.arriving, age)] if draws.observed else []
    for plan in stage.steps:
        steps.append(prepare_step(plan, stage, layouts.leaving if plan.leaves else layouts.inner, age, method))
    return StageOutline(stage, draws, layouts, tuple(steps))


def inversion_before(age: Age, stage: Stage, successor: Value[Array], effort: Effort) -> tuple[Any, Any]:
    """A decision as endogenous gridpoints see it, or None, and the value after it, whatever solved the stage."""
    for method, step in reversed(outline_stage(age, stage, "auto").steps):
        limits = step.limits(successor.outlook.limits)
        if method.restore:
            return limits.objective.inversion, successor
        successor = method.solve(Problem(step, Outlook(limits), successor, effort, False))
    return None, successor


def stages_at(calibration: Calibration, age: int | None, parameters: Any, last: bool) -> list[Stage]:
    """Those that take place."""
    blueprint, stages = calibration.blueprint, list[Stage]()
    for stage in blueprint.stages:
        runs = stage.when is None or calibration.call(stage.when, parameters)
        if last and stage.name == blueprint.last_stage.name:
            if not runs:
                message = f"life ends after stage {stage.name!r}, but it is skipped at the last age"
                raise ModelError(message, ("terminal",))
            return [*stages, blueprint.last_stage]
        stages += [stage] if runs else []
    if not stages:
        raise ModelError(f"every stage is skipped at age {age}", ("order",))
    return stages


def check_wiring(calibration: Calibration) -> None:
    """At these parameters, stages may follow one another that the file's own parameters kept apart."""
    ages: Any = calibration.blueprint.ages or [None, None]
    if any(stage.unwired for stage in calibration.blueprint.stages):
        life = [
            (stage, age)
            for age in ages
            for stage in stages_at(calibration, age, calibration.at(age), age is not None and age == ages[-1])
        ]
        for (stage, age), (later, _) in pairwise(life):
            if later.name in stage.unwired:
                cause = (
                    f"stage {later.name!r} follows it, and cannot be wired to it"
                    if stage.passed
                    else "it passes nothing on, but life goes on"
                )
                raise ModelError(str(stage_error(stage.name, age, cause)), ("stages", stage.name), final=True)


class Outliner:
    """For one solve. A stage's steps serve every age at which the parameters that it reads are equal."""

    def __init__(self, calibration: Calibration, options: Options) -> None:
        self.calibration, self.method, blueprint = calibration, options.method, calibration.blueprint
        self.whole: Any
        self.ending: Any
        self.whole, self.ending = (VFI, blueprint.bequest) if self.method == "vfi" else (None, blueprint.terminal)
        if self.method == "newton":
            self.whole, bequest = blueprint.joint
            self.whole = self.whole._replace(prepare=partial(self.whole.prepare, thorough=options.thorough))
            self.ending = blueprint.bequest._replace(method=bequest)
        self.varying = {id(stage): calibration.varying_in(stage) for stage in (*blueprint.stages, blueprint.last_stage)}
        self.known: dict[Any, StageOutline] = {}
        self.attitudes = attitudes_by_age(
            calibration, lambda age, last: stages_at(calibration, age, calibration.at(age), last)
        )

    def stage(self, age: Age, stage: Stage) -> StageOutline:
        key = (id(stage), age.rows, age.attitudes.get(stage.name), *map(age.parameters.get, self.varying[id(stage)]))
        if key not in self.known:
            self.known[key] = outline_stage(age, stage, self.method, self.whole)
        return self.known[key]

    def __call__(self, years: int | None, last: bool) -> Outline:
        age, blueprint = read_age(self.calibration, years), self.calibration.blueprint
        age = age._replace(attitudes=self.attitudes[years, last]) if self.attitudes else age
        stages = tuple([self.stage(age, each) for each in stages_at(self.calibration, years, age.parameters, last)])
        steps = [step for stage in stages for step in stage.steps]
        deciding, first = tuple([index for index, step in enumerate(steps) if step.method.restore]), 0
        if not deciding:
            steps.insert(0, prepare_step(OBSERVATION._replace(method=CHECKPOINT), stages[0].stage, age.rows, age))
            deciding, first = (0,), 1
        if last:
            steps.append(prepare_step(self.ending, blueprint.last_stage, age.rows, age))
        return Outline(age, stages, tuple(steps), first, deciding, last)
