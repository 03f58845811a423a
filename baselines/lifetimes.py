"""Our lifetime fits, ages and forecasts beside ReLife's, on the data that it ships: python baselines/lifetimes.py

It needs the extra [bench]. The data are those of RTE, under the Apache License 2.0.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from measuring import print_header, print_row
from relife import datasets, lifetime_models
from relife.policies import AgeReplacementPolicy
from relife.stochastic_processes import RenewalProcess

import maint_envs as me

DATA_SETS = {"power_transformer": datasets.load_power_transformer, "circuit_breaker": datasets.load_circuit_breaker}
THEIR_MODELS = {
    "expon": lifetime_models.Exponential,
    "weibull_min": lifetime_models.Weibull,
    "gamma": lifetime_models.Gamma,
    "fisk": lifetime_models.LogLogistic,
}
PM_COST = 1.0
CM_COST = 10.0
YEARS = 100
STEPS_PER_YEAR = 20  # of ReLife's grid; at 1, which its yearly numbers use, they are up to 2% off


class Figure(NamedTuple):
    label: str
    ours: float
    theirs: float


def compare_parameters(our_fit: Any, their_fit: Any) -> Iterator[Figure]:
    *shapes, rate = their_fit.get_params()
    for (name, ours), theirs in zip(our_fit.parameters.items(), [*shapes, 1 / rate], strict=True):
        yield Figure(name, ours, theirs)


def compare_replacement(our_fit: Any, their_fit: Any, interest_rate: float) -> Iterator[Figure]:
    model = me.AgeReplacement(lifetime=our_fit.distribution, pm_cost=PM_COST, cm_cost=CM_COST)
    if interest_rate:
        label = f" at {interest_rate:.0%} interest"
        best: Any = me.solve(model, discount=np.exp(-interest_rate))
        yearly_cost = interest_rate * best.cost
    else:
        label = ""
        best = me.solve(model)
        yearly_cost = best.cost

    policy = AgeReplacementPolicy(their_fit)
    terms = {"cf": CM_COST, "cp": PM_COST, "discounting_rate": interest_rate}
    their_age = policy.compute_optimal_ar(**terms)
    their_cost = policy.asymptotic_expected_equivalent_annual_cost(ar=their_age, **terms)
    yield Figure(f"age{label}", best.age, np.ravel(their_age)[0])
    yield Figure(f"cost a year{label}", yearly_cost, np.ravel(their_cost)[0])


def compare_forecast(our_fit: Any, their_fit: Any, records: np.ndarray) -> Iterator[Figure]:
    """ReLife takes no unit that is past the age of replacement, so only younger ones that still work count."""
    model = me.AgeReplacement(lifetime=our_fit.distribution, pm_cost=PM_COST, cm_cost=CM_COST)
    best: Any = me.solve(model)
    is_counted = ~records["event"].astype(bool) & (records["time"] < best.age)
    ages, counts = np.unique(records["time"][is_counted], return_counts=True)
    ours = me.forecast(model, {"age": ages, "count": counts}, periods=YEARS)

    process = RenewalProcess(their_fit)
    terms = {"tf": YEARS, "nb_steps": YEARS * STEPS_PER_YEAR + 1, "ar": best.age, "a0": ages}
    _, replacements = process.renewal_function(**terms)
    _, failures = process.expected_number_of_events(**terms)
    theirs = {"planned": (replacements - failures) @ counts, "failures": failures @ counts}
    for years in (10, YEARS):
        for kind, up_to in theirs.items():
            yield Figure(f"{kind} in {years} years", ours[kind].to_numpy()[:years].sum(), up_to[years * STEPS_PER_YEAR])


def compare(records: np.ndarray, distribution: str) -> Iterator[Figure]:
    our_fit = me.fit_lifetime(records["time"], records["event"], records["entry"], distribution)
    their_fit = THEIR_MODELS[distribution]().fit(records["time"], event=records["event"], entry=records["entry"])
    yield from compare_parameters(our_fit, their_fit)
    if distribution == "weibull_min":
        yield from compare_replacement(our_fit, their_fit, interest_rate=0.0)
        yield from compare_replacement(our_fit, their_fit, interest_rate=0.04)
        yield from compare_forecast(our_fit, their_fit, records)


def main() -> None:
    print_header("data", "distribution", "figure", "ours", "ReLife")
    for name, load in DATA_SETS.items():
        for distribution in THEIR_MODELS:
            for figure in compare(load(), distribution):
                print_row(name, distribution, figure.label, f"{figure.ours:.6g}", f"{figure.theirs:.6g}")


if __name__ == "__main__":
    main()
