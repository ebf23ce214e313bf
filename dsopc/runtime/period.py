"""One period: its stages, and the steps that they become at its age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, ModelError
from dsopc.runtime.blueprint import Plan, Stage
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.decision import Decision
from dsopc.runtime.expectation import Expectation, unchanged
from dsopc.runtime.grids import Effort
from dsopc.runtime.layout import Layout, match_nodes
from dsopc.runtime.step import Discount, Nothing, Setting, Step
from dsopc.runtime.tabulated import Checkpoint

OBSERVE = Plan(Expectation, unchanged)


class StageSteps(NamedTuple):
    stage: Stage
    steps: list[Any]
    observed: dict[str, Any]  # the nodes of each shock
    shocks: dict[str, Any]
    inner: Layout  # the rows once shocks are observed and the discrete choice is made

    @property
    def decision(self) -> Any:
        return next((step for step in self.steps if isinstance(step, Decision)), None)

    @property
    def inverted(self) -> Any:
        """The decision as endogenous gridpoints see it, even if roots were asked for; None if they cannot."""
        decision = self.decision
        return getattr(decision, "twin", decision)

    @property
    def choice(self) -> Any:
        return self.steps[bool(self.observed)] if self.stage.choices else None

    @property
    def deciding(self) -> Any:
        """The first step that knows all that the control depends on."""
        return self.steps[bool(self.observed) + bool(self.stage.choices)]

    def control(self, x: Array, rows: Array | None) -> tuple[Array, Array]:
        """The continuous control and its slope, in the stage's own incoming state."""
        first, decision = self.deciding, self.decision
        if first is decision:
            return decision.decide(x, rows)
        resources, _, gain = first.propagate(x, np.zeros(len(x), int) if rows is None else rows)
        control, slope = decision.decide(resources[:, 0], rows)
        return control, slope * gain[:, 0]


