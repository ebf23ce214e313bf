"""The stated limits on input. Each is far above real use, and keeps time and memory bounded."""

MAX_MODEL_BYTES = 1_000_000
MAX_VALUES = 50_000  # in one YAML file, with each alias counted as all that it stands for
MAX_ALIASES = 1_000
MAX_NESTING = 30  # of YAML collections, and of brackets, signs and powers in an expression
MAX_EXTENDS = 20

MAX_PERIODS = 10_000
MAX_AGE = 1_000_000
MAX_STAGES = 50
MAX_STATES = 3  # continuous, after `normalize`
MAX_NAMES = 1_000  # in one section, such as `parameters`
MAX_NAME_LENGTH = 100

MAX_EXPRESSION_LENGTH = 50_000  # characters
MAX_EXPRESSION_SIZE = 5_000  # names, numbers and operations, once every `let` is substituted
MAX_EXPRESSION_DEPTH = 60  # likewise
MAX_DERIVATIVE_SIZE = 8_000  # of a utility, transition or weight, in a state or control
MAX_MODEL_SIZE = 500_000  # the sizes of all the expressions and subexpressions in a model
MAX_DIGITS = 400  # in the numerator or denominator of an exact number
MAX_EXPONENT = 1_000  # a literal power of something that is not a number
MAX_EXPONENT_DEPTH = 15  # the levels of an expression that stands as an exponent

MAX_POINTS = 100_000
MAX_AGENTS = 100_000_000
MAX_ITERATIONS = 10_000_000

MAX_TABLE_BYTES = 32_000_000
MAX_UNPACKED_BYTES = 320_000_000  # of a workbook, which is a zip archive
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_CELLS = 4_000_000
MAX_TITLE_ROWS = 50

MAX_ERRORS = 30  # reported by one run
