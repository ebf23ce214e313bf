"""Root-finding: at each incoming state, test the corners and then solve the first-order condition between them."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, filled, pick
from dsopc.runtime.feasibility import Maximisation
from dsopc.runtime.grids import Effort, Reach, kink_points
from dsopc.runtime.hermite import Hermite
from dsopc.runtime.kinks import BEND, Kinks, join_kinks, kinks_at, kinks_between
from dsopc.runtime.knots import Knots, hermite_misfit
from dsopc.runtime.layout import Layout
from dsopc.runtime.roots import find_root, inside
from dsopc.runtime.step import prepare_values
from dsopc.runtime.tabulated import Checkpoint


class RootFinder(Maximisation):
    method = "rootfind"
    guided = True

    def reach(self) -> Reach:
        return Reach(-6, 8, 200)

    def solve(self, effort: Effort) -> None:
        # With bounds there are bends but no jumps, and so many nodes leave none strong enough to follow.
        diluted = self.tail is not None and self.nodes * self.successor.nodes * effort.weakest_kink > 0.7
        if effort.most_kinks and not diluted:
            self.successor_kinks = self.successor.kinks()
        concave = self.concave = self.concave and self.successor.concave
        if not concave and self.nodes > 1 and effort.options.accuracy is None:
            # A scan asks for the marginal value ahead at a great many states, so it is tabulated once.
            self.lookup = Checkpoint(self.setting._replace(layout=Layout({"row": np.arange(self.successor.count)})))
            self.lookup.link(self.successor)
            self.lookup.solve(effort)
        super().solve(effort)
        self.lookup = None
        if concave and not self.concave:
            # The peaks found so far may be only local ones.
            self.solve(effort)

    def grid_kinks(self) -> Kinks | None:
        """The stage's own breakpoints. Kinks ahead move with the policy, and are placed once it is known."""
        return join_kinks(self.own_kinks(), None if self.concave else self.search().entries())

    def search(self) -> Any:
        if self.setting.plan.nonconcave is None:
            raise self.error("the value is not concave at these parameters")
        prepare_values(self.successor)
        return self.setting.plan.nonconcave(self)

    def has_jumps(self) -> bool:
        kinks = self.successor_kinks
        return kinks is not None and not everywhere(kinks.order == BEND)

    def sample(self, grid: Array) -> Knots:
        x = filled(self.states(grid), (self.count, len(grid)))[:, None, :]
        low, high = self.whole.bounds(x)
        high = np.maximum(low, high)
        found = self.local_maximum(x, low, high) if self.concave else self.search().maximum(x, low, high)
        return Knots(x[:, 0], *[field[:, 0] for field in self.differentiate(x, *found)])

    def local_maximum(self, x: Array, low: Array, high: Array) -> tuple[Array, Array, Array, Any]:
        """The control, the point just inside its bounds at which to evaluate it, its corner, and the path that it
        follows there.
        """
        problem, scale, points = self.whole, self.effort.scale, x.shape[2]
        inner = just_inside(low, high, scale + np.abs(x))
        guess = inside(low, high, scale)
        guide = self if self.solved else self.guide
        if guide is not None and guide.count == self.count:
            followed = guide.interpolated(x[:, 0], None)[0][:, None]
            guess = np.where((followed > inner[0]) & (followed < inner[1]), followed, guess)
        ends = np.concatenate([np.where(np.isfinite(end), end, guess) for end in inner], 2)
        arguments = problem.ahead(np.concatenate((x, x), 2), ends)
        gain = filled(problem.equations.condition(*arguments)[0], ends.shape)
        # With no premium the gain at a share of 0 is rounding error.
        noise = 1e-13 * np.abs(arguments[3][:, :1, :points]) if self.equations.divided else 0.0
        at_low = (gain[:, :, :points] <= noise) & (low > -np.inf)
        at_high = (gain[:, :, points:] >= 0) & (high < np.inf) & ~at_low
        fixed = np.where(at_low, inner[0], inner[1])
        cornered = at_low | at_high | (inner[0] >= inner[1])
        first, last = np.where(cornered, fixed, low), np.where(cornered, fixed, high)
        near = np.where(cornered, fixed, guess)
        if not cornered.all():
            near = find_root(lambda c: problem.condition(x, c), first, last, near, scale, 1e-6)
        corner = np.where(at_low, -1, cornered)
        control = np.where(cornered, np.where(at_low, low, high), near)
        return control, near, corner, lambda x: np.where(at_low, *problem.bounds(x))

    def differentiate(self, x: Array, control: Array, near: Array, corner: Array, path: Any) -> tuple[Array, ...]:
        """The policy's slope, by the implicit function theorem or along a corner, and the envelope conditions."""
        problem, equations = self.whole, self.equations
        arguments = problem.ahead(x, near)
        gain, gain_slope = equations.condition(*arguments)
        q_x, q_xx, q_c, q_xc, q_cc, drift = equations.envelope(*arguments)
        bend: Array = 0.0
        slope, held = -drift / gain_slope, corner != 0
        size = np.abs(near) + (1.0 if equations.divided else self.effort.scale)
        stuck = ~held & (np.abs(gain) > 1e-8 * np.abs(gain_slope) * size)
        if (self.has_jumps() or not self.concave) and stuck.any():
            # The maximum sits on a kink ahead, and moves so as to stay on it.
            sides = [equations.envelope(*problem.ahead(x, near + side * 1e-11 * size)) for side in (-1, 1)]
            stuck &= (sides[0][2] > 0) & (sides[1][2] < 0)
            slope = np.where(stuck, (sides[0][0] - sides[1][0]) / (sides[1][2] - sides[0][2]), slope)
        else:
            stuck = False
        if held.any():
            along: Array = 0.0
            if not self.on_constant_bounds(x, control, held):
                h = 1e-4 * np.minimum(x - self.lowest[:, None], np.abs(x) + self.effort.scale)
                before, here, after = path(x - h), path(x), path(x + h)
                along, bend = (after - before) / (2 * h), after - here - here + before
                straight = np.abs(bend) < 1e-13 * (np.abs(here) + np.abs(x))
                # Across a switch between two bounds, the nearer side has the right slope.
                broken = np.abs(bend) > 1e-2 * np.abs(after - before)
                tiny = 1e-4 * h
                along = (
                    np.where(broken, (path(x + tiny) - path(x - tiny)) / (2 * tiny), along) if broken.any() else along
                )
                bend = np.where(held & ~straight & ~broken, bend / (h * h), 0.0)
            slope = np.where(held, along, slope)
        slope = np.where(np.isfinite(slope), slope, 0.0)
        pull = np.where(held | stuck, q_c, 0.0)
        curvature = q_xx + slope * (2 * q_xc + slope * q_cc) + pull * bend
        return control, slope, corner, filled(q_x + pull * slope, x.shape), filled(curvature, x.shape)

    def on_constant_bounds(self, x: Array, control: Array, held: Array) -> bool:
        equations = self.equations
        if not equations.steady:
            return False
        for bound in (equations.lower, equations.upper):
            held = held if bound is None else held & (control != bound(x))
        return not held.any()

    def with_switches(self, grid: Array, knots: Knots) -> tuple[Array, Knots]:
        if self.concave:
            grid, knots = super().with_switches(grid, knots)
        return self.with_kinks(grid, knots)

    def with_kinks(self, grid: Array, knots: Knots) -> tuple[Array, Knots]:
        kinks = self.kinks_at_corners(knots) if self.successor_kinks and self.effort.most_kinks else None
        pairs = kink_points(kinks, self.origin, grid, self.effort, self.concave, True) if kinks else ()
        return self.with_points(grid, knots, pairs, self.sample(pairs)) if len(pairs) else (grid, knots)

    def kinks_at_corners(self, knots: Knots) -> Kinks | None:
        """Where the control sits at a bound, a kink ahead comes back as it does through a step with no control."""
        chance, kinks = self.layout.probability, self.successor_kinks
        assert kinks is not None
        kinks = kinks.take(kinks.strength * chance.max() > self.effort.weakest_kink * (1 if self.concave else 0.1))
        if not kinks or self.count * self.nodes * len(kinks) > 20_000:
            return None
        shape = (self.count, self.nodes, knots.state.shape[1])
        states = filled(self.equations.transition(knots.state[:, None], knots.control[:, None]), shape)[:, :, None]
        held = ((knots.corner[:, 1:] == knots.corner[:, :-1]) & (knots.corner[:, 1:] != 0))[:, None, None]
        leads = (self.layout.next_row[:, :, None] == kinks.rows)[..., None]
        between = (states[..., :-1] < kinks.left[:, None]) & (states[..., 1:] > kinks.right[:, None])
        rows, nodes, which, left = (held & leads & between).nonzero()
        start, end = states[rows, nodes, 0, left], states[rows, nodes, 0, left + 1]
        width = knots.state[rows, left + 1] - knots.state[rows, left]
        sides = knots.state[rows, left] + (kinks.data[:2, which] - start) * width / (end - start)
        strength = kinks.strength[which] * filled(chance, shape[:2])[rows, nodes]
        return kinks_at(strength > 0, sides[0], sides[1], strength, kinks.order[which], rows)

    def overshoot(self, distance: Array, rows: Array, corner: Array) -> Array:
        problem, x = self.problem(rows), (pick(self.origin, rows) + distance)[:, None, :]
        ends = just_inside(*problem.bounds(x), self.effort.scale + np.abs(x))
        return corner * problem.condition(x, np.where(corner[:, :, None] < 0, *ends))[0][:, 0]

    def fit(self, grid: Array, knots: Knots) -> None:
        super().fit(grid, knots)
        self.built: Hermite | None = None
        self.solved = True
        if self.concave and self.setting.plan.nonconcave is not None:
            marginal = self.knots.marginal
            self.concave = not (marginal[:, 1:] - marginal[:, :-1] > 1e-3 * np.abs(marginal[:, 1:])).any()

    @property
    def curve(self) -> Hermite:
        """Built when first asked for, since the steps before this one need only its marginal value."""
        if self.built is None:
            state, control, slope = self.knots[:3]
            if self.equations.divided:
                # The amount held is nearly linear in wealth, where the share is not.
                control, slope = control * state, control + slope * state
            self.built = Hermite(state, control, slope, self.effort.options.linear)
        return self.built

    def interpolated(self, x: Array, rows: Array | None) -> tuple[Array, Array]:
        if not self.equations.divided:
            return self.curve(x, rows)
        least = self.first * self.effort.scale
        x = np.where(np.abs(x) < least, least, x)
        amount, slope = self.curve(x, rows)
        share = amount / x
        return share, (slope - share) / x

    def policy(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        control, slope = self.interpolated(x, rows)
        low, high = (end[:, 0] for end in self.problem(rows).bounds(filled(x, control.shape)[:, None, :]))
        # Rounding must not leave a corner solution a hair away from its bound.
        close = 1e-11 * np.minimum(high - low, np.abs(control) + self.effort.scale)
        return np.where(
            control <= low + close, low, np.where(control >= high - close, np.maximum(low, high), control)
        ), slope

    def decide(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        found = self.policy(x, rows)
        return found if self.equations.control is None else self.setting.equations(rows, nodes=False).control(x, *found)

    def unit(self, x: Array, control: Array) -> Array:
        low, high = (end[:, 0] for end in self.whole.bounds(x[:, None, :]))
        if self.equations.divided:
            return np.minimum(high - low, np.abs(control) + 1)
        return np.minimum(high - low, np.abs(control) + 0.1 * self.effort.scale) + 1e-6 * np.abs(x)

    def misfit(self, knots: Knots, width: Array) -> Array:
        error = hermite_misfit(lambda x: self.interpolated(x, None), knots[:3], width) / self.unit(*knots[:2])
        # An error in a share costs only its square, so it is held less tightly unless an accuracy was asked for.
        lenience = (5 if self.concave else 20) if self.equations.divided and self.effort.options.accuracy is None else 1
        return np.fmax(super().misfit(knots, width), error / lenience)

    def objective(self, x: Array, rows: Array | None = None) -> Array:
        return self.problem(rows).worth(x[:, None, :], self.policy(x, rows)[0][:, None, :])[:, 0]

    def kinks(self) -> Kinks | None:
        if not (self.paired or self.ahead):
            return None
        knots = self.knots
        found = kinks_between(knots.state, knots.marginal, knots.curvature, self.lowest, self.effort.scale)
        return join_kinks(found, self.with_cliffs(self.ahead) if self.ahead and not self.concave else self.ahead)

    def propagate(self, x: Array, rows: Array) -> tuple[Array, Array, Array]:
        problem, (control, slope) = self.problem(rows), self.policy(x, rows)
        x, control, shape = x[:, None, :], control[:, None, :], (len(x), self.layout.nodes, x.shape[1])
        transition, h = problem.equations.transition, 1e-6 * (np.abs(x) + 1e-3 * self.effort.scale)
        states = filled(transition(x, control), shape)
        weights = (
            problem.probability.transpose(0, 2, 1) * (transition(x + h, control + h * slope[:, None]) - states) / h
        )
        if problem.equations.weighting is not None:
            weights = weights * problem.equations.weighting(x, control)
        return states, pick(self.layout.next_row, rows), weights

    def euler_errors(self, x: Array) -> tuple[Array, Array]:
        """The Newton step that the first-order condition asks for, and where a bound binds."""
        control = self.policy(x)[0]
        gain, slope = self.whole.condition(x[:, None, :], control[:, None, :])
        stuck: Array = False
        if self.has_jumps() or not self.concave:
            # On a kink the gain turns from positive to negative without passing through 0.
            step = 1e-4 * self.unit(x, control)
            below, above = (
                self.whole.condition(x[:, None, :], (control + each)[:, None, :])[0] for each in (-step, step)
            )
            stuck = ((below > 0) & (above < 0) & (below - above > 10 * step[:, None] * np.abs(slope)))[:, 0]
        low, high = (end[:, 0] for end in self.whole.bounds(x[:, None, :]))
        return np.abs(gain / slope)[:, 0] / self.unit(x, control), (control <= low) | (control >= high) | stuck


def just_inside(low: Array, high: Array, size: Array) -> tuple[Array, Array]:
    """The bounds, moved in enough that a pole at either is finite."""
    width = high - low
    nudge = 1e-13 * np.minimum(width, size)
    lower, upper = low + nudge + 4e-16 * np.abs(low), high - nudge - 4e-16 * np.abs(high)
    return np.fmax(lower, low), np.fmin(upper, high)
