"""A compiler for dynamic stochastic optimisation problems."""
