"""The functions that a solution hands out: states by keyword or in order, arrays broadcast, levels in and out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.calibration import own_spelling
from dsopc.runtime.model.errors import AccuracyWarning, ModelError, unknown
from dsopc.runtime.model.layout import listed_nodes, match_nodes
from dsopc.runtime.numerics.arrays import CHUNK, Array, everywhere, filled, in_chunks, largest, read_only, smallest
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import ROUNDING

FIRST_ROW = read_only(np.zeros(1, np.intp))


class Domain(NamedTuple):
    """The arguments of a function."""

    states: tuple[str, ...]  # continuous, as the solver orders them
    order: tuple[str, ...]  # as a caller does
    axes: Mapping[str, Array]
    normalize: str | None
    lowest: Array
    highest: Array | None
    scaled: tuple[bool, ...] = ()  # for each state, whether `normalize` divides it
    covers: Callable[..., Array] | None = None  # which states are within the solver's range

    def arguments(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
        if not args and keywords.keys() <= {*self.states, *self.axes}:
            return keywords
        names = list(dict.fromkeys([*self.order, *([self.normalize] if self.normalize else []), *self.axes]))
        if len(args) > len(names) or any(name in keywords for name in names[: len(args)]):
            raise ModelError(f"the arguments are {', '.join(names)}, each given once")
        given = dict(zip(names, args, strict=False))
        for name, value in keywords.items():
            # Python normalises a keyword as it reads it, so a micro sign arrives as a mu.
            if (own := name if name in names else own_spelling(name, names)) not in names:
                raise unknown("state", name, names)
            given[own] = value
        return given

    def rows(self, given: Mapping[str, Any]) -> Array:
        row: Array = np.intp(0)
        for name, nodes in self.axes.items():
            if name not in given and len(nodes) > 1:
                raise ModelError(f"give {name}= too; its values are {listed_nodes(nodes)}")
            row = row * len(nodes) + match_nodes(name, given.get(name, nodes[0]), nodes)
        return row


class StateFunction:
    """`degree` is that of the result in the normalising state, and `logs` the coefficient of that state's log."""

    def __init__(
        self, domain: Domain, function: Callable[..., Array], degree: float = 0, logs: Array | None = None
    ) -> None:
        self._domain, self._function, self._degree, self._logs = domain, function, degree, logs

    def __call__(self, /, *args: Any, **keywords: Any) -> Array:
        domain = self._domain
        simple = len(keywords) == len(domain.states) == 1 and not (args or domain.axes or domain.covers)
        if simple and (found := self._at_one_state(keywords.get(domain.states[0]))) is not None:
            return found
        given = domain.arguments(args, keywords)
        for name in domain.states:
            if name not in given:
                raise ModelError(f"give the state {name}=")
        try:
            states = [np.asarray(given[name], float) for name in domain.states] or [np.zeros(())]
            unit, rows = np.asarray(given.get(domain.normalize or "", 1.0), float), domain.rows(given)
            shape = np.broadcast(*states, unit, rows).shape
        except (TypeError, ValueError) as error:
            raise ModelError(str(error)) from None
        with np.errstate(all="ignore"):
            if any(domain.scaled):
                states = [x / unit if scales else x for x, scales in zip(states, domain.scaled, strict=True)]
            rows = np.broadcast_to(rows, shape).ravel() if rows.ndim else rows[()]
            found = self._at_ratios([filled(x, shape).ravel() for x in states], rows).T
            if domain.normalize:
                unit = np.broadcast_to(unit, shape).ravel() if unit.ndim else unit[()]
                found = np.where(unit > 0, found * unit**self._degree, np.nan)
                found = found if self._logs is None else found + self._logs[rows, 0] * np.log(unit)
        return found.T.reshape(shape + found.shape[:-1])[()]

    def _at_one_state(self, x: Any) -> Array | None:
        """A fast path for the commonest call: a few numbers of the only state, all well within its range."""
        domain, x = self._domain, np.asarray(x, float) if type(x) in (float, int) else x
        if type(x) is not np.ndarray or x.dtype != float or not 0 < x.size <= CHUNK or domain.highest is not None:
            return None
        if not domain.lowest.item() < smallest(x) <= x.item(x.argmax()) < np.inf:
            return None
        with np.errstate(all="ignore"):
            found = np.asarray(self._function(x.reshape(1, -1), rows=FIRST_ROW)[0], float).T
        return found.reshape(x.shape + found.shape[1:])[()]

    def _at_ratios(self, states: list[Array], rows: Array) -> Array:
        """NaN outside the feasible range."""
        domain, inside = self._domain, np.True_
        if not len(states[0]):
            return self._at_ratios([np.ones(1)] * len(states), np.intp(0))[:0]
        for axis, x in enumerate(states):
            lowest, highest = (
                domain.lowest[rows, axis],
                np.inf if domain.highest is None else domain.highest[rows, axis],
            )
            if not (
                everywhere((x > lowest) & (x < highest)) if rows.ndim else lowest < smallest(x) <= largest(x) < highest
            ):
                slack = ROUNDING * np.abs(x)
                inside = inside & (x >= lowest - slack) & (x <= highest + slack) & np.isfinite(x)
                states[axis] = np.nan_to_num(np.clip(np.where(inside, x, 1.0), lowest, highest), posinf=1, neginf=1)
        if domain.covers and not everywhere(covered := domain.covers(rows, states) | ~inside):
            at = ", ".join(f"{name} = {x[~covered][0]:.6g}" for name, x in zip(domain.states, states, strict=False))
            warnings.warn(
                f"{at} is outside the range that was solved for, so the answer is extrapolated",
                AccuracyWarning,
                stacklevel=3,
            )
        found = np.asarray(in_chunks(self._function, states, rows), float)
        return found if inside is np.True_ else np.where(inside, found.T, np.nan).T


