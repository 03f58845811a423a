"""Simulated wall thicknesses of 25 pipes, none of them real: python examples/simulate_walls.py > walls.csv"""

import numpy as np

NEW_MILLIMETRES = 12.0

if __name__ == "__main__":
    generator = np.random.default_rng(0)
    print("asset,year,thickness")
    for pipe in range(1, 26):
        thickness = NEW_MILLIMETRES
        for year in range(int(generator.integers(2010, 2020)), 2025):
            print(f"pipe {pipe},{year},{thickness:.3f}")
            thickness -= generator.gamma(3, 0.06)
