"""The keys of a model file. A test holds `schema.json` to them."""

MODEL_KEYS = (
    "format",
    "name",
    "description",
    "extends",
    "horizon",
    "parameters",
    "discrete",
    "stages",
    "order",
    "discount",
    "survival",
    "risk",
    "terminal",
    "normalize",
    "solver",
    "simulation",
    "estimation",
    "equilibrium",
)
HORIZON_KEYS = ("first", "last")
COLUMN_KEYS = ("file", "column")
STAGE_KEYS = (
    "states",
    "observes",
    "controls",
    "choices",
    "taste_shocks",
    "shocks",
    "advances",
    "let",
    "utility",
    "weight",
    "survival",
    "transitions",
    "constraints",
    "when",
)
TERMINAL_KEYS = ("after", "value", "constraints")
SOLVER_WORDS = {
    "method": ("auto", "moderation", "egm", "rootfind", "newton", "vfi"),
    "interpolation": ("cubic", "linear"),
    "spacing": ("geometric", "exponential"),
}
SOLVER_KEYS = (*SOLVER_WORDS, "tighter_bound", "points", "grid", "accuracy", "tolerance", "max_iterations", "ranges")
EQUILIBRIUM_KEYS = ("unknowns", "conditions")
SIMULATION_KEYS = ("agents", "periods", "seed", "initial")
