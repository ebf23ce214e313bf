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
TABLE_KEYS = ("sheet", "decimal")  # how to read a file
COLUMN_KEYS = ("file", "column", "age", *TABLE_KEYS)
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
FILE_KEYS = (("extends",), ("estimation", "data"), ("estimation", "targets"), ("estimation", "weighting"))


def names_a_file(keys: tuple[str, ...]) -> bool:
    """Whether the value at this path of keys may be a file's name."""
    return keys in FILE_KEYS or (keys[:1], keys[2:]) == (("parameters",), ("file",))
