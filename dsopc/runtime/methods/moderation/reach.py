"""Default grids for a policy with bounds, whose shape is known well enough that few points do.

The counts were found by surveying errors over random parameters (`python -m benchmarks.spread`).
"""

import math

import numpy as np

from dsopc.runtime.grids.placement import Reach, extra_decades
from dsopc.runtime.methods.egm.method import NEAREST_OUTGOING, egm_reach
from dsopc.runtime.methods.moderation.bounds import Rules
from dsopc.runtime.numerics.tolerances import TINY
from dsopc.runtime.steps.contract import Problem

# Points before a declared limit: with risk; with a second utility too, such as a bequest; and without risk.
LIMITED_POINTS, TWO_UTILITY_POINTS, RISKLESS_POINTS, ENDLESS_RISKLESS_POINTS = 50, 90, 32, 128
# More are needed for the kinks that a share's grid leaves unmarked; and half as many again below this curvature, at
# which spending magnifies an error in the marginal value.
UNFOLLOWED_POINTS, LOW_CURVATURE = 10, 1.2
# Points before a natural limit, on each horizon; and the more that are needed if only some rows have one.
NATURAL_POINTS, ENDLESS_NATURAL_POINTS, MIXED_POINTS = 42, 52, 30
# Where the propensity to consume tends to 0, errors at high wealth add up over thousands of periods.
PATIENT_POINTS = 240
# The decade of the first point before a natural limit.
NATURAL_BOTTOM = -2.5
# From this curvature on: that decade on a finite horizon, and the points that are added as it rises.
SHARP_CURVATURE, SHARP_BOTTOM, SHARP_POINTS = 3, -1.6, 10
# The rarer the worst outcome, the smaller the savings at which the policy bends. Below this, decades are added.
RARE, MOST_RARE_DECADES = 0.03, 6


def moderation_reach(problem: Problem, rules: Rules) -> Reach:
    scale, blueprint = problem.effort.scale, problem.step.setting.calibration.blueprint
    if rules.all_natural or (rules.saves and not rules.any_natural):
        first = None if rules.all_natural else 0.0
    else:
        first = problem.objective.axis.above_pole(NEAREST_OUTGOING, scale)
    if not rules.saves and blueprint.ages is None and problem.outlook.risky:
        return egm_reach(problem)._replace(first=first, points=PATIENT_POINTS)
    if problem.effort.options.method == "egm" or not rules.saves:
        return egm_reach(problem)._replace(first=first)
    endless, beyond = blueprint.ages is None, extra_decades(rules.tail.wealth, scale)
    # A share's grid is a decade longer, and this one must cover the states that it leads to.
    only_control = len([stage for stage in blueprint.stages if stage.controls]) == 1
    top, more = (3 + beyond, 0) if only_control else (4 + beyond, 3)
    if not rules.any_natural and problem.outlook.risky:
        points = LIMITED_POINTS if sum([stage.felt for stage in blueprint.stages]) == 1 else TWO_UTILITY_POINTS
        points = points * 3 // 2 if (rules.tail.curvature or 0.0) < LOW_CURVATURE else points
        return Reach(None, top, points + 5 * beyond + more + (0 if only_control else UNFOLLOWED_POINTS), first)
    if not rules.any_natural:
        return Reach(None, 4 + beyond, ENDLESS_RISKLESS_POINTS if endless else RISKLESS_POINTS, first)
    ratio = rules.tail.mpc_max / rules.budget.most
    rarity = 1 - (np.max(ratio * rules.natural) if ratio.ndim else ratio)
    extra = 0 if rarity > RARE else min(int(1 - math.log10(rarity / RARE + TINY)), MOST_RARE_DECADES)
    points = ENDLESS_NATURAL_POINTS if endless else NATURAL_POINTS + more
    points += 8 * (extra + beyond) + (0 if rules.all_natural else MIXED_POINTS)
    # The policy leaves its upper bound as savings to the power of the curvature, so a high one bends it late and hard.
    curvature = rules.tail.curvature or 0.0
    if endless:
        points += round(SHARP_POINTS * min(max(curvature - SHARP_CURVATURE, 0), SHARP_CURVATURE))
        return Reach(NATURAL_BOTTOM - extra, 4 + beyond, points, first)
    bottom = NATURAL_BOTTOM if curvature < SHARP_CURVATURE else SHARP_BOTTOM
    return Reach(bottom - extra, top, points + SHARP_POINTS * (curvature > 2 * SHARP_CURVATURE), first)