class Period:
    def __init__(self, calibration: Calibration, age: int | None, method: str, last: bool) -> None:
        blueprint = calibration.blueprint
        self.calibration, self.age, self.method = calibration, age, method
        self.parameters = parameters = calibration.at(age)
        self.chains = self.formulas(blueprint.discrete, "discrete") if blueprint.discrete else {}
        self.rows = self.shared(self.discrete_rows, *self.chains.values())
        self.stages: dict[str, StageSteps] = {}
        for stage in blueprint.stages:
            ends = last and stage.name == blueprint.last_stage.name
            if stage.when is None or calibration.call(stage.when, parameters):
                if stage.outgoing is None and not ends:
                    raise ModelError(f"stage {stage.name!r} passes nothing on at age {age}", ("stages", stage.name))
                self.stages[stage.name] = self.build(blueprint.last_stage if ends else stage)
            elif ends:
                raise ModelError(
                    f"life ends after stage {stage.name!r}, but it is skipped at the last age", ("terminal",)
                )
            if ends:
                break
        if not self.stages:
            raise ModelError(f"every stage is skipped at age {age}", ("order",))
        self.steps: list[Any] = [step for stage in self.stages.values() for step in stage.steps]
        self.decisions = [step for step in self.steps if isinstance(step, Decision)]
        if not self.decisions:
            self.steps.insert(0, Checkpoint(self.setting(OBSERVE, next(iter(self.stages.values())).stage, self.rows)))
            self.decisions = self.steps[:1]
        if last:
            self.steps.append(
                blueprint.terminal.kind(self.setting(blueprint.terminal, blueprint.last_stage, self.rows))
            )
        else:
            factor = calibration.call(blueprint.discount, parameters)
            if not 0 <= factor < np.inf:
                raise ModelError(
                    f"the discount factor is {factor:g}; it must be finite and not negative", ("discount",)
                )
            self.steps.append(Discount(self.rows.count, factor))

    def discrete_rows(self) -> Layout:
        return Layout({name: chain.values for name, chain in self.chains.items()})

    def formulas(self, formulas: Mapping[str, Any], *place: str) -> dict[str, Any]:
        return {
            name: self.calibration.once(formula, self.parameters, *place, name) for name, formula in formulas.items()
        }

    def shared(self, build: Any, *parts: Any) -> Any:
        """What `build` gives, shared by all ages at which the parts are the same objects."""
        key, results = tuple(map(id, parts)), self.calibration.results
        if key not in results:
            results[key] = build()
        return results[key]

    def setting(self, plan: Plan, stage: Stage, layout: Layout) -> Setting:
        return Setting(plan, stage, layout, self.calibration, self.parameters)

    def build(self, stage: Stage) -> StageSteps:
        """A stage's steps. Ages at which its parameters are equal get copies of the same ones."""
        parameters, results = self.parameters, self.calibration.results
        if id(stage) not in results:
            plans = [each.equations for plan in stage.steps for each in (plan, plan.otherwise) if each is not None]
            formulas = [
                *plans,
                *stage.observes.values(),
                *stage.choices.values(),
                *stage.shocks.values(),
                *stage.sets.values(),
            ]
            used = {name for formula in formulas for name in self.calibration.arguments(formula)}
            results[id(stage)] = [name for name in (*self.calibration.varying, "age") if name in used]
        key = (id(stage), self.rows, *map(parameters.get, results[id(stage)]))
        if (found := results.get(key)) is None:
            found = results[key] = self.first_build(stage)
        _, steps, observed, shocks, inner = found
        return StageSteps(stage, [step.copy(parameters) for step in steps], observed, shocks, inner)

    def first_build(self, stage: Stage) -> StageSteps:
        observed = self.formulas(stage.observes, "stages", stage.name, "observes") if stage.observes else {}
        choices = self.formulas(stage.choices, "stages", stage.name, "choices") if stage.choices else {}
        shocks = self.formulas(stage.shocks, "stages", stage.name, "shocks") if stage.shocks else {}
        fixed = [
            self.parameters.get(name) for formula in stage.sets.values() for name in self.calibration.arguments(formula)
        ]
        try:
            arriving, inner, leaving, _ = self.shared(
                lambda: (*self.layouts(stage, observed, choices, shocks), fixed),
                stage,
                self.rows,
                *observed.values(),
                *choices.values(),
                *shocks.values(),
                *fixed,
            )
        except ModelError as error:
            raise self.setting(OBSERVE, stage, self.rows).error(
                str(error), "transitions" if "values:" in str(error) else "shocks"
            ) from None
        steps: list[Step] = [Expectation(self.setting(OBSERVE, stage, arriving))] if observed else []
        for plan in stage.steps:
            setting = self.setting(plan, stage, leaving if plan.leaves else inner)
            step = plan.kind(setting)
            if plan.otherwise is not None and (self.method == "rootfind" or not step.direction):
                step = plan.otherwise.kind(setting._replace(plan=plan.otherwise), step if step.direction else None)
            steps.append(step)
        return StageSteps(stage, steps, observed, shocks, inner)

    def layouts(
        self, stage: Stage, observed: dict[str, Any], choices: dict[str, Any], shocks: dict[str, Any]
    ) -> tuple[Layout, ...]:
        """The layouts on arrival, inside the stage, and on leaving it."""
        seen = {name: nodes.values for name, nodes in observed.items()}
        axes = {**self.rows.axes, **seen, **{name: options.values for name, options in choices.items()}}
        arriving = inner = self.rows
        if observed or choices:
            arriving, inner = Layout(self.rows.axes, seen), Layout(axes)
            arriving.next_row = arriving.next_row * arriving.nodes + np.arange(arriving.nodes)
        drawn = {name + "'": self.chains[name].values for name in stage.advances}
        leaving = Layout(axes, drawn | {name: nodes.values for name, nodes in shocks.items()})
        for layout, draws in ((arriving, observed), (leaving, shocks)):
            for name, nodes in draws.items():
                layout.probability = layout.probability * nodes.probabilities[layout.indices[name]]
        indices = dict(leaving.indices)
        for name in stage.advances:
            indices[name] = leaving.indices[name + "'"]
            leaving.probability = leaving.probability * self.chains[name].matrix[leaving.indices[name], indices[name]]
        if stage.sets:
            values = {**self.parameters, **leaving.variables}
            allowed = self.allowed(stage, inner) & (leaving.probability > 0)
            for name, formula in stage.sets.items():
                nodes = self.chains[name].values
                indices[name] = match_nodes(
                    name, np.where(allowed, self.calibration.call(formula, values), nodes[0]), nodes
                )
        leaving.next_row = self.rows.row(indices) + np.zeros((1, 1), int)
        return arriving, inner, leaving

    def allowed(self, stage: Stage, inner: Layout) -> Array:
        """The rows that a discrete choice may lead to. What the others would set does not matter."""
        allowed = self.setting(stage.steps[0], stage, inner).equations(nodes=False).allowed if stage.choices else None
        return True if allowed is None else allowed != 0

    def link(self, successor: Step | None) -> None:
        successor = successor or Nothing(self.rows.count)
        if successor.count != self.rows.count:
            raise ModelError(f"the number of discrete states changes after age {self.age}; it must not", ("discrete",))
        for step in reversed(self.steps):
            step.link(successor)
            successor = step

    def solve(self, effort: Effort, later: Period | None) -> None:
        if later is not None and len(later.decisions) == len(self.decisions):
            for step, guide in zip(self.decisions, later.decisions, strict=True):
                step.guide = guide if guide.setting.plan is step.setting.plan else None
        for step in reversed(self.steps):
            step.solve(effort)

    def distance(self, other: Period) -> float:
        """The largest relative difference between the policies of two solutions of this period."""
        return max(new.distance(old) for new, old in zip(self.decisions, other.decisions, strict=True))

    def size(self) -> float:
        return max(step.size() for step in self.steps)


def typical_scale(periods: list[Period]) -> float:
    """About one period's income. It is a power of 2, so that a small change in a parameter leaves the grid alone."""
    sizes = sorted(size for period in periods if 1e-100 < (size := period.size()) < 1e100)
    return 2.0 ** round(float(np.log2(sizes[len(sizes) // 2]))) if sizes else 1.0
