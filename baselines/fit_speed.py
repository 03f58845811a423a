"""Fitting 100,000 lifetimes, and a simulated log of a million rows: python baselines/fit_speed.py"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import time_once
from scipy import stats

import maint_envs as me

ASSETS = 50_000
INSPECTIONS = 20
CONDITIONS = 10
WEAR_RATE = 0.01


def simulated_log() -> pd.DataFrame:
    """Every condition is left at the same rate, so the steps of wear in an interval are Poisson."""
    generator = np.random.default_rng(0)
    intervals = generator.uniform(5, 90, (ASSETS, INSPECTIONS))
    wear = generator.poisson(WEAR_RATE * intervals).cumsum(axis=1)
    return pd.DataFrame(
        {
            "asset": np.repeat(np.arange(ASSETS), INSPECTIONS),
            "time": intervals.cumsum(axis=1).ravel(),
            "condition": np.minimum(wear, CONDITIONS - 1).ravel(),
        }
    )


def time_lifetimes() -> None:
    lives, censoring_times = 100 * np.random.default_rng(0).weibull(2.5, (2, 100_000))
    times = np.minimum(lives, censoring_times)
    failed = lives < censoring_times

    peer = time_once(lambda: stats.weibull_min.fit(stats.CensoredData.right_censored(times, ~failed), floc=0))
    weibull = time_once(lambda: me.fit_lifetime(times, failed))
    all_four = time_once(lambda: me.fit_lifetime(times, failed, distribution="best"))
    print(
        f"100,000 lifetimes: Weibull {weibull.seconds:.2f} s, {weibull.seconds / peer.seconds:.2f} times SciPy's fit; "
        f"all four {all_four.seconds:.2f} s"
    )


def time_log() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        simulated_log().to_csv(path, index=False)
        peer = time_once(lambda: pd.read_csv(path))
        seconds, fit = time_once(lambda: me.fit_wear(path))

    fitted_rates = -fit.generator.diagonal()[:-1]
    largest_error = np.abs(fitted_rates / WEAR_RATE - 1).max()
    print(
        f"{fit.log.rows:,} rows: {seconds:.1f} s, {seconds / peer.seconds:.0f} times pandas.read_csv; "
        f"rates within {largest_error:.1%}"
    )


if __name__ == "__main__":
    time_lifetimes()
    time_log()
