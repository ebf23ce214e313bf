"""Setting a model up for the method that suits it, with every check that needs no solving."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from dsopc.runtime.horizons.horizon import Horizon
from dsopc.runtime.horizons.outline import check_wiring
from dsopc.runtime.horizons.period import solve_period
from dsopc.runtime.horizons.spans import find_spans
from dsopc.runtime.model.blueprint import Blueprint, Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError, stage_error, unknown
from dsopc.runtime.model.events import event_warnings
from dsopc.runtime.model.formulas import same_degree
from dsopc.runtime.model.options import WHOLE_METHODS, Options
from dsopc.runtime.model.survival import checked_survival
from dsopc.runtime.numerics.arrays import everywhere
from dsopc.runtime.steps.contract import Outlook
from dsopc.runtime.steps.solved import end_of_life
from dsopc.runtime.steps.tilted_tails import has_lower_bound

TRIAL_POINTS, TRIAL_PERIODS = 6, 3


class Control(NamedTuple):
    """A stage with a continuous control, at one age."""

    stage: Stage
    age: int | None
    step: Any
    outlook: Outlook
    ahead: Outlook

    def methods(self) -> tuple[str, ...]:
        """Those that it can honour."""
        tail, ahead = self.outlook.tail, self.ahead.tail
        if self.outlook.limits.objective.inversion is not self.outlook.limits.objective:
            return ("rootfind",)
        saves = tail is not None and ahead is not None and everywhere((ahead.level > 0) & (tail.mpc_min > 0))
        saves = saves and has_lower_bound(self.step.setting)
        return ("egm", "moderation") if saves else ("egm",)


def controls_of(horizon: Horizon) -> Iterator[Control]:
    for period in horizon.periods:
        for index in period.outline.deciding if not period.outline.first else ():
            step = period.steps[index].step
            yield Control(step.setting.stage, period.age, step, *period.outlooks[index : index + 2])


def why_unbounded(blueprint: Blueprint, stage: Stage, outlook: Outlook) -> str:
    """Why a decision has no perfect-foresight bounds, or an empty string."""
    if stage.unbounded or (outlook.tail is not None and has_lower_bound(outlook.limits.objective.step.setting)):
        return stage.unbounded
    if outlook.limits.objective.step.setting.attitudes.drawing is not None:
        return "under `risk` they need `epstein_zin`, a curvature above 1, and utilities that are powers with it"
    for other in blueprint.stages:
        if other.blocks_bounds:
            return f"in stage {other.name!r}, {other.unbounded}"
    return "a bound on the control or an upper limit can bind, or the utilities ahead differ in curvature"


def set_up(calibration: Calibration, options: Options) -> Horizon:
    """The horizon with its limits and bounds derived."""
    blueprint = calibration.blueprint
    if (degree := blueprint.degree) is not None:
        same_degree(*{calibration.once(degree, calibration.at(age), "normalize") for age in blueprint.ages or [None]})
    check_wiring(calibration)
    check_survival(calibration)
    for name in options.ranges or ():
        if name not in (states := [each for stage in blueprint.stages for each in (*stage.received, *stage.passed)]):
            raise ModelError(str(unknown("continuous state", name, dict.fromkeys(states))), ("solver", "ranges"))
    if options.method == "newton" and blueprint.joint is None:
        cause = blueprint.unsmooth or "it is for models with several states or controls"
        raise ModelError(f"method 'newton' does not apply: {cause}", ("solver", "method"))
    if options.method in WHOLE_METHODS:
        return set_up_instead(calibration, options, options.method, "")
    if blueprint.underivable and options.method != "auto":
        raise ModelError(f"method {options.method!r} does not apply: {blueprint.underivable}", ("solver", "method"))
    if blueprint.underivable:
        return set_up_instead(
            calibration, options, "newton" if blueprint.joint else "vfi", blueprint.unsmooth or blueprint.underivable
        )
    try:
        horizon = set_up_derived(calibration, options)
    except ModelError as error:
        if error.final or options.method != "auto":
            raise
        with both_failures(error):
            horizon = set_up_instead(calibration, options, "vfi", f"the derived methods do not apply ({error})")
            try_last_period(horizon)
            return horizon
    if (
        options.method == "auto"
        and blueprint.ages is None
        and not all(each.limits.concave for each in horizon.periods[0].outlooks)
    ):
        return set_up_instead(calibration, options, "vfi", "the value need not be concave, and the horizon is infinite")
    return horizon


def check_survival(calibration: Calibration) -> None:
    """As far as parameters alone give it. The rest is checked as agents meet it."""
    blueprint = calibration.blueprint
    owners: list[Any] = [blueprint, *blueprint.stages]
    for owner in [each for each in owners if each.survival]:
        for age in blueprint.ages or [None]:
            parameters, stage = calibration.at(age), None if owner is blueprint else owner
            runs = stage is None or stage.when is None or calibration.call(stage.when, parameters)
            if runs and {*calibration.arguments(owner.survival)} <= parameters.keys():
                checked_survival(calibration.call(owner.survival, parameters), age, stage and stage.name)


def set_up_instead(calibration: Calibration, options: Options, method: str, reason: str) -> Horizon:
    horizon, stages = (
        calibration.blueprint.horizon.set_up(calibration, options._replace(method=method)),
        calibration.blueprint.stages,
    )
    several = any(max(len(stage.received), len(stage.controls)) > 1 for stage in stages) or options.ranges
    return horizon._replace(reason=reason, spans=find_spans(horizon) if horizon.general and several else None)


@contextmanager
def both_failures(first: ModelError) -> Iterator[None]:
    """Where the general method fails too, the message has both causes."""
    try:
        yield
    except ModelError as second:
        same = str(second).partition(": ")[2] in str(first)
        raise first if same else ModelError(f"{first}. The general method fails too: {second}", first.place) from None


def set_up_derived(calibration: Calibration, options: Options) -> Horizon:
    blueprint = calibration.blueprint
    horizon = blueprint.horizon.set_up(calibration, options)
    if horizon.attitude:
        # The highest propensity to consume is then a limit, and no bound.
        horizon = horizon._replace(options=options._replace(tighter_bound=False))
    if not any(outlook.limits.curved for period in horizon.periods for outlook in period.outlooks):
        for stage, age, *_ in controls_of(horizon):
            cause = f"the objective is linear in {stage.control}, but must be strictly concave in a control"
            raise stage_error(stage.name, age, cause, "utility")
    if options.method != "auto" and not any(options.method in each.methods() for each in controls_of(horizon)):
        otherwise = "nothing is saved, or the lowest propensity to consume is 0"
        reasons = {
            f"stage {stage.name!r}: {stage.uninvertible or why_unbounded(blueprint, stage, outlook) or otherwise}"
            for stage, _, _, outlook, _ in controls_of(horizon)
        }
        reason = "; ".join(sorted(reasons)) or "the model has no continuous control"
        raise ModelError(f"method {options.method!r} applies to no stage. {reason}", ("solver", "method"))
    return horizon


def try_last_period(horizon: Horizon) -> None:
    """The general method learns only by solving that an objective has no maximum, so a check solves a little."""
    if horizon.options.method == "vfi":
        last = horizon.final or horizon.periods[-1]
        options = horizon.options._replace(points=TRIAL_POINTS, grid=None, accuracy=None)
        solve_period(last, end_of_life(last.outline.age.rows.count), horizon.effort._replace(options=options))


def try_signs(horizon: Horizon) -> None:
    """Likewise a value that has the wrong sign for an attitude to risk, where some term could give it that."""
    if horizon.attitude and horizon.attitude.suspects:
        ending = [*horizon.periods, horizon.final] if horizon.final else horizon.periods
        value = end_of_life(ending[-1].outline.age.rows.count)
        for period in ending[: -1 - TRIAL_PERIODS : -1]:
            value = solve_period(period, value, horizon.effort).first


def doubts(horizon: Horizon) -> list[str]:
    """What may be wrong with the model's distributions."""
    found = []
    for age, stages in {id(period.outline): period.outline[:2] for period in horizon.periods}.values():
        found += [f"{name}: {chain.warning}" for name, chain in age.chains.items() if chain.warning]
        for stage, draws, layouts, _ in stages:
            shocks = {**draws.observed, **draws.shocks}
            found += [f"{name}: {nodes.warning}" for name, nodes in shocks.items() if nodes.warning]
            found += (
                event_warnings(stage, layouts.inner, shocks, age.calibration, age.parameters) if stage.events else []
            )
    # One for each subject, though its numbers may differ with age.
    return list({each.partition(" has ")[0].partition(" sums ")[0]: each for each in reversed(found)}.values())[::-1]
