"""A household as a block of the sequence-jacobian package, whose public methods call the four hooks below."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from dsopc.economy.household import Household

try:
    from sequence_jacobian.blocks.block import Block
    from sequence_jacobian.classes import ImpulseDict, JacobianDict, SteadyStateDict
    from sequence_jacobian.utilities.ordered_set import OrderedSet
except ImportError as error:
    raise ImportError(
        f"dsopc.block needs the package sequence-jacobian ({error}); run `pip install sequence-jacobian numba`, "
        "or install dsopc with its extra `sequence-jacobian`"
    ) from error

# The length of a Jacobian if none is given, as in `model.jacobian`.
DEFAULT_PERIODS = 300


class HouseholdBlock(Block):
    def __init__(self, household: Household, name: str) -> None:
        super().__init__()
        self.household, self.name = household, name
        self.inputs, self.outputs = OrderedSet(household.inputs), OrderedSet(household.outputs)

    def __repr__(self) -> str:
        return f"<dsopc block {self.name!r}: {', '.join(self.inputs)} -> {', '.join(self.outputs)}>"

    def _own(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self.household.inputs]

    def _steady_state(self, calibration: Any) -> Any:
        return SteadyStateDict({**calibration.toplevel, **self.household.steady_state(calibration).aggregates})

    def _jacobian(self, ss: Any, inputs: Iterable[str], outputs: Iterable[str], T: int | None) -> Any:
        inputs, outputs = self._own(inputs), list(outputs)
        periods = DEFAULT_PERIODS if T is None else T
        found = self.household.jacobians(ss, inputs, periods) if outputs else {}
        return JacobianDict({name: found[name] for name in outputs}, outputs, inputs, name=self.name, T=periods)

    def _impulse_linear(self, ss: Any, inputs: Any, outputs: Iterable[str], Js: Any) -> Any:
        # The public method finds a Jacobian that the caller has kept, and works in the names given by `remap`.
        jacobian = self.jacobian(self.M @ ss, self.M @ self._own(inputs), self.M @ outputs, inputs.T, Js)
        found = jacobian.apply(self.M @ inputs)
        return ImpulseDict({name: found[self.M @ name] for name in outputs}, T=inputs.T)

    def _impulse_nonlinear(self, ss: Any, inputs: Any, outputs: Iterable[str], ss_initial: Any) -> Any:
        if ss_initial is not None and any(ss_initial[name] != ss[name] for name in self.household.inputs):
            raise ValueError(
                f"block {self.name!r} starts from the population of the steady state at which it ends, "
                "so `ss_initial` cannot give its inputs other values"
            )
        deviations = {name: inputs[name] for name in self._own(inputs)}
        if not deviations or not outputs:
            return ImpulseDict({name: np.zeros(inputs.T) for name in outputs}, T=inputs.T)
        found = self.household.responses(ss, deviations)
        return ImpulseDict({name: found[name] for name in outputs}, T=inputs.T)
