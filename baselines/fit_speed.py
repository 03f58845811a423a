"""Fitting a simulated log of a million rows, and 100,000 lifetimes: python baselines/fit_speed.py"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import maint_envs as me

ASSETS, INSPECTIONS, CONDITIONS, RATE = 50_000, 20, 10, 0.01


def simulated() -> pd.DataFrame:
    """Every condition is left at the same rate, so the steps of wear in an interval are Poisson."""
    generator = np.random.default_rng(0)
    intervals = generator.uniform(5, 90, (ASSETS, INSPECTIONS))
    conditions = np.minimum(generator.poisson(RATE * intervals).cumsum(axis=1), CONDITIONS - 1)
    assets = np.repeat(np.arange(ASSETS), INSPECTIONS)
    return pd.DataFrame({"asset": assets, "time": intervals.cumsum(axis=1).ravel(), "condition": conditions.ravel()})


def lifetimes() -> None:
    lives, ends = 100 * np.random.default_rng(0).weibull(2.5, (2, 100_000))
    times, failed = np.minimum(lives, ends), lives < ends
    marks = [time.perf_counter()]
    for work in (
        lambda: stats.weibull_min.fit(stats.CensoredData.right_censored(times, ~failed), floc=0),
        lambda: me.fit_lifetime(times, failed),
        lambda: me.fit_lifetime(times, failed, distribution="best"),
    ):
        work()
        marks.append(time.perf_counter())
    peer, one, four = np.diff(marks)
    print(f"100,000 lifetimes: Weibull {one:.2f} s, {one / peer:.2f} times SciPy's fit; all four {four:.2f} s")


if __name__ == "__main__":
    lifetimes()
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
