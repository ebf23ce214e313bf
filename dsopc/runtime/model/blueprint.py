"""The records in which a module's own part describes its model.

Every function in them takes parameters, discrete states, shocks and choices as arguments, by name.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType, SimpleNamespace
from typing import Any, NamedTuple

Formula = Callable[..., Any]
NO_EQUATION: Any = None
NO_FORMULAS: Mapping[str, Any] = MappingProxyType({})


class Equations(SimpleNamespace):
    """One step's equations at given parameters. Each method lists those that it reads; absent ones are None."""

    transition = utility = felicity = motion = origin = weight = weighting = breakpoints = corners = NO_EQUATION
    gain = income = power = returns = growth = logs = trend = allowed = taste = degree = NO_EQUATION
    first_order = inverse = slope = envelope = spent = tradeoff = control = condition = bend = NO_EQUATION
    floor = ceiling = next_floor = next_ceiling = low = high = lower = upper = NO_EQUATION
    straight = steady = valued = divided = False


class Plan(NamedTuple):
    """One step of a stage."""

    method: Any
    equations: Formula
    leaves: bool = False  # whether it draws the stage's shocks and sets its discrete states
    otherwise: Any = None  # the plan that finds roots, where this one uses endogenous gridpoints
    nonconcave: Any = None  # the routine that finds the global maximum, if the model may need one


class Stage(NamedTuple):
    name: str
    states: tuple[str, ...]  # continuous, in the file's order
    state: str
    outgoing: str | None
    steps: tuple[Plan, ...]
    outcomes: Formula | None = None  # the `let` variables and the states passed on, as the file writes them
    observes: Mapping[str, Formula] = NO_FORMULAS
    choices: Mapping[str, Formula] = NO_FORMULAS
    control: str | None = None
    control_scales: bool = False  # whether the control is a level, which `normalize` divides
    shocks: Mapping[str, Formula] = NO_FORMULAS
    advances: tuple[str, ...] = ()
    sets: Mapping[str, Formula] = NO_FORMULAS
    when: Formula | None = None
    lets: tuple[str, ...] = ()
    felt: bool = False  # whether it has a utility
    decides_outgoing: bool = False  # whether the control fixes the outgoing state before any draw
    convex_term: str = ""  # the term of its utility to blame, should that not be concave
    uninvertible: str = ""  # why endogenous gridpoints do not apply
    unbounded: str = ""  # why it has no perfect-foresight bounds
    blocks_bounds: bool = False  # whether the stages before it lose theirs for that reason


class Blueprint(NamedTuple):
    name: str
    fingerprint: str  # of the equations and the calibration
    ages: range | None
    calibrate: Formula
    stages: tuple[Stage, ...]
    last_stage: Stage  # the stage after which life ends, with the terminal constraints
    terminal: Plan
    discount: Formula
    namespace: Mapping[str, Any]  # of the module, through which a pickled solution finds its way back
    horizon: Any  # the routines that chain its periods
    discrete: Mapping[str, Formula] = NO_FORMULAS
    normalize: str | None = None
    degree: Formula | None = None  # of the value in the `normalize` state
    solver: Mapping[str, Any] = NO_FORMULAS
    simulation: Mapping[str, Any] = NO_FORMULAS
    initial: Mapping[str, Formula] = NO_FORMULAS
    spelling: Mapping[str, str] = NO_FORMULAS  # the file's name for each argument that Python needed renamed
