"""What an attitude to risk must know of a utility: how many terms it counts, and which they are."""

from __future__ import annotations

import sympy as sp

from dsopc.derive.display import plain
from dsopc.derive.records import Member
from dsopc.derive.statement import Statement
from dsopc.spec.functions import Crra, Where


def term_count(utility: sp.Expr) -> sp.Expr:
    """The coefficient of 1 / (1 - curvature) in it, as the curvature of each `crra` or log tends to 1."""
    if isinstance(utility, Crra | sp.log):
        return sp.S.One
    if isinstance(utility, Where):
        return Where(utility.args[0], *map(term_count, utility.args[1:]))
    if utility.is_Add:
        return sp.Add(*map(term_count, utility.args))
    felt = [each for each in sp.Mul.make_args(utility) if each.has(Crra, sp.log)]
    if not utility.is_Mul or not felt:
        return sp.S.Zero
    # Of several factors with a log in them, that with the most names is the utility, and the rest weigh it.
    core = max(felt, key=lambda each: (each.has(Crra), len(each.free_symbols)))
    return utility / core * term_count(core)


def risk_members(statement: Statement) -> dict[str, Member]:
    if not statement.tilted:
        return {}
    count = term_count(statement.utility)
    members: dict[str, Member] = {"count": sp.nan if count.has(*statement.arguments) else count}
    return members | ({"drawn_utility": True} if statement.utility.has(*statement.draws) else {})


def utility_terms(statement: Statement) -> dict[str, sp.Expr]:
    """Each under its text."""
    return {plain(each): each for each in sp.Add.make_args(statement.utility) if each != 0}
