"""The contract between methods: what a step is, and what its solved value offers to the step before it."""
