"""Simulated lives of 60 pumps, none of them real: python examples/simulate_lives.py > lives.csv

A pump fails when its seal or its bearing does. Seals tend to fail early, and bearings wear out.
"""

import numpy as np

if __name__ == "__main__":
    generator = np.random.default_rng(0)
    print("pump,hours,status,failure mode")
    for pump in range(1, 61):
        seal = 4500 * generator.weibull(0.6)
        bearing = 1500 * generator.weibull(5.5)
        hours_so_far = generator.uniform(500, 2500)
        hours, status, mode = min((seal, "F", "seal"), (bearing, "F", "bearing"), (hours_so_far, "C", ""))
        print(f"P-{pump:02},{np.ceil(hours):.0f},{status},{mode}")
