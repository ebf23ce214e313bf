"""The method of endogenous gridpoints. Start at `method`."""
