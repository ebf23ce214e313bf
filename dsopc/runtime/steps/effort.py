"""How closely one pass over the stages works."""

import math
from typing import Any, NamedTuple

from dsopc.runtime.model.options import Options


class Span(NamedTuple):
    """Where one continuous state matters."""

    scale: float  # a typical size
    low: float = -math.inf  # the range that the caller asked for
    high: float = math.inf
    sign: int = 0  # 1 if agents seem never to have less than 0 of it


class Effort(NamedTuple):
    options: Options
    scale: float  # a typical size of the state: about one period's income
    audit: bool = False  # whether to test each interpolant between its knots, and refine it
    smooth_error: float = 4e-6  # what an audit lets pass. Errors without kinks are of one sign, so they add up
    kinked_error: float = 4e-5
    weakest_kink: float = 0.015  # that gets knots of its own
    most_kinks: int = 40  # at 0, a decision looks for none and keeps those of its guide
    most_points: int = 8000
    density: float = 1.0  # of the first grid, relative to the usual one
    sketch: bool = False  # whether a policy that will be solved again may use a cheaper interpolant
    draft: bool = False  # whether it may do so even where that costs accuracy, as the solution is still far off
    hurried: bool = False  # whether Newton steps that stall are an error, since another method is waiting
    hopeless_error: float = math.inf  # that a period may leave before backward induction stops, for the same reason
    # With several states or controls: by stage, the spans of its states, controls and outgoing states.
    spans: Any = None
    scan: bool = False  # whether Newton steps start from the best of a scan
