"""Our lifetime fits and replacement ages beside ReLife's, on the data that it ships: python baselines/lifetimes.py

It needs the extra [bench]. The data are those of RTE, under the Apache License 2.0.
"""

import numpy as np
from relife import datasets, lifetime_models
from relife.policies import AgeReplacementPolicy

import maint_envs as me

PEERS = {"expon": "Exponential", "weibull_min": "Weibull", "gamma": "Gamma", "fisk": "LogLogistic"}
PM_COST, CM_COST = 1.0, 10.0


def compare(records: np.ndarray, name: str) -> dict[str, tuple[float, float]]:
    times, failed, entry = (records[column] for column in ("time", "event", "entry"))
    ours = me.fit_lifetime(times, failed, entry, name)
    theirs = getattr(lifetime_models, PEERS[name])().fit(times, event=failed, entry=entry)
    *shapes, rate = theirs.get_params()
    found = dict(zip(ours.parameters, zip(ours.parameters.values(), [*shapes, 1 / rate], strict=True), strict=True))
    if name == "weibull_min":
        policy, costs = AgeReplacementPolicy(theirs), {"cf": CM_COST, "cp": PM_COST}
        for label, rate in (("", 0.0), (" at 4% interest", 0.04)):
            model = me.AgeReplacement(lifetime=ours.distribution, pm_cost=PM_COST, cm_cost=CM_COST)
            best = me.solve(model, discount=np.exp(-rate) if rate else None)
            age = policy.compute_optimal_ar(discounting_rate=rate, **costs)
            cost = policy.asymptotic_expected_equivalent_annual_cost(ar=age, discounting_rate=rate, **costs)
            found[f"age{label}"] = vars(best)["age"], np.ravel(age)[0]
            found[f"cost a year{label}"] = best.cost * (rate or 1), np.ravel(cost)[0]
    return found


if __name__ == "__main__":
    print("| data | distribution | figure | ours | ReLife |\n|---|---|---|---|---|")
    for data in ("power_transformer", "circuit_breaker"):
        for name in PEERS:
            for figure, (ours, theirs) in compare(getattr(datasets, f"load_{data}")(), name).items():
                print(f"| {data} | {name} | {figure} | {ours:.6g} | {theirs:.6g} |")
