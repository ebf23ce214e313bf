"""The time that a generated module spends in exp, log and power, which tuning its overhead cannot remove.

Profilers do not see the `**` operator. So a copy of the module is rewritten with a clock around each such operation,
which is then timed in place, on its real operands. NumPy's cost of a call is included; the clock's is taken off.
"""

import ast
import operator
import sys
from collections.abc import Callable
from statistics import median
from time import perf_counter
from types import ModuleType
from typing import Any

FUNCTIONS = {"exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "logaddexp", "pow", "power", "float_power"}
LIBRARIES = {"np", "numpy", "math"}


class Clock:
    """Adds up the time spent in the functions that it wraps."""

    def __init__(self) -> None:
        self.seconds, self.calls = 0.0, 0

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*args: Any, **kwargs: Any) -> Any:
            start = perf_counter()
            result = function(*args, **kwargs)
            elapsed = perf_counter() - start
            self.seconds += elapsed
            self.calls += 1
            return result

        return timed


class _AddClocks(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _call("_timed_pow", node.left, node.right) if isinstance(node.op, ast.Pow) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow):
            return node
        current = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], _call("_timed_ipow", current, node.value))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        # The second case is a method of a ufunc, such as np.logaddexp.reduce.
        if _is_costly(node) or _is_costly(node.value):
            return _call("_timed", node)
        return self.generic_visit(node)


def _is_costly(node: ast.expr) -> bool:
    match node:
        case ast.Attribute(value=ast.Name(id=library), attr=function):
            return library in LIBRARIES and function in FUNCTIONS
    return False


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


def _clock_cost() -> float:
    clock = Clock()
    nothing = clock.wrap(tuple)
    for _ in range(10_000):
        nothing()
    return clock.seconds / clock.calls


def floor_share(model: ModuleType, source: str, run: Callable[[ModuleType], object], pairs: int) -> float:
    """The share of `run(model)` that goes to exp, log and power, given the model's source."""
    clock, copy = Clock(), ModuleType("_clocked_model")
    vars(copy).update(_timed=clock.wrap, _timed_pow=clock.wrap(operator.pow), _timed_ipow=clock.wrap(operator.ipow))
    tree = ast.fix_missing_locations(_AddClocks().visit(ast.parse(source)))
    # Dataclasses look their module up by name.
    sys.modules[copy.__name__] = copy
    try:
        exec(compile(tree, "<clocked model>", "exec"), vars(copy))  # noqa: S102
        run(copy)
        cost, shares = _clock_cost(), []
        # Part and whole are timed back to back, since a machine's speed drifts.
        for _ in range(pairs):
            clock.seconds, clock.calls = 0.0, 0
            run(copy)
            start = perf_counter()
            run(model)
            whole = perf_counter() - start
            shares.append((clock.seconds - cost * clock.calls) / whole)
    finally:
        del sys.modules[copy.__name__]
    return max(0.0, median(shares))
