"""The general method: maximising values, with no derivatives and no assumption on shape. Start at `method`."""
