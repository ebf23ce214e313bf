"""Mathematics as plain text."""

from __future__ import annotations

import sympy as sp

from dsopc.derive.display import SUM, Printer, Text
from dsopc.report.document import Best, CertainMean, Mean, SmoothBest, Worth


class TextPrinter(Printer):
    def sum(self, expr: sp.Expr) -> Text:
        """What is enjoyed now comes before what lies ahead."""
        now, ahead = expr.as_independent(Worth, as_Add=True)
        return super().sum(expr) if now == 0 or ahead == 0 else (f"{self(now)} + {self(ahead)}", SUM)

    def call(self, expr: sp.Expr) -> str:
        if not isinstance(expr, Worth | Mean | Best | SmoothBest):
            return super().call(expr)
        first, *rest = map(self, expr.args)
        names = ", ".join(rest)
        if isinstance(expr, Worth):
            return "v" + "_next" * int(first) + (f"({names})" if rest else "")
        if isinstance(expr, SmoothBest):
            return f"logsumexp over {rest[1]}, at scale {rest[0]}, of {{{first}}}"
        return (
            f"{'C' * isinstance(expr, CertainMean)}E[{first}]"
            if isinstance(expr, Mean)
            else f"max over {names} of {{{first}}}"
        )


mathematics = TextPrinter()
