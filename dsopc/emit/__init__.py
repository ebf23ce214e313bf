"""From a derivation to the text of one NumPy module. `emit` in `module` is the way in."""
