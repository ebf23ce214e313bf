"""A warning where a factor on the future is so large that some parameter is probably in percent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.spec.errors import SpecError, warn
from dsopc.spec.evaluate import evaluate, parameter_values
from dsopc.spec.model import Expression, Model
from dsopc.spec.scope import names_in

# Growth and changes in family size can take a discount factor above 1, but not this far.
IMPLAUSIBLE = 5.0
PLAUSIBLE = 1.5  # what the factor must fall to, once a parameter is divided by 100, for that one to be blamed


def warn_of_percentages(model: Model) -> None:
    factors = {"the discount factor": model.discount}
    factors |= {f"the weight of stage `{stage.name}`": stage.weight for stage in model.stages if stage.weight}
    try:
        values = parameter_values(model)
    except SpecError:
        return  # solving says why
    survivals = filter(None, [model.survival, *[stage.survival for stage in model.stages]])
    if any(_largest(model, each, values) > IMPLAUSIBLE for each in survivals):
        return  # solving refuses what is no probability
    for what, factor in factors.items():
        if not (largest := _largest(model, factor, values)) > IMPLAUSIBLE:
            continue
        message = f"{what} reaches {largest:.4g}"
        if blamed := [name for name in values if _in_percent(model, factor, name, values)]:
            hint = f"if so, divide `{blamed[0]}` by 100 where it is used, or write a table's cells like `99.5%`"
            warn(factor.place, f"{message}, so `{blamed[0]}` may be in percent", hint)
        elif factor is model.discount:
            warn(factor.place, f"{message}, where about 1 is usual", "write probabilities and rates as fractions")


def _largest(model: Model, factor: Expression, values: Mapping[str, Any]) -> float:
    """Over the ages, with any state, shock or decision at 1, and then at 0."""
    known = {**values, "age": np.array(model.ages or [0], float)}
    found = np.hstack([evaluate(factor.value, dict.fromkeys(names_in(factor.value), at) | known) for at in (1, 0)])
    return float(np.max(abs(found[np.isfinite(found)]), initial=0))


def _in_percent(model: Model, factor: Expression, name: str, values: Mapping[str, Any]) -> bool:
    if not PLAUSIBLE < np.max(values[name]) <= 100 * PLAUSIBLE:
        return False
    try:
        scaled = parameter_values(model, overrides={name: values[name] / 100})
    except SpecError:
        return False
    # Dividing an exponent or an age by 100 can also shrink the factor, but not in proportion.
    after = _largest(model, factor, scaled)
    return after <= PLAUSIBLE and bool(
        np.ndim(values[name]) > 0 or np.isclose(100 * after, _largest(model, factor, values))
    )
