"""The numerical routines. They import NumPy alone, and know nothing of any model.

Each folder imports only those above it:

    numerics     no economics: arrays, interpolation, roots, fixed points
    model        what a generated module declares: stages, equations, parameters, distributions
    steps        what a method is, and what a solved value offers to the step before it
    grids        what methods with gridpoints share: their placement, refinement and tables
    methods      a module or a folder for each method
    horizons     periods, backward induction, and the infinite horizon's fixed point
    population   agents going forward: simulation and distributions
    results      the solution, its functions and its files; and `solving`, where a caller comes in

A standalone module holds them all in one namespace, so top-level names are unique across these files. None has
`from __future__ import annotations`, under which a dataclass fails in a module that was run from its path.
"""
