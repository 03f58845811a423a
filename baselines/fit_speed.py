"""Reading and fitting a simulated log of a million rows over 10 conditions: python baselines/fit_speed.py"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import maint_envs as me

ASSETS, INSPECTIONS, CONDITIONS, RATE = 50_000, 20, 10, 0.01


def simulated() -> pd.DataFrame:
    """Every condition is left at the same rate, so the steps of wear in an interval are Poisson."""
    generator = np.random.default_rng(0)
    intervals = generator.uniform(5, 90, (ASSETS, INSPECTIONS))
    conditions = np.minimum(generator.poisson(RATE * intervals).cumsum(axis=1), CONDITIONS - 1)
    assets = np.repeat(np.arange(ASSETS), INSPECTIONS)
    return pd.DataFrame({"asset": assets, "time": intervals.cumsum(axis=1).ravel(), "condition": conditions.ravel()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        simulated().to_csv(path, index=False)
        began = time.perf_counter()
        pd.read_csv(path)
        peer = time.perf_counter() - began
        fit = me.fit_wear(path)
        seconds = time.perf_counter() - began - peer
    miss = np.abs(fit.generator.diagonal()[:-1] / RATE + 1).max()
    print(
        f"{fit.log.rows:,} rows: {seconds:.1f} s, {seconds / peer:.0f} times pandas.read_csv; rates within {miss:.1%}"
    )
