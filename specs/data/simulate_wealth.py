"""Writes simulated_wealth.csv: an imaginary survey of households who follow life_cycle.yaml. No real data is in it."""

from pathlib import Path

import numpy as np

import dsopc

TRUTH, HOUSEHOLDS, SEED = {"rho": 3.0, "beth": 0.97}, 2_800, 1

if __name__ == "__main__":
    folder = Path(__file__).parent
    model = dsopc.load(folder.parent / "life_cycle.yaml")
    panel = model.simulate(model.solve(TRUTH), agents=HOUSEHOLDS, seed=SEED, keep="b")
    # Each household is seen once, at one age.
    ages = np.sort(np.resize(np.arange(26, 61), HOUSEHOLDS))
    wealth = panel["b"][ages - panel.ages[0], np.arange(HOUSEHOLDS)]
    weights = np.random.default_rng(SEED).uniform(0.5, 1.5, HOUSEHOLDS)
    table, header = np.column_stack([ages, wealth, weights]), "age,wealth_ratio,weight"
    np.savetxt(folder / "simulated_wealth.csv", table, ["%d", "%.4f", "%.2f"], ",", header=header, comments="")
