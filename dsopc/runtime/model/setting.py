"""A step's plan, with all that is known of it at one age before anything is solved."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dsopc.runtime.model.blueprint import Equations, Plan, Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError, stage_error
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.risk import Attitude, Attitudes
from dsopc.runtime.numerics.arrays import Array, pick


class Setting(NamedTuple):
    plan: Plan
    stage: Stage
    layout: Layout
    calibration: Calibration
    parameters: Mapping[str, Any]
    attitudes: Attitudes = Attitudes()

    @property
    def attitude(self) -> Attitude | None:
        """To the step's own nodes, if it has several."""
        return self.attitudes.drawing if self.layout.nodes > 1 else None

    def equations(self, rows: Array | None = None, nodes: bool = True) -> Equations:
        """The equations for some rows, on arrays of rows by nodes by points, or without `nodes` rows by points."""
        variables = self.layout.by_node if nodes else self.layout.variables
        if rows is not None:
            variables = {name: pick(values, rows) for name, values in variables.items()}
        return self.calibration.call(self.plan.equations, {**self.parameters, **variables})

    def error(self, message: str, *key: str) -> ModelError:
        return stage_error(self.stage.name, self.parameters.get("age"), message, *key)