class Derivative:
    """Of a function whose `slopes` take an `axis`. `along` names the state, and is by default the first."""

    def __init__(
        self,
        domain: Domain,
        level: Callable[..., Array],
        slopes: Callable[..., Array],
        degree: float,
        logs: Callable[[], Array] | None = None,
    ) -> None:
        self._domain, self._level, self._slopes, self._degree, self._logs = domain, level, slopes, degree, logs

    def __call__(self, /, *args: Any, **keywords: Any) -> Array:
        domain = self._domain
        if not domain.states:
            raise ModelError("there is no continuous state in which to take a derivative")
        first = next(name for name in domain.order if name in domain.states)
        along = keywords.pop("along") if isinstance(keywords.get("along"), str) else first
        if along == domain.normalize:
            return StateFunction(domain, self._in_unit, self._degree - 1)(*args, **keywords)
        if along not in domain.states:
            raise unknown("continuous state", along, domain.states)
        axis = domain.states.index(along)
        return StateFunction(domain, partial(self._slopes, axis=axis), self._degree - domain.scaled[axis])(
            *args, **keywords
        )

    def _in_unit(self, *states: Array, rows: Array) -> Array:
        """By Euler's theorem on homogeneous functions."""
        terms = [
            x * self._slopes(*states, rows=rows, axis=axis)
            for axis, x in enumerate(states)
            if self._domain.scaled[axis]
        ]
        return self._degree * self._level(*states, rows=rows) - sum(terms) + (self._logs()[rows] if self._logs else 0.0)


class PolicyFunction(StateFunction):
    """A control as a function of the states. `slope` is its derivative in a continuous one."""

    def __init__(
        self, domain: Domain, level: Callable[..., Array], slopes: Callable[..., Array], degree: float
    ) -> None:
        super().__init__(domain, level, degree)
        self._slopes = slopes

    @lazy
    def slope(self) -> Derivative:
        return Derivative(self._domain, self._function, self._slopes, self._degree)


class ChoiceDependent:
    """A control of a stage that also has discrete choices: given those if they are passed, else at the best."""

    def __init__(self, choices: Sequence[str], given: PolicyFunction, best: PolicyFunction) -> None:
        self._choices, self._given, self._best = set(choices), given, best

    def __call__(self, /, *args: Any, **keywords: Any) -> Array:
        return (self._best if self._choices.isdisjoint(keywords) else self._given)(*args, **keywords)

    def slope(self, /, *args: Any, **keywords: Any) -> Array:
        return (self._best if self._choices.isdisjoint(keywords) else self._given).slope(*args, **keywords)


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
