"""Each stage's attitude to risk, at each age.

A power of the value needs nothing but its two parameters. An exponential must be told the value's unit: at a curvature
of 1 that is the discounted count of the utility terms ahead, and under `exponential` any discount that the value
already holds, since that belongs outside.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dsopc.runtime.horizons.layouts import read_age, read_draws, stage_layouts
from dsopc.runtime.model.blueprint import Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.risk import Attitude, Attitudes
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import filled
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE

# Nearer to 1 than this, the constant in a `crra` leaves too few digits for the rest of it.
NEAREST_CURVATURE = 1e-9
# Values of its variables at which a term of utility is tested for its sign.
SIGN_PROBES = np.geomspace(1e-4, 1e4, 97)

ByStage = Mapping[str, Attitudes]


def risk_error(message: str) -> ModelError:
    return ModelError(message, ("risk",), final=True)


def wrong_terms(calibration: Calibration, parameters: Mapping[str, Any], curvature: float) -> str:
    """Those that can have the other sign than a `crra` has."""
    found = []
    for text, term in calibration.blueprint.risk.terms.items():
        names = calibration.arguments(term)
        probes = {name: np.roll(SIGN_PROBES, 17 * place**2) for place, name in enumerate(names)}
        if np.any((1 - curvature) * calibration.call(term, {**probes, **parameters}) < 0):
            found.append(f"the term `{text}`")
    tastes = any(stage.choices and stage.tastes for stage in calibration.blueprint.stages) and curvature > 1
    return " or ".join(found + ["`taste_shocks`"] * tastes)


def count_and_weight(calibration: Calibration, age: int | None, stage: Stage, plan: Any) -> tuple[float, float]:
    """A stage's utility terms, and its mean weight."""
    shared = read_age(calibration, age)
    layout = stage_layouts(shared, stage, read_draws(shared, stage)).leaving if plan is stage.general else shared.rows
    equations = Setting(plan, stage, layout, calibration, shared.parameters).equations()
    ones = [1.0] * (max(equations.states, 1) + equations.controls + len(stage.late_shocks))
    parts = equations.count, np.nan if equations.valued else equations.weighting(*ones) if equations.weighting else 1.0
    mass = (layout.probability / layout.probability.sum(1, keepdims=True))[:, :, None]
    means = np.array([filled((mass * each).sum(1), (layout.count, 1)) for each in parts])
    if not np.ptp(means, axis=1).max() <= NEGLIGIBLE * np.abs(means).max():
        raise risk_error(
            "at a curvature of 1, the weights and the number of utility terms must not depend on a state or a "
            f"decision, as they do in stage {stage.name!r}. Use a curvature near 1, such as 1.001"
        )
    return float(means[0, 0, 0]), float(means[1, 0, 0])


def counts_ahead(
    calibration: Calibration, age: int | None, stages: Sequence[Stage], ahead: float
) -> tuple[dict[str, tuple[float, float]], float]:
    """By stage, those in what it observes and in what it draws; and that at the start of the period."""
    found = {}
    for stage in reversed(stages):
        count, weight = count_and_weight(calibration, age, stage, stage.general)
        found[stage.name] = count + weight * ahead, weight * ahead + count * stage.drawn_utility
        ahead = count + weight * ahead
    return found, ahead


def pending_discounts(stages: Sequence[Stage], discount: float) -> dict[str, tuple[float, float]]:
    """Likewise the discount, in the draws after which nothing more is felt in the period."""
    found = {}
    for stage in reversed(stages):
        before = 1.0 if stage.felt or stage.tastes else discount
        found[stage.name], discount = (before, 1.0 if stage.drawn_utility else discount), before
    return found


