"""The perfect-foresight bounds of a decision whose utility is a power and whose budget is affine.

Beside those of any step solved by endogenous gridpoints it reads `power`, the utility as a PowerUtility of the
decision. Write z for the decision's distance above the pole of marginal utility, and d for the state's above its
lowest value. Then the pessimist, the optimist and the agent who is sure of the worst give

    mpc_min d < z < min(mpc_min (x + wealth), mpc_max d).
"""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, anywhere, common, everywhere, lone
from dsopc.runtime.numerics.tolerances import ROUNDING
from dsopc.runtime.steps.contract import Limits, Problem
from dsopc.runtime.steps.tails import FLAT, Level, Moment, Tail, common_curvature
from dsopc.runtime.steps.tilted_tails import has_lower_bound


class Budget(NamedTuple):
    """The `Foresight` of such a step. Its budget is z = most x - price a + income."""

    step: Any
    curvature: float
    price: Array
    most: Array
    income: Array
    # A unit of the outgoing state costs the first times z^-curvature, and one of the incoming is worth the second.
    cost: Array
    unit_worth: Array
    shifted: bool  # whether z differs from the decision
    least: Array  # the lowest outgoing state
    start: Array  # the state at which z is 0
    reaches_pole: Array | None  # 1 in the rows whose outgoing limit is the successor's own; None if there are none
    has_pole: Array | None  # likewise, those in which no limit on the incoming state hides it; None if all are

    def tail(self, ahead: Tail) -> Tail | None:
        if not ahead.agrees(curvature := self.curvature):
            return None
        level, wealth, most, exponent = ahead.level, ahead.wealth, self.most, 1 / curvature
        mpc_min, mpc_max = most / (1 + self.price * (level / self.cost) ** exponent), most
        if self.reaches_pole is not None:
            mpc_max = most / (1 + self.price * (ahead.pole * self.reaches_pole / self.cost) ** exponent)
        if not everywhere(level > 0):
            # With nothing worth saving for, the rule is exact and only the limit can be borrowed against.
            wealth = lone(np.where(level, wealth, -self.least))
        level, pole = self.unit_worth * mpc_min**-curvature, self.unit_worth * mpc_max**-curvature
        pole = pole if self.has_pole is None else pole * self.has_pole
        return Tail(curvature, level, (self.price * wealth + self.income) / most, pole, mpc_min, mpc_max)

    def constant(self, tail: Tail, ahead: Tail, level: Level) -> Array:
        power = self.step.equations.power
        constant = level.constant + power.constant
        if tail.curvature != 1:
            return constant
        saved = np.log((self.most - tail.mpc_min) / self.price)
        return constant + power.factor * np.log(tail.mpc_min) + np.where(ahead.level > 0, ahead.level * saved, 0.0)

    def moments(self, tail: Tail, moment: Moment) -> Array:
        return np.eye(len(self.least)) * moment(1.0, self.step.equations.gain, 1.0)


def spending_foresight(step: Any, limits: Limits, ahead: Limits) -> Budget | None:
    equations, power, inversion = step.equations, step.equations.power, limits.objective.inversion
    curvature, least = common_curvature(power, FLAT), inversion.least
    if not (curvature and inversion.axis.bounded and step.direction < 0) or step.clips or inversion.axis.span:
        return None
    price = np.float64(-1) / equations.tradeoff(1.0)
    most, income = equations.gain * price, equations.transition(0.0, -power.shift) * price
    numbers = [lone(each) for each in (price, most, income, power.factor * price, power.factor * most)]
    reaches = common(least <= ahead.lowest + ROUNDING * (1 + np.abs(least)))
    reaches_pole = reaches + 0.0 if anywhere(reaches) else None
    has_pole = None if equations.floor is None else lone(limits.lowest <= inversion.base)
    shifted, start = bool(np.count_nonzero(power.shift)), common(inversion.base)
    return Budget(step, curvature, *numbers, shifted, least, start, reaches_pole, has_pole)  # type: ignore[call-arg]


class Rules(NamedTuple):
    """One age's bounds."""

    budget: Budget
    tail: Tail
    natural: Array  # the rows with a pole ahead, whose limit is approached but never binds
    any_natural: bool
    all_natural: bool
    saves: bool  # whether something is worth saving for, and something is spent, in every row


def rules_of(problem: Problem) -> Rules | None:
    tail, budget, ahead = problem.outlook.tail, problem.outlook.foresight, problem.successor.outlook.tail
    if tail is None or ahead is None or not isinstance(budget, Budget):
        return None
    natural, saves = tail.mpc_max < budget.most, everywhere((ahead.level > 0) & (tail.mpc_min > 0))
    saves = saves and has_lower_bound(budget.step.setting)
    return Rules(budget, tail, natural, anywhere(natural), everywhere(natural), saves)
