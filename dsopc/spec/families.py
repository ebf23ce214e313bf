"""The families of shocks, of discrete states and of attitudes to risk, with their arguments."""

from __future__ import annotations

from typing import NamedTuple


class Family(NamedTuple):
    required: tuple[tuple[str, ...], ...]  # exactly one name from each group
    optional: tuple[str, ...] = ()

    @property
    def arguments(self) -> tuple[str, ...]:
        return (*(name for group in self.required for name in group), *self.optional)


SHOCKS = {
    "lognormal": Family((("mean", "mu"), ("sigma", "sd")), ("nodes", "rule")),
    "normal": Family((("mean",), ("sd",)), ("nodes", "rule")),
    "uniform": Family((("low",), ("high",)), ("nodes", "rule")),
    "bernoulli": Family((("p",),)),
    "discrete": Family((("values",),), ("probs",)),
}
CHAINS = {
    "markov": Family((("values",), ("matrix",))),
    "rouwenhorst": Family((("persistence",), ("sd",)), ("nodes",)),
    "tauchen": Family((("persistence",), ("sd",)), ("nodes", "width")),
}
STATES = {"values": Family((("values",),)), **CHAINS}
ATTITUDES = {"epstein_zin": Family((("aversion",), ("curvature",))), "exponential": Family((("aversion",),))}
FAMILIES = SHOCKS | STATES
RULES = ("equiprobable", "hermite", "legendre")
SERIES = {"integers": "integers(first, last)", "linspace": "linspace(low, high, n)"}
