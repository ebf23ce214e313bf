"""The steps that a period's stages become, before they know what follows. Ages with equal equations share them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, ModelError
from dsopc.runtime.blueprint import Plan, Stage
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.decision import Decision
from dsopc.runtime.expectation import Expectation, unchanged
from dsopc.runtime.layout import Layout, match_nodes
from dsopc.runtime.quadrature import condensed
from dsopc.runtime.step import Setting, Step
from dsopc.runtime.tabulated import Checkpoint

OBSERVE = Plan(Expectation, unchanged)
# Layouts depend on distributions alone, so they outlast a solve.
LAYOUTS: dict[tuple[int, ...], Any] = {}
MOST_LAYOUTS = 32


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

    def chosen(self, x: Array, rows: Array | None) -> Array:
        """The continuous control alone."""
        decision = self.decision
        return decision.choose(x, rows) if decision is self.deciding else self.control(x, rows)[0]

    def control(self, x: Array, rows: Array | None) -> tuple[Array, Array]:
        """The continuous control and its slope, in the stage's own incoming state."""
        first, decision = self.deciding, self.decision
        if first is decision:
            return decision.decide(x, rows)
        resources, _, gain = first.propagate(x, np.zeros(len(x), int) if rows is None else rows)
        control, slope = decision.decide(resources[:, 0], rows)
        return control, slope * gain[:, 0]


def laid_out(build: Callable[[], Any], *parts: Any) -> Any:
    """What `build` gives, kept for as long as the parts are the same objects."""
    key = tuple(map(id, parts))
    if (found := LAYOUTS.get(key)) is None:
        if len(LAYOUTS) >= MOST_LAYOUTS:
            LAYOUTS.clear()
        # Holding the parts keeps their ids from being reused.
        found = LAYOUTS[key] = build(), parts
    return found[0]


class Outline:
    def __init__(self, calibration: Calibration, age: int | None, method: str, last: bool) -> None:
        blueprint = calibration.blueprint
        self.calibration, self.method, self.last = calibration, method, last
        self.parameters = parameters = calibration.at(age)
        self.chains = chains = self.distributions(blueprint.discrete, "discrete")
        self.rows = laid_out(lambda: Layout({name: chains[name].values for name in chains}), *chains.values())
        self.stages: list[StageSteps] = []
        for stage in blueprint.stages:
            ends = last and stage.name == blueprint.last_stage.name
            if stage.when is None or calibration.call(stage.when, parameters):
                if stage.outgoing is None and not ends:
                    raise ModelError(f"stage {stage.name!r} passes nothing on at age {age}", ("stages", stage.name))
                self.stages.append(self.shared_steps(blueprint.last_stage if ends else stage))
            elif ends:
                raise ModelError(
                    f"life ends after stage {stage.name!r}, but it is skipped at the last age", ("terminal",)
                )
            if ends:
                break
        if not self.stages:
            raise ModelError(f"every stage is skipped at age {age}", ("order",))
        self.steps: list[Any] = [step for stage in self.stages for step in stage.steps]
        self.deciding = [index for index, step in enumerate(self.steps) if isinstance(step, Decision)]
        self.guided = any(step.guided for step in self.steps)
        self.first = 0  # the place of the first stage's first step
        if not self.deciding:
            self.steps.insert(0, Checkpoint(self.setting(OBSERVE, self.stages[0].stage, self.rows)))
            self.deciding, self.first = [0], 1
        if last:
            self.steps.append(
                blueprint.terminal.kind(self.setting(blueprint.terminal, blueprint.last_stage, self.rows))
            )

    def distributions(self, formulas: Mapping[str, Any], *place: str) -> dict[str, Any]:
        once, parameters = self.calibration.once, self.parameters
        return {name: once(each, parameters, *place, name) for name, each in formulas.items()} if formulas else {}

    def setting(self, plan: Plan, stage: Stage, layout: Layout) -> Setting:
        return Setting(plan, stage, layout, self.calibration, self.parameters)

    def shared_steps(self, stage: Stage) -> StageSteps:
        """A stage's steps, which serve every age at which the parameters that it reads are equal."""
        shared = self.calibration.shared
        key = (id(stage), self.rows, *map(self.parameters.get, self.calibration.varying_in(stage)))
        if key not in shared:
            shared[key] = self.build(stage)
        return shared[key]

    def build(self, stage: Stage) -> StageSteps:
        observed = self.distributions(stage.observes, "stages", stage.name, "observes")
        choices = self.distributions(stage.choices, "stages", stage.name, "choices")
        shocks = self.distributions(stage.shocks, "stages", stage.name, "shocks")
        parts = (stage, self.rows, *observed.values(), *choices.values(), *shocks.values())

        def layouts() -> tuple[Layout, ...]:
            return self.layouts(stage, observed, choices, shocks)

        try:
            # The row to which a stage sets a discrete state depends on its parameters too.
            arriving, inner, leaving = layouts() if stage.sets else laid_out(layouts, *parts)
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

    def coarse_moves(self) -> dict[Layout, Expectation]:
        """Stand-ins with few nodes for the affine moves that have many, by the layout of each."""
        moves = {}
        for stage, steps, observed, shocks, _ in self.stages:
            fine = steps[-1].setting
            if type(steps[-1]) is Expectation and fine.plan.leaves and not stage.sets and fine.layout.nodes > 12:
                layout = laid_out(partial(self.coarse_layout, stage, observed, shocks), fine.layout)
                # A model's formulas need not make sense between its nodes.
                with suppress(ModelError):
                    moves[fine.layout] = Expectation(fine._replace(layout=layout))
        return moves

    def coarse_layout(self, stage: Stage, observed: dict[str, Any], shocks: dict[str, Any]) -> Layout:
        choices = self.distributions(stage.choices, "stages", stage.name, "choices")
        return self.layouts(stage, observed, choices, {name: condensed(nodes) for name, nodes in shocks.items()})[2]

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
