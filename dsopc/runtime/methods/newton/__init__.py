"""Several states or controls, by their first-order conditions. Start at `method`."""
