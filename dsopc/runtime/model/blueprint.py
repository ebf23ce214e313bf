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
    lines = slacks = expansion = idle = jets = leaving = spending = budget = early = late = NO_EQUATION
    tilting = count = NO_EQUATION
    straight = steady = valued = divided = drawn_utility = False
    states = controls = 0
    owners: tuple[int, ...] = ()
    affine: tuple[int, ...] = ()
    moved: tuple[int, ...] = ()
    domains: tuple[int, ...] = ()
    tame: tuple[int, ...] = ()
    inequalities = 0


class Plan(NamedTuple):
    """One step of a stage."""

    method: Any
    equations: Formula
    leaves: bool = False  # whether it draws the stage's shocks and sets its discrete states
    otherwise: Any = None  # the plan that finds roots, where this one uses endogenous gridpoints
    nonconcave: Any = None  # the routine that finds the global maximum, if the model may need one


class Event(NamedTuple):
    """A condition on a continuous shock."""

    shock: str
    text: str
    uniform: bool
    holds: Any = None  # its formula, unless it depends on a control
    finely: Any = None  # the shock's distribution, on many nodes


class Stage(NamedTuple):
    name: str
    states: tuple[str, ...]  # continuous, in the file's order
    received: tuple[str, ...]  # those but the `normalize` state, in the order in which they are wired
    passed: tuple[str, ...]
    general: Plan  # the whole stage as one step
    steps: tuple[Plan, ...] = ()  # for the one-state methods
    through: tuple[str, ...] = ()  # the states that it does not list
    outcomes: Formula | None = None  # the `let` variables and the states passed on, as the file writes them
    observes: Mapping[str, Formula] = NO_FORMULAS
    choices: Mapping[str, Formula] = NO_FORMULAS
    controls: tuple[str, ...] = ()
    scaled: tuple[str, ...] = ()  # the states, controls and primed outgoing states that `normalize` divides
    shocks: Mapping[str, Formula] = NO_FORMULAS
    dependent: tuple[str, ...] = ()  # the shocks whose distributions depend on more than parameters
    late_shocks: tuple[str, ...] = ()  # those of them that depend on a continuous state or control
    advances: tuple[str, ...] = ()
    sets: Mapping[str, Formula] = NO_FORMULAS
    late_sets: tuple[str, ...] = ()  # likewise
    events: tuple[Event, ...] = ()
    unwired: tuple[str, ...] = ()  # the stages that must not come next
    when: Formula | None = None
    lets: tuple[str, ...] = ()
    # For a population, as the file writes them. The solver's own equations hold the product of the last two.
    utility: Formula | None = None
    weight: Formula | None = None
    survival: Formula | None = None
    tastes: bool = False  # under an attitude to risk: whether it has taste shocks
    drawn_utility: bool = False  # and whether its utility depends on what it draws
    decides_outgoing: bool = False  # whether the control fixes the outgoing state before any draw
    convex_term: str = ""  # the term of its utility to blame, should that not be concave
    uninvertible: str = ""  # why endogenous gridpoints do not apply
    unbounded: str = ""  # why it has no perfect-foresight bounds
    blocks_bounds: bool = False  # whether the stages before it lose theirs for that reason

    @property
    def felt(self) -> bool:
        return self.utility is not None

    # The first of each kind, which is all that the one-state methods know of.

    @property
    def state(self) -> str:
        return self.received[0] if self.received else ""

    @property
    def control(self) -> str | None:
        return self.controls[0] if self.controls else None


class Blueprint(NamedTuple):
    name: str
    fingerprint: str  # of the equations and the calibration
    ages: range | None
    calibrate: Formula
    stages: tuple[Stage, ...]
    last_stage: Stage  # the stage after which life ends, with the terminal constraints
    bequest: Plan  # the terminal value, for the general method
    discount: Formula
    namespace: Mapping[str, Any]  # of the module, through which a pickled solution finds its way back
    horizon: Any  # the routines that chain its periods
    terminal: Any = None  # its `Plan` for the one-state methods
    underivable: str = ""  # why those do not apply
    joint: Any = None  # the methods for a stage and for the terminal value, where `newton` applies
    unsmooth: str = ""  # why it does not, in a model with several states or controls
    proved: bool = False  # whether every one of their steps is known to keep a value concave
    discrete: Mapping[str, Formula] = NO_FORMULAS
    matrices: Mapping[str, Formula] = NO_FORMULAS  # of the chains that depend on other discrete states
    survival: Formula | None = None  # after the last stage; `discount` includes it
    bequeaths: bool = False  # whether there is a terminal value
    risk: Any = None  # a `Risk`, in place of expected utility
    normalize: str | None = None
    degree: Formula | None = None  # of the value in the `normalize` state
    solver: Mapping[str, Any] = NO_FORMULAS
    simulation: Mapping[str, Any] = NO_FORMULAS
    initial: Mapping[str, Formula] = NO_FORMULAS
    spelling: Mapping[str, str] = NO_FORMULAS  # the file's name for each argument that Python needed renamed

    @property
    def mortal(self) -> bool:
        return bool(self.survival or any(stage.survival for stage in self.stages))
