"""The perfect-foresight rules pass through a share of wealth by its limit: the share of an agent with no income."""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.rootfind.share_box import share_returns
from dsopc.runtime.model.risk import Attitude
from dsopc.runtime.numerics.arrays import Array, anywhere, filled
from dsopc.runtime.numerics.roots import find_root, inside
from dsopc.runtime.numerics.tolerances import ROUNDING
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.nodes import at_nodes, node_matrix
from dsopc.runtime.steps.tails import Level, Moment, Tail, TailRecursion, tail_recursion
from dsopc.runtime.steps.tilted_tails import TiltedRecursion, tilted_shares


def limiting_share(step: Any, weights: Array, curvature: float) -> Array:
    """The root of E[weight excess (base + excess share)^-curvature], within the bounds and short of ruin."""
    equations, (base, excess) = step.equations, share_returns(step)
    shape = (len(base), 1, weights.shape[2])
    ruin = np.where(step.setting.layout.probability[:, :, None] > 0, -base / excess, np.nan)
    low: Array = np.fmax.reduce(np.where(excess > 0, ruin, -np.inf), 1, keepdims=True)
    high: Array = np.fmin.reduce(np.where(excess < 0, ruin, np.inf), 1, keepdims=True)
    low = filled(low if equations.lower is None else np.fmax(low, equations.lower(1.0)), shape)
    high = filled(high if equations.upper is None else np.fmin(high, equations.upper(1.0)), shape)

    def condition(share: Array) -> tuple[Array, Array]:
        gain = base + excess * share
        terms = np.where(weights > 0, weights * excess * gain**-curvature, 0.0)
        return terms.sum(1, keepdims=True), -curvature * (terms * excess / gain).sum(1, keepdims=True)

    at_low: Array = condition(low)[0] <= 0
    at_high: Array = condition(high)[0] >= 0
    low, high = np.where(at_high & ~at_low, high, low), np.where(at_low, low, high)
    # Newton's step from a share of 0 is nearly the Merton-Samuelson share.
    gain, slope = condition(0.0)
    guess = -gain / slope
    guess = np.where((guess > low) & (guess < high), guess, inside(low, high, 1.0))
    # By the envelope theorem, one share serves for trials that differ only a little.
    return find_root(condition, low, high, guess, 1.0)[:, :, :1]


class ShareForesight(NamedTuple):
    step: Any
    lowest_ahead: Array
    # By curvature, where there is one row ahead, so that its level cancels and all ages have the same share.
    known: dict[float, tuple[Any, Array]]

    def gain(self, share: Array) -> Array:
        return filled(self.step.equations.returns(share)[0], (self.step.setting.layout.count, self.step.nodes, 1))

    def recursion(self, ahead: Tail, curvature: float) -> tuple[TailRecursion | None, Array]:
        step, layout, weights = self.step, self.step.setting.layout, self.step.weights()
        shape = layout.count, len(self.lowest_ahead)
        level, pole = (
            (1.0, 1.0) if shape[1] == 1 else (at_nodes(each, layout.next_row) for each in (ahead.level, ahead.pole))
        )
        share = limiting_share(step, weights * level, curvature)
        at_pole = weights * (step.equations.income <= at_nodes(self.lowest_ahead, layout.next_row) + ROUNDING)
        if at_pole.any():
            at_pole = at_pole * self.gain(limiting_share(step, at_pole * pole, curvature)) ** (1 - curvature)
        gain = self.gain(share)
        if not np.isfinite(gain.sum() + at_pole.sum()):
            return None, share
        terms = weights * gain ** (1 - curvature)
        return tail_recursion(terms, at_pole, gain, step.equations.income, layout.next_row, shape), share

    def tilted_tail(self, ahead: Tail, attitude: Attitude) -> Tail | None:
        """The limiting share is that of an agent whose curvature is the aversion."""
        step, layout = self.step, self.step.setting.layout
        chances, weight = (
            layout.probability[:, :, None],
            step.equations.weighting(1.0, 1.0) if step.equations.weighting else 1.0,
        )
        worst = step.equations.income <= at_nodes(self.lowest_ahead, layout.next_row) + ROUNDING

        def best_share(levels: Array, counted: Array) -> Array:
            levels = at_nodes(levels, layout.next_row) if len(self.lowest_ahead) > 1 else 1.0
            terms = filled(
                weight * np.where(levels < np.inf, levels, 1.0),
                (layout.count, step.nodes, np.shape(np.atleast_3d(levels))[2]),
            )
            return limiting_share(step, tilted_shares(attitude, terms, chances * counted)[1], attitude.aversion)

        if (known := self.known.get(attitude.curvature)) is None:
            share = best_share(ahead.level, 1.0)
            gains = self.gain(share), self.gain(best_share(ahead.pole, worst) if anywhere(worst) else share)
            nodes = weight, gains[0], step.equations.income, layout.next_row
            known = (
                TiltedRecursion(attitude, chances, *nodes, worst, gains[1]) if np.isfinite(share).all() else None,
                share,
            )
            self.known.update({attitude.curvature: known} if len(self.lowest_ahead) == 1 else {})
        found = known[0] and known[0](ahead)
        return found and found._replace(share=known[1])

    def tail(self, ahead: Tail) -> Tail | None:
        if (curvature := ahead.curvature) is None:
            return ahead
        if attitude := self.step.setting.attitude:
            return self.tilted_tail(ahead, attitude)
        if len(self.lowest_ahead) == 1 and curvature not in self.known:
            self.known[curvature] = self.recursion(ahead, curvature)
        recursion, share = self.known.get(curvature) or self.recursion(ahead, curvature)
        return recursion and recursion(ahead)._replace(share=share)

    def constant(self, tail: Tail, ahead: Tail, level: Level) -> Array:
        next_row = self.step.setting.layout.next_row
        constant = level.constant[next_row]
        if tail.curvature == 1:
            constant = constant + at_nodes(ahead.level, next_row) * np.log(self.gain(tail.share))
        return (self.step.weights() * constant).sum(1) + self.step.log_growth(level.logs)

    def moments(self, tail: Tail, moment: Moment) -> Array:
        equations, layout = self.step.equations, self.step.setting.layout
        weight = 1.0 if equations.weighting is None else equations.weighting(1.0, 1.0)
        terms = moment(weight, self.gain(tail.share), 1.0 if equations.trend is None else equations.trend)
        return node_matrix(
            layout.probability[:, :, None] * terms, layout.next_row, layout.count, len(self.lowest_ahead)
        )


def share_foresight(step: Any, limits: Limits, ahead: Limits) -> ShareForesight | None:
    return (
        None if limits.highest is not None or anywhere(limits.lowest != 0) else ShareForesight(step, ahead.lowest, {})
    )