def attitudes_by_age(
    calibration: Calibration, stages_of: Callable[[int | None, bool], Sequence[Stage]]
) -> dict[tuple[int | None, bool], ByStage]:
    """By age and whether life ends there. It is empty under expected utility."""
    blueprint, found, ahead = calibration.blueprint, dict[tuple[int | None, bool], ByStage](), np.nan
    ages: list[Any] = [None, None] if blueprint.ages is None else list(blueprint.ages[::-1])
    suspects: dict[float, str] = {}
    for place, age in enumerate(ages if blueprint.risk else ()):
        risk, parameters, stages = blueprint.risk, calibration.at(age), stages_of(age, not place)
        aversion = float(calibration.call(risk.aversion, parameters))
        curvature = None if risk.curvature is None else float(calibration.call(risk.curvature, parameters))
        check_attitude(calibration, parameters, aversion, curvature)
        if curvature is not None and aversion == curvature or curvature is None and not aversion:
            found[age, not place] = {}
        elif curvature is not None and curvature != 1:
            if curvature not in suspects or calibration.varying:
                suspects[curvature] = wrong_terms(calibration, parameters, curvature)
            own = Attitude(aversion, curvature, suspects[curvature])
            found[age, not place] = {stage.name: Attitudes(own, own) for stage in stages}
        elif curvature is None:
            units = pending_discounts(stages, float(calibration.call(risk.discount, parameters)) if place else 1.0)
            found[age, not place] = exponentials(aversion, units)
        if curvature == 1 and (aversion != 1 or calibration.varying_among([risk.aversion])):
            units, ahead = unit_curvature_counts(calibration, age, stages, ahead if place else None)
            found[age, not place] = exponentials(aversion - 1, units) if aversion != 1 else {}
    return found


def unit_curvature_counts(
    calibration: Calibration, age: int | None, stages: Sequence[Stage], later: float | None
) -> tuple[dict[str, tuple[float, float]], float]:
    """`later` is the count at the start of next period, or None at the end of life."""
    blueprint = calibration.blueprint
    if later is None:
        return counts_ahead(
            calibration, age, stages, count_and_weight(calibration, age, stages[-1], blueprint.bequest)[0]
        )
    discount = float(calibration.call(blueprint.discount, calibration.at(age)))
    if age is None:
        own, more = (counts_ahead(calibration, age, stages, each)[1] for each in (0.0, discount))
        if more - own >= 1:
            raise risk_error(
                f"no solution: the value is not finite. Log utility is discounted by a factor of {more - own:.6g}, "
                "which must be below 1"
            )
        later = own / (1 - (more - own))
    return counts_ahead(calibration, age, stages, discount * later)


def exponentials(aversion: float, units: Mapping[str, tuple[float, float]]) -> ByStage:
    return {
        name: Attitudes(*[Attitude(aversion / unit) if unit else None for unit in own]) for name, own in units.items()
    }


def check_attitude(
    calibration: Calibration, parameters: Mapping[str, Any], aversion: float, curvature: float | None
) -> None:
    blueprint = calibration.blueprint
    if not 0 <= aversion < np.inf or not (curvature is None or 0 <= curvature < np.inf):
        raise risk_error("the aversion and the curvature in `risk` must be finite and not negative")
    if curvature is not None and curvature != aversion and 0 < abs(1 - curvature) < NEAREST_CURVATURE:
        raise risk_error(f"a curvature within {NEAREST_CURVATURE:g} of 1 loses the value to rounding; write 1 itself")
    if curvature is not None and calibration.varying_among([blueprint.risk.curvature]):
        raise risk_error("the curvature in `risk` sets the unit of the value, and so cannot vary with age")
    if blueprint.degree is None or aversion == (curvature or 0):
        return
    degree, logs = calibration.call(blueprint.degree, parameters), curvature in (None, 1)
    if logs and degree:
        kind = "`exponential`" if curvature is None else "a curvature of 1"
        raise risk_error(f"with {kind}, `normalize` needs log utility, but the value has degree {degree:g}")
    if not (logs or degree):
        raise risk_error(
            f"with a curvature of {curvature:g}, `normalize` needs a utility that is a power, and not a log"
        )
