"""The functions that a solution hands out: states by keyword or in order, arrays broadcast, levels in and out."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.model.layout import listed_nodes, match_nodes
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, in_chunks
from dsopc.runtime.numerics.tolerances import ROUNDING


class Domain(NamedTuple):
    """The arguments of a function."""

    state: str
    order: tuple[str, ...]  # of the continuous states
    axes: Mapping[str, Array]
    normalize: str | None
    lowest: Array
    highest: Array | None

    def arguments(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
        names = list(dict.fromkeys([*self.order, *([self.normalize] if self.normalize else []), *self.axes]))
        if len(args) > len(names) or any(name in keywords for name in names[: len(args)]):
            raise ModelError(f"the arguments are {', '.join(names)}, each given once")
        given = dict(zip(names, args, strict=False))
        for name, value in keywords.items():
            # Python normalises a keyword as it reads it, so a micro sign arrives as a mu.
            matches = [name] if name in names else [each for each in names if same_spelling(each, name)]
            if not matches:
                raise unknown("state", name, names)
            given[matches[0]] = value
        return given

    def rows(self, given: Mapping[str, Any]) -> Array:
        row = np.zeros((), int)
        for name, nodes in self.axes.items():
            if name not in given and len(nodes) > 1:
                raise ModelError(f"give {name}= too; its values are {listed_nodes(nodes)}")
            row = row * len(nodes) + match_nodes(name, given.get(name, nodes[0]), nodes)
        return row


def same_spelling(name: str, keyword: str) -> bool:
    from unicodedata import normalize

    return normalize("NFKC", name) == keyword


class StateFunction:
    """`degree` is that of the result in the normalising state, and `logs` the coefficient of that state's log."""

    def __init__(
        self, domain: Domain, function: Callable[[Array, Array], Array], degree: float = 0, logs: Array | None = None
    ) -> None:
        self._domain, self._function, self._degree, self._logs = domain, function, degree, logs

    def __call__(self, /, *args: Any, **keywords: Any) -> Array:
        domain = self._domain
        given = domain.arguments(args, keywords)
        if domain.state not in given:
            raise ModelError(f"give the state {domain.state}=")
        try:
            x, unit = np.asarray(given[domain.state], float), np.asarray(given.get(domain.normalize or "", 1.0), float)
            rows = domain.rows(given)
            shape = np.broadcast(x, unit, rows).shape
        except (TypeError, ValueError) as error:
            raise ModelError(str(error)) from None
        with np.errstate(all="ignore"):
            x = filled(x / unit, shape).ravel()
            unit, rows = (np.broadcast_to(each, shape).ravel() if each.ndim else each[()] for each in (unit, rows))
            found = self._at_ratios(x, rows).T
            if domain.normalize:
                found = np.where(unit > 0, found * unit**self._degree, np.nan)
                found = found if self._logs is None else found + self._logs[rows, 0] * np.log(unit)
        return found.T.reshape(shape + found.shape[:-1])[()]

    def _at_ratios(self, x: Array, rows: Array) -> Array:
        """NaN outside the feasible range."""
        domain = self._domain
        if not len(x):
            return in_chunks(self._function, np.maximum(domain.lowest[0], 1.0), np.intp(0))[:0]
        lowest, highest = domain.lowest[rows, 0], np.inf if domain.highest is None else domain.highest[rows, 0]
        if everywhere((x > lowest) & (x < highest)):
            return np.asarray(in_chunks(self._function, x, rows), float)
        slack = ROUNDING * np.abs(x)
        inside = (x >= lowest - slack) & (x <= highest + slack) & np.isfinite(x)
        found = in_chunks(self._function, np.clip(np.where(inside, x, 1.0), lowest, highest), rows)
        return np.where(inside, found.T, np.nan).T


class PolicyFunction(StateFunction):
    """A control as a function of the states. `slope` is its derivative in the continuous one."""

    def __init__(self, domain: Domain, function: Callable[[Array, Array], tuple[Array, Array]], degree: float) -> None:
        super().__init__(domain, lambda x, rows: filled(function(x, rows)[0], x.shape), degree)
        self.slope = StateFunction(domain, lambda x, rows: filled(function(x, rows)[1], x.shape), degree - 1)


class ChoiceDependent:
    """The control of a stage that also has a discrete choice: given that choice if it is passed, else at the best."""

    def __init__(self, choice: str, given: PolicyFunction, best: PolicyFunction) -> None:
        self._choice, self._given, self._best = choice, given, best

    def __call__(self, /, *args: Any, **keywords: Any) -> Array:
        return (self._given if self._choice in keywords else self._best)(*args, **keywords)

    def slope(self, /, *args: Any, **keywords: Any) -> Array:
        return (self._given if self._choice in keywords else self._best).slope(*args, **keywords)


class Continuation(NamedTuple):
    """Functions of the state that leaves a stage. `control` is the decision that leaves it: the consumed function."""

    value: Callable[..., Array]
    marginal_value: Callable[..., Array]
    control: Callable[..., Array]


class EulerErrors(NamedTuple):
    """Relative errors in a control between its gridpoints. Where a limit binds, the condition is an inequality."""

    states: Array
    errors: Array  # NaN where a limit binds
    constrained: Array

    @property
    def largest(self) -> float:
        return float(self.errors[~self.constrained].max(initial=0.0))

    @property
    def mean(self) -> float:
        free = self.errors[~self.constrained]
        return float(free.mean()) if len(free) else 0.0
