"""The example models, written for other solvers with the same discretised shocks."""
