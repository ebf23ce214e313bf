"""From one household to an economy: equilibrium, and a block for the sequence-jacobian package."""
