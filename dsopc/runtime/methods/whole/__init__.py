"""What the methods that take a stage whole have in common: its equations, feasible states, grids and decisions."""
