"""Expressions as NumPy code, and the user's names as Python identifiers."""

from __future__ import annotations

import json
import keyword
import textwrap
from collections.abc import Iterable

import sympy as sp

from dsopc.derive.display import ATOM, COMPARISON, SIGN, Printer, Text
from dsopc.derive.records import Expect
from dsopc.spec import functions as fn
from dsopc.spec.errors import canonical

WIDTH = 120
# What a model's own part calls, and names that linters reject.
RESERVED = frozenset(
    {
        *("np", "given", "crra", "indicator", "lower_limit", "upper_limit", "if_finite", "same_degree"),
        *("Equations", "PowerUtility", "lognormal", "normal", "uniform", "bernoulli", "discrete"),
        *("given_lognormal", "given_normal", "given_uniform", "given_bernoulli", "given_discrete"),
        *("integers", "linspace", "long_run", "at_each_age"),
        *("listed_states", "markov", "rouwenhorst", "tauchen", "l", "I", "O", "_", "__debug__"),
    }
)


class Spelling:
    """Each name keeps its spelling unless Python or the module has a use for it."""

    def __init__(self, names: Iterable[str]) -> None:
        self.taken = set(names)
        self.changed: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        if name.isidentifier() and canonical(name) == name and name not in RESERVED and not keyword.iskeyword(name):
            return name
        if name not in self.changed:
            self.changed[name] = self.unused(canonical(name[:-1] + "_next" if name.endswith("'") else name + "_"))
            self.taken.add(self.changed[name])
        return self.changed[name]

    def unused(self, name: str, also: Iterable[str] = ()) -> str:
        taken = {*self.taken, *RESERVED, *also}
        while name in taken or keyword.iskeyword(name):
            name += "_"
        return name


class PythonPrinter(Printer):
    power = "**"

    def __init__(self, spelling: Spelling, parameters: Iterable[str]) -> None:
        self.spelling, self.parameters = spelling, set(parameters)
        self.expect = spelling.unused("expect")
        functions = {sp.exp: "exp", sp.log: "log", sp.sign: "sign", sp.Abs: "abs", fn.Absolute: "abs"}
        functions |= {fn.Minimum: "minimum", fn.Maximum: "maximum"}
        self.names = Printer.names | {function: "np." + name for function, name in functions.items()}

    def symbol(self, expr: sp.Symbol) -> str:
        return self.spelling(expr.name)

    def rank(self, factor: sp.Expr) -> int:
        """Parameters come first in a product, so that they multiply each other and not each an array."""
        return any(each.name not in self.parameters for each in factor.free_symbols)

    def number(self, expr: sp.Expr) -> Text:
        if expr.is_Rational:
            return super().number(expr)
        return {sp.E: "np.e", sp.oo: "np.inf", -sp.oo: "-np.inf"}.get(expr, "np.nan"), SIGN if expr == -sp.oo else ATOM

    def test(self, expr: sp.Expr) -> str:
        """A condition as booleans."""
        if isinstance(expr, fn.Both | fn.Either | fn.Negation):
            name = {fn.Both: "and", fn.Either: "or", fn.Negation: "not"}[expr.func]
            return f"np.logical_{name}({', '.join(map(self.test, expr.args))})"
        if isinstance(expr, fn.Condition):
            return self.comparison(expr)[0]
        return f"{self.inside(expr, COMPARISON + 1)} != 0"

    def condition(self, expr: sp.Expr) -> Text:
        # NumPy's booleans do not add or subtract as numbers.
        return f"indicator({self.test(expr)})", ATOM

    def call(self, expr: sp.Expr) -> str:
        if isinstance(expr, fn.Where):
            # Arrays of integers would overflow, and could not be raised to negative powers.
            yes, no = (code + ".0" * code.lstrip("-").isdigit() for code in map(self, expr.args[1:]))
            return f"np.where({self.test(expr.args[0])}, {yes}, {no})"
        if isinstance(expr, Expect):
            return f"{self.expect}({self(expr.args[0])})"
        return super().call(expr)


def literal(value: object) -> str:
    """Strings and tuples of them, in double quotes."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    if isinstance(value, tuple):
        return "(" + ", ".join(map(literal, value)) + ("," if len(value) == 1 else "") + ")"
    return repr(list(value) if isinstance(value, list) else value)


def wrapped(text: str, indent: int, prefix: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH - 1,
        initial_indent=" " * indent + prefix,
        subsequent_indent=" " * indent + prefix,
        break_long_words=False,
        break_on_hyphens=False,
    )


def statement(head: str, code: str, indent: int, tail: str = "") -> list[str]:
    """`head` and then `code`, which goes in parentheses on lines of its own if it does not fit."""
    line = " " * indent + head + code + tail
    if len(line) <= WIDTH:
        return [line]
    return [" " * indent + head + "(", *wrapped(code, indent + 4), " " * indent + ")" + tail]


def bracketed(head: str, items: Iterable[str], tail: str, indent: int, packed: bool = False) -> list[str]:
    """Items on one line if they fit; otherwise one to a line, or `packed` into as few as they need."""
    items = list(items)
    line = " " * indent + head + ", ".join(items) + tail
    if len(line) <= WIDTH and "\n" not in line:
        return [line]
    if packed:
        inner = wrapped(", ".join(items) + ",", indent + 4)
    else:
        inner = []
        for item in items:
            whole = "\n" in item or '"' in item and "lambda" not in item
            inner += (
                textwrap.indent(item + ",", " " * (indent + 4)).split("\n")
                if whole
                else wrapped(item + ",", indent + 4)
            )
    return [" " * indent + head, *inner, " " * indent + tail]
