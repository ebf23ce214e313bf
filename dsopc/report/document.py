"""All that a document with mathematics is made of: the blocks, and functions that only a display knows."""

from __future__ import annotations

import sympy as sp

from dsopc.report.blocks import (
    Block,
    Code,
    Document,
    Heading,
    Inline,
    Paragraph,
    Picture,
    Table,
    age_ranges,
    figures,
    say,
)

__all__ = ["Best", "CertainMean", "Mean", "SmoothBest", "Worth"]
__all__ += ["Block", "Code", "Document", "Heading", "Inline", "Paragraph", "Picture", "Table"]
__all__ += ["age_ranges", "figures", "say"]


class Mean(sp.Function):
    """The expectation of the first argument over the others."""


class CertainMean(Mean):
    """Likewise its certainty equivalent."""


class Best(sp.Function):
    """The maximum of the first argument over the others."""


class SmoothBest(sp.Function):
    """s log sum exp(v / s), for the value v, the scale s and the choice that is summed over."""

    nargs = 3


class Worth(sp.Function):
    """A value function of several states. The first argument is 1 if it is the next one."""
