"""A simulated inspection log of 80 pumps, none of them real: python examples/simulate_log.py > pumps.csv"""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
from scipy.linalg import expm

GRADES = ["good", "fair", "poor", "failed"]
RATES_PER_DAY = np.array([[-5, 4, 0.8, 0.2], [0, -6, 5, 1], [0, 0, -8, 8], [0, 0, 0, 0]]) / 1000


def inspections(assets: int = 80, days: int = 1500, seed: int = 0) -> Iterator[str]:
    generator = np.random.default_rng(seed)
    for asset in range(1, assets + 1):
        day, grade = int(generator.integers(60)), 0
        while day < days:
            failed = GRADES[grade] == "failed"
            yield f"P-{asset:02},{date(2020, 1, 1) + timedelta(day)},{GRADES[grade]},{'replaced' * failed}"
            interval = int(generator.integers(20, 70))
            grade = generator.choice(len(GRADES), p=expm(RATES_PER_DAY * interval)[0 if failed else grade].clip(0))
            day += interval


if __name__ == "__main__":
    print("asset,time,condition,action", *inspections(), sep="\n")
