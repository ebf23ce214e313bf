"""Periods, and the two ways of chaining them."""
