"""Checks of a compiled model that need no reference solution. `checks.verify` runs them all."""
