"""How often the advice holds the truth: python baselines/advice_coverage.py [FLEETS [FIRST_SEED]]

In the first table, each fleet has 20 to 500 units with a known lifetime, of which up to 80% are right-censored. It is
fitted as the command line does by default, by the least AIC. The true saving is that of the advised age under the true
lifetime. Advice never to replace early saves nothing whatever the truth, so those fleets are counted apart.

A second table has how often the check rejects the fit to 60 units whose lifetime is none of the fitted families. A
third has the fleets of true_fleets.py, a twentieth as many of each kind, and how near their advice is to the best.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from measuring import print_header, print_row
from scipy import stats
from scipy.optimize import brentq
from tqdm import tqdm
from true_fleets import FLEETS as TRUE_FLEETS

import maint_envs as me

FLEETS = 600
FIRST_SEED = 10_000  # the method was worked out on seeds below this
NEAR_BEST = 1.1
CENSORED_SHARES = (0.0, 0.3, 0.6, 0.8)
WELL_SPECIFIED = {
    "exponential": stats.expon(scale=1000),
    "Weibull 1.3": stats.weibull_min(1.3, scale=1000),
    "Weibull 2": stats.weibull_min(2, scale=1000),
    "Weibull 4": stats.weibull_min(4, scale=1000),
    "gamma 3": stats.gamma(3, scale=300),
    "lognormal 0.3": stats.lognorm(0.3, scale=1000),
    "lognormal 0.7": stats.lognorm(0.7, scale=1000),
}
TRUTHS = WELL_SPECIFIED | {"log-logistic 4": stats.fisk(4, scale=1000)}

Lives = Callable[[np.random.Generator, int], np.ndarray]
MISFITS: dict[str, Lives] = {
    "early failures and wear-out": lambda rng, n: np.minimum(4500 * rng.weibull(0.6, n), 1500 * rng.weibull(5.5, n)),
    "two kinds, 1 to 3 in life": lambda rng, n: rng.choice([500, 1500], n) * rng.weibull(5, n),
    "a weak fifth": lambda rng, n: rng.choice([100, 1000], n, p=[0.2, 0.8]) * rng.weibull(3, n),
}


class Outcome(NamedTuple):
    truth: str
    units: int
    censored_share: float
    advises_an_age: bool
    holds_saving: bool
    holds_b10: bool
    is_rejected: bool
    is_near_best: bool


def censored(truth: Any, units: int, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Half the fleets went into service all at once, and the others one by one."""
    lives = truth.rvs(units, random_state=rng)
    if not share:
        return lives, np.ones(units, bool)
    spread = np.ones(units) if rng.random() < 0.5 else rng.random(units)
    longest = brentq(lambda end: truth.sf(end * spread).mean() - share, 1e-3, 1e5)
    return np.minimum(lives, longest * spread), lives < longest * spread


def is_rejected(fit: Any) -> bool:
    return fit.misfit is not None


def try_fleet(seed: int) -> Outcome | None:
    """None if the fit or the advice is refused."""
    rng = np.random.default_rng(seed)
    name = list(TRUTHS)[seed % len(TRUTHS)]
    truth = TRUTHS[name]
    units = round(np.exp(rng.uniform(np.log(20), np.log(500))))
    share = float(rng.choice(CENSORED_SHARES))
    costs = {"pm_cost": 1.0, "cm_cost": float(np.exp(rng.uniform(np.log(3), np.log(30))))}
    try:
        fit = me.fit_lifetime(*censored(truth, units, share, rng), distribution="best")
        advice = me.replacement_advice(fit, "AgeReplacement", resamples=200, seed=seed, **costs)
    except ValueError:
        return None

    true_model = me.AgeReplacement(lifetime=truth, pm_cost=costs["pm_cost"], cm_cost=costs["cm_cost"])
    at_advised_age, run_to_failure = true_model.cost_at([advice.age, np.inf])
    assert advice.saving_interval is not None
    low, high = advice.saving_interval
    b10 = fit.quantile(0.1)
    return Outcome(
        truth=name,
        units=units,
        censored_share=share,
        advises_an_age=advice.age < np.inf,
        holds_saving=low <= run_to_failure - at_advised_age <= high,
        holds_b10=b10.low <= truth.ppf(0.1) <= b10.high,
        is_rejected=is_rejected(fit),
        is_near_best=at_advised_age <= NEAR_BEST * me.solve(true_model).cost,
    )


def share_of(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):.1%} of {len(flags)}" if flags else ""


def print_outcomes(label: str, outcomes: list[Outcome]) -> None:
    print_row(
        label,
        share_of([each.holds_saving for each in outcomes]),
        share_of([each.holds_saving for each in outcomes if each.advises_an_age]),
        share_of([each.holds_b10 for each in outcomes]),
        share_of([each.is_rejected for each in outcomes if each.truth in WELL_SPECIFIED]),
        share_of([each.is_near_best for each in outcomes]),
    )


def print_excesses(label: str, ratios: list[float | None]) -> None:
    advised = np.array([ratio for ratio in ratios if ratio is not None])
    near_best = np.count_nonzero(advised <= NEAR_BEST)
    median, high = np.quantile(advised, [0.5, 0.9], method="higher") - 1
    print_row(label, len(ratios), len(advised), near_best, f"{median:.1%}", f"{high:.1%}")


def print_true_fleets(seeds: range) -> None:
    print_header("records", "fleets", "get advice", "within 10% of the best", "median excess", "90th percentile")
    all_ratios = []
    for name, fleet in TRUE_FLEETS.items():
        ratios = [fleet(np.random.default_rng(seed)) for seed in tqdm(seeds, leave=False, disable=None)]
        print_excesses(name, ratios)
        all_ratios += ratios
    print_excesses("all", all_ratios)


def main(fleets: int = FLEETS, first_seed: int = FIRST_SEED) -> None:
    tried = [try_fleet(seed) for seed in tqdm(range(first_seed, first_seed + fleets), leave=False, disable=None)]
    outcomes = [each for each in tried if each is not None]
    print_header("fleets", "hold the saving", "where an age is advised", "hold B10", "reject in vain", "within 10%")
    print_outcomes("all", outcomes)
    print_outcomes("under 60 units", [each for each in outcomes if each.units < 60])
    for share in CENSORED_SHARES:
        print_outcomes(f"{share:.0%} censored", [each for each in outcomes if each.censored_share == share])
    for name in TRUTHS:
        print_outcomes(name, [each for each in outcomes if each.truth == name])
    print(f"\n{fleets - len(outcomes)} of {fleets} fleets were refused.\n")

    print_header("60 failures from", "are rejected")
    for name, lives in MISFITS.items():
        generators = [np.random.default_rng(first_seed + seed) for seed in range(100)]
        print_row(
            name,
            share_of([is_rejected(me.fit_lifetime(lives(rng, 60), distribution="best")) for rng in generators]),
        )
    print()
    print_true_fleets(range(first_seed, first_seed + fleets // 20))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
