"""Steps with no control."""
