"""The method of moderation: an interpolant for endogenous gridpoints, between bounds. Start at `method`."""
