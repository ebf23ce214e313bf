"""The language's own functions, as sympy classes.

sympy's Piecewise, Min, Max and relationals try to simplify themselves, at a cost that has no bound. These do not.
A condition is a number, 1 or 0, so it can be multiplied as well as tested.
"""

from __future__ import annotations

import sympy as sp


def symbol(name: str) -> sp.Symbol:
    """The one symbol for a name in a model file."""
    return sp.Symbol(name, real=True)


def primed(name: str) -> sp.Symbol:
    """A Markov state after it has been redrawn."""
    return symbol(name + "'")


class Crra(sp.Function):
    """x^(1 - rho) / (1 - rho), and log(x) at rho = 1."""

    nargs = 2

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        x, rho = self.args
        return x**-rho * x.diff(variable)


class Condition(sp.Function):
    """1 where it holds and 0 elsewhere."""

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Less(Condition):
    nargs = 2


class LessEqual(Condition):
    nargs = 2


class Equal(Condition):
    nargs = 2


class Both(Condition):
    nargs = 2


class Either(Condition):
    nargs = 2


class Negation(Condition):
    nargs = 1


class Where(sp.Function):
    """The second argument where the first is not 0, and the third elsewhere."""

    nargs = 3

    @classmethod
    def eval(cls, condition: sp.Expr, yes: sp.Expr, no: sp.Expr) -> sp.Expr | None:
        return yes if yes == no else None

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        condition, yes, no = self.args
        return Where(condition, yes.diff(variable), no.diff(variable))


class Kinked(sp.Function):
    """A function that is a `where` by another name."""

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        return arguments[0] if len(arguments) == 2 and arguments[0] == arguments[1] else None

    def as_where(self) -> sp.Expr:
        raise NotImplementedError

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return self.as_where().diff(variable)


class Minimum(Kinked):
    nargs = 2

    def as_where(self) -> sp.Expr:
        return Where(Less(*self.args), *self.args)


class Maximum(Kinked):
    nargs = 2

    def as_where(self) -> sp.Expr:
        return Where(Less(*self.args), *reversed(self.args))


class Absolute(Kinked):
    nargs = 1

    def as_where(self) -> sp.Expr:
        (x,) = self.args
        return Where(Less(x, 0), -x, x)
