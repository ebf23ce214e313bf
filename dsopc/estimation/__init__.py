"""Estimation by simulated moments, and sweeps over parameters. Both use a generated module as any caller would.

design      the `estimation` key  -> a Design, checked without the data
data        its CSV file          -> Evidence: the moments and their targets
objective   that evidence         -> a distance from simulated moments
search      that distance         -> its minimum within the bounds

`fitting` and `sweeping` hand their tasks to a `Runner`. What a task needs is plain data, so workers import no sympy.
"""
