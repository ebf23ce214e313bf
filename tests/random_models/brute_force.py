"""An independent solver, which only compares values: no derivatives, and nothing from dsopc.

Values are linear between gridpoints. Cells are halved until that is accurate, which also locates kinks and jumps.
Arrays have the axes (case, state, candidate control). A case is a combination of discrete states, observed shocks and
choices, in that order.
"""

import itertools
import math

import numpy as np

TOP = 300  # Values are flat beyond it, which is too far away to matter at the probes.


def probes(stage):
    """The states at which solutions are compared. The odd ends keep them off round thresholds."""
    return stage.lowest + np.geomspace(0.2137, 6.1, 25) - 0.2


def unit(model, x, left, right):
    """The value of wealth |x| + 1, from the slopes on each side. The lesser one does not span a jump."""
    wealth = np.abs(x) + 1
    floor = (model.felicity({"c": wealth + 2}) - model.felicity({"c": wealth + 1})) + 1e-9
    return np.maximum(np.minimum(np.abs(left), np.abs(right)), floor) * wealth


class Step:
    """One stage at one age, given the value of what it passes on."""

    def __init__(self, model, stage, age, following, effort):
        self.model, self.stage, self.following, self.effort = model, stage, following, effort
        axes = model.discrete | {k: [v for v, _ in nodes] for k, nodes in stage.observes.items()} | stage.choices
        cases = np.array(list(itertools.product(*axes.values())), float)
        self.cases = {name: cases[:, i, None, None] for i, name in enumerate(axes)}
        self.known, self.count = self.cases | {"age": age}, len(cases)
        self.options = math.prod(map(len, stage.choices.values()))
        self.odds = np.array([math.prod(p for _, p in nodes) for nodes in itertools.product(*stage.observes.values())])

    def bounds(self, x):
        limits = self.stage.bounds(self.known | {"x": x[:, None]})
        return [np.broadcast_to(limit, (self.count, len(x), 1)) for limit in limits]

    def objective(self, x, control):
        stage, total = self.stage, np.zeros(control.shape)
        known = self.known | {"x": x[:, None], stage.control: control}
        for nodes in itertools.product(*(draw(known) for draw in stage.shocks.values())):
            after = known | {name: value for name, (value, _) in zip(stage.shocks, nodes, strict=True)}
            out = after | {name: move(after) for name, move in stage.transitions.items()}
            # Utility sees the old value of an advanced state.
            value = stage.utility(after | known) + stage.weight(after) * self.following(out)
            total += math.prod(p for _, p in nodes) * value
        return np.where(stage.allowed(known) & ~np.isnan(total), total, -np.inf)

    def best_control(self, x):
        """Scan the whole range, then zoom in on the highest peaks. Zooming also finds the edge of a jump."""
        low, high = self.bounds(x)
        if not self.stage.control:
            return low

        def score(shares):
            return self.objective(x, low + (high - low) * np.sin(np.pi / 2 * shares) ** 2)

        scan = np.linspace(0, 1, 72 * self.effort)
        values = score(scan)
        padded = np.pad(values, [(0, 0), (0, 0), (1, 1)], constant_values=-np.inf)
        peak = (values > padded[..., :-2]) & (values >= padded[..., 2:])
        kept = np.clip(peak.sum(-1).max(), 1, 2 + self.effort)
        index = np.argsort(np.where(peak, -values, np.inf))[..., :kept]
        shares, values, width = scan[index], np.take_along_axis(values, index, -1), scan[1]
        for _ in range(13 + self.effort):
            width /= 2
            for trial in (np.maximum(shares - width, 0), np.minimum(shares + width, 1)):
                found = score(trial)
                shares, values = np.where(found > values, trial, shares), np.maximum(found, values)
        best = np.take_along_axis(shares, values.argmax(-1)[..., None], -1)
        return low + (high - low) * np.sin(np.pi / 2 * best) ** 2

    def value(self, x, control=None):
        """The value on arrival, with a row for each combination of discrete states."""
        values = self.objective(x, self.best_control(x) if control is None else control)
        values, taste = values.reshape(-1, len(self.odds), self.options, len(x)), self.stage.taste
        return self.odds @ (taste * np.logaddexp.reduce(values / taste, axis=2) if taste else values.max(axis=2))

    def unit(self, x):
        h = 0.01 * (np.abs(x) + 1)
        below, at, above = (self.value(np.maximum(x + i * h, self.stage.lowest)) for i in (-1, 0, 1))
        return unit(self.model, x, (at - below) / h, (above - at) / h)

    def refine(self, tolerance):
        """Choose the grid, and find the best control at its points."""
        x = self.stage.lowest + np.geomspace(0.3, TOP + 0.3, 200 * self.effort) - 0.3
        x[0] = self.stage.lowest
        control = self.best_control(x)
        values, cells = self.value(x, control), np.arange(len(x) - 1)
        for _ in range(12 + self.effort):
            middle, half = (x[cells] + x[cells + 1]) / 2, (x[cells + 1] - x[cells]) / 2
            chosen = self.best_control(middle)
            found = self.value(middle, chosen)
            left, right = found - values[:, cells], values[:, cells + 1] - found
            allowed = tolerance * unit(self.model, middle, left / half, right / half) * (1 + (middle / 12) ** 4)
            rough = (np.abs(left - right) / 2 > allowed).any(axis=0)
            x, values = np.insert(x, cells + 1, middle), np.insert(values, cells + 1, found, axis=1)
            control = np.insert(control, cells + 1, chosen, axis=1)
            cells = ((cells + np.arange(len(cells)))[rough, None] + [0, 1]).ravel()
            if not len(cells):
                break
        self.grid, self.control = x, control

    def interpolant(self, factor):
        # The rows lie end to end, so that one call to `interp` serves them all.
        grid, values = self.grid, factor * self.value(self.grid, self.control)
        knots = (grid + 2 * TOP * np.arange(len(values))[:, None]).ravel()

        def following(out):
            row = 0
            for name, nodes in self.model.discrete.items():
                row = row * len(nodes) + np.searchsorted(nodes, out[name])
            return np.interp(np.minimum(np.maximum(out["y"], grid[0]), grid[-1]) + 2 * TOP * row, knots, values.ravel())

        return following


