"""The functions that a solution hands out: states by keyword or in order, arrays broadcast, levels in and out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, ModelError, filled, pick, unknown
from dsopc.runtime.layout import match_nodes

# Points evaluated at once, which bounds the memory of an expectation.
CHUNK = 12_000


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
            matches = [each for each in names if each == name] or [each for each in names if same_spelling(each, name)]
            if not matches:
                raise unknown("state", name, names)
            given[matches[0]] = value
        return given

    def rows(self, given: Mapping[str, Any]) -> Array:
        row = np.zeros((), int)
        for name, nodes in self.axes.items():
            if name not in given and len(nodes) > 1:
                raise ModelError(f"give {name}= too; its values are {', '.join(f'{node:.12g}' for node in nodes[:25])}")
            row = row * len(nodes) + match_nodes(name, given.get(name, nodes[0]), nodes)
        return row


def same_spelling(name: str, keyword: str) -> bool:
    from unicodedata import normalize

    return normalize("NFKC", name) == keyword


def in_chunks(function: Callable[[Array, Array], Array], x: Array, rows: Array) -> Array:
    """A step's function at a vector of states, with one row for all or one for each. Extra axes go last."""
    parts = []
    for start in range(0, len(x), CHUNK):
        part = x[start : start + CHUNK]
        if rows.ndim:
            parts.append(function(part[:, None], rows[start : start + CHUNK])[..., 0])
        else:
            parts.append(function(part[None], rows[None])[0].T)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
            x, unit = (
                np.asarray(value, float) for value in (given[domain.state], given.get(domain.normalize or "", 1.0))
            )
            rows = domain.rows(given)
            shape = np.broadcast_shapes(x.shape, unit.shape, rows.shape)
        except (TypeError, ValueError) as error:
            raise ModelError(str(error)) from None
        with np.errstate(all="ignore"):
            x, unit = filled(x / unit, shape).ravel(), filled(unit, shape).ravel()
            rows = np.broadcast_to(rows, shape).ravel() if rows.ndim else rows
            lowest, highest = domain.lowest[rows, 0], np.inf if domain.highest is None else domain.highest[rows, 0]
            slack = 1e-13 * np.abs(x)
            inside = (x >= lowest - slack) & (x <= highest + slack) & np.isfinite(x) & (unit > 0)
            x = np.clip(np.where(inside, x, 1.0), lowest, highest)
            if len(x):
                found = in_chunks(self._function, x, rows).T * unit**self._degree
            else:
                found = in_chunks(self._function, np.maximum(domain.lowest[0], 1.0), np.zeros((), int))[:0].T
            if self._logs is not None and domain.normalize:
                found = found + self._logs[rows, 0] * np.log(unit)
            found = np.where(inside, found, np.nan).T
        return found.reshape(shape + found.shape[1:])[()]


class Policy(StateFunction):
    """A control as a function of the states. `slope` is its derivative in the continuous one."""

    def __init__(self, domain: Domain, function: Callable[[Array, Array], tuple[Array, Array]], degree: float) -> None:
        super().__init__(domain, lambda x, rows: filled(function(x, rows)[0], x.shape), degree)
        self.slope = StateFunction(domain, lambda x, rows: filled(function(x, rows)[1], x.shape), degree - 1)


class Continuation(NamedTuple):
    """Functions of the state that leaves a stage. `control` is the decision that leaves it: the consumed function."""

    value: Callable[..., Array]
    marginal_value: Callable[..., Array]
    control: Callable[..., Array]


class Bounds:
    """The perfect-foresight rules around a policy. With discrete states left open, attributes have an axis for each."""

    def __init__(self, domain: Domain, step: Any, fixed: dict[str, Any], degree: float, reason: str) -> None:
        self._domain, self._step, self._fixed, self._degree, self._reason = domain, step, fixed, degree, reason
        fixed = domain.arguments((), fixed)
        self._index = tuple(
            match_nodes(name, fixed[name], nodes) if name in fixed else slice(None)
            for name, nodes in domain.axes.items()
        )
        self._unit = fixed.get(domain.normalize or "", 1.0)

    def _by_row(self, values: Array) -> Array:
        shape = [len(nodes) for nodes in self._domain.axes.values()]
        return filled(values, self._domain.lowest.shape).reshape(shape)[self._index][()] + 0.0

    def _tail(self) -> Any:
        if self._step is None:
            raise ModelError(f"this policy has no perfect-foresight bounds: {self._reason}")
        return self._step

    def _wealth(self) -> Array:
        return np.nan_to_num(self._tail().tail.wealth + 0 * self._domain.lowest, nan=np.inf, posinf=np.inf)

    def _in_control(self, x: Array, spent: Array, slope: Array, rows: Array | None) -> tuple[Array, Array]:
        equations = self._tail().at(rows)
        spent = spent - equations.power.shift
        return (spent, slope) if equations.control is None else equations.control(x, spent, slope)

    def _rule(self, wealth: Array, args: tuple[Any, ...], keywords: dict[str, Any]) -> Array:
        def rule(x: Array, rows: Array) -> Array:
            slope, wealth_there = pick(self._step.mpc_min, rows), pick(wealth, rows)
            return self._in_control(
                x, np.where(wealth_there < np.inf, slope * (x + wealth_there), np.inf), slope, rows
            )[0]

        return StateFunction(self._domain, rule, self._degree)(*args, **{**self._fixed, **keywords})

    @property
    def lowest(self) -> Array:
        """The lowest feasible state."""
        return self._by_row(self._domain.lowest) * self._unit

    @property
    def mpc_min(self) -> Array:
        """The policy's slope at large wealth."""
        return self._by_row(self._in_control(0.0, 0.0, self._tail().mpc_min, None)[1])

    @property
    def mpc_max(self) -> Array:
        """The policy's slope at the lowest state; NaN if a limit on that state leaves something to spend there."""
        step = self._tail()
        return self._by_row(
            np.where(step.lowest > step.base, np.nan, self._in_control(0.0, 0.0, step.mpc_max, None)[1])
        )

    @property
    def human_wealth(self) -> Array:
        return self._by_row(self._wealth()) * self._unit

    @property
    def cusp(self) -> Array:
        """The state at which the two upper bounds cross."""
        step = self._tail()
        with np.errstate(all="ignore"):
            steep, wealth = step.mpc_max - step.mpc_min, self._wealth() + step.base
            distance = np.where(steep > 1e-12, step.mpc_min * wealth / steep, 0.0)
        return self._by_row(step.base + np.where(wealth < np.inf, distance, np.inf)) * self._unit

    def optimist(self, /, *args: Any, **keywords: Any) -> Array:
        return self._rule(self._wealth(), args, keywords)

    def pessimist(self, /, *args: Any, **keywords: Any) -> Array:
        return self._rule(-self._tail().base, args, keywords)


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
