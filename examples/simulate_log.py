"""A simulated inspection log of 80 pumps, none of them real: python examples/simulate_log.py > pumps.csv"""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
from scipy.linalg import expm

GRADES = ["good", "fair", "poor", "failed"]
GOOD = 0
FAILED = 3
RATES_PER_DAY = np.array([[-5, 4, 0.8, 0.2], [0, -6, 5, 1], [0, 0, -8, 8], [0, 0, 0, 0]]) / 1000
FIRST_DAY = date(2020, 1, 1)


def inspections(assets: int = 80, days: int = 1500, seed: int = 0) -> Iterator[str]:
    """A line of CSV for each inspection. A pump that is found failed is replaced."""
    generator = np.random.default_rng(seed)
    for asset in range(1, assets + 1):
        day = int(generator.integers(60))
        grade = GOOD
        while day < days:
            action = "replaced" if grade == FAILED else ""
            yield f"P-{asset:02},{FIRST_DAY + timedelta(day)},{GRADES[grade]},{action}"
            if grade == FAILED:
                grade = GOOD

            interval = int(generator.integers(20, 70))
            probabilities = expm(RATES_PER_DAY * interval)[grade]
            grade = generator.choice(len(GRADES), p=probabilities.clip(0))
            day += interval


if __name__ == "__main__":
    print("asset,time,condition,action")
    for line in inspections():
        print(line)