def period(model, stages, age, following, effort, tolerance):
    """The steps of one period in order, and the discounted value of its start."""
    steps = []
    for stage in reversed(stages):
        steps.insert(0, Step(model, stage, age, following, effort))
        steps[0].refine(tolerance if stage.control else tolerance / 4)
        following = steps[0].interpolant(model.discount if stage is stages[0] else 1)
    return steps, following


@np.errstate(all="ignore")
def solve(model, effort=1):
    """The steps of each age, or of `None` on an infinite horizon. An `effort` of 2 doubles every grid."""
    tolerance, following, solution = 5e-5 / effort**2, model.bequest, {}
    if model.ages:
        stages = [*itertools.takewhile(lambda s: s.name != model.last.name, model.stages), model.last]
        for age in reversed(model.ages):
            solution[age], following = period(model, stages, age, following, effort, tolerance)
            stages = model.stages
        return solution

    tolerance, x, before, change = tolerance / 2, probes(model.stages[0]), np.inf, np.inf
    for _ in range(40):
        # A coarse grid will do while the value is still far off.
        working = np.clip(change / 300, tolerance, 1e-2)
        steps, following = period(model, model.stages, None, following, effort, working)
        # Howard's improvement: following the same controls is far cheaper than choosing them.
        for _ in range(40):
            for step in reversed(steps):
                step.following = following
                following = step.interpolant(model.discount if step is steps[0] else 1)
        values = steps[0].value(x)
        change, before = np.max(np.abs(values - before) / steps[0].unit(x)), values
        if working == tolerance and change < 20 * tolerance:
            return {None: steps}
    raise RuntimeError("The brute force did not converge.")


def ends(solution):
    """Each step of the first and last ages, with its age."""
    return [(age, step) for age in sorted({min(solution), max(solution)}) for step in solution[age]]


@np.errstate(all="ignore")
def error(model):
    """The largest change at the probes when every grid is doubled, as a share of wealth."""
    pairs = zip(ends(solve(model)), ends(solve(model, 2)), strict=True)
    steps = [(coarse, fine, probes(fine.stage)) for (_, coarse), (_, fine) in pairs]
    return max(np.max(np.abs(coarse.value(x) - fine.value(x)) / fine.unit(x)) for coarse, fine, x in steps)
