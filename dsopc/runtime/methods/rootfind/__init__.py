"""Root-finding on the first-order condition. Start at `method`."""
