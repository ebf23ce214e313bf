"""From a checked model to the equations that solve it. `derive` in `derivation` is the way in.

sympy only differentiates and substitutes here, and simplifies nothing above a fixed size, so its effort is bounded
and the result is the same on any machine.
"""
