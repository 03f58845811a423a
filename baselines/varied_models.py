"""Every built-in model on random parameters: python baselines/varied_models.py [N]

Each draw is solved by every method that applies, and the bounds must overlap. The optimal policy and a simple rule
are then scored without sampling and by simulation, which must agree.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

import maint_envs as me
from maint_envs.catalog import BUILT_IN, model_class
from maint_envs.core import Model
from maint_envs.families.inspection.model import series_generator
from maint_envs.families.systems.model import System

METHODS = ("policy_iteration", "linear_programming", "modified_policy_iteration", "control_limit", "regenerative")
APART = (System, me.AgeReplacement)  # their own tests go through enumeration and quadrature
NAMES = [name for name in BUILT_IN if not (model_class(name).generic or issubclass(model_class(name), APART))]


class Draw:
    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def spread(self, low: float, high: float, *shape: int) -> Any:
        """Even in the logarithm."""
        return np.exp(self.generator.uniform(np.log(low), np.log(high), shape or None))

    def whole(self, low: int, high: int, *shape: int) -> Any:
        return self.generator.integers(low, high + 1, shape or None)

    def wear(self, working: int) -> np.ndarray:
        onward = np.triu(self.generator.random((working, working + 1)) ** 6, 1) + np.eye(working, working + 1, 1)
        chance = self.spread(1e-4, 0.9)
        return (1 - chance) * np.eye(working, working + 1) + chance * onward / onward.sum(axis=1, keepdims=True)

    def time(self, mean: float) -> Any:
        shape = self.spread(0.6, 4)
        return [
            mean, stats.gamma(shape, scale=mean / shape), stats.weibull_min(shape, scale=mean),
            stats.lognorm(0.6 / shape, scale=mean), stats.poisson(mean / 2, loc=mean / 2),
            stats.Uniform(a=mean / 2, b=1.5 * mean),
        ][self.whole(0, 5)]  # fmt: skip


def varied_model(name: str, seed: int) -> Model:
    draw, kind = Draw(seed), model_class(name)
    working, fields = int(draw.whole(1, 8)), kind.model_fields
    if "arrival_rate" in fields:
        mean = draw.spread(0.01, 100)
        given = {"arrival_rate": draw.spread(0.05, 20) / mean, "repair_time": draw.time(mean)}
        return kind(**given, replacement_cost=draw.spread(0.3, 1000) * mean)
    if "stages" in fields:
        count, unit = draw.whole(1, 4), draw.spread(0.01, 100)
        rates = [draw.spread(1e-3, 1) * draw.spread(0.5, 2, draw.whole(1, 3)) / unit for _ in range(count)]
        return kind(
            **series_generator(rates, draw.spread(1e-3, 0.5)), continuous=seed % 3 == 0,
            operating_cost=draw.spread(0.1, 5, count).cumsum() / unit,
            replacement_cost=np.append(draw.spread(5, 200, count).cumsum(), draw.spread(500, 1e5)),
            replacement_time=draw.spread(0.01, 20, count + 1) * unit, inspection_cost=draw.spread(0.1, 30),
            inspection_time=draw.spread(1e-3, 1) * unit, downtime_cost=draw.spread(5, 100) / unit,
        )  # fmt: skip
    if "periods" in fields:
        onward = np.triu(draw.spread(1e-6, 0.05, 5, 5), 1)
        given = {"periods": draw.whole(1, 12), "generator": onward - np.diag(onward.sum(axis=1))}
        return kind(
            **given, shortage_cost=draw.spread(0.1, 1e3), discount=draw.spread(0.5, 1), start_condition=seed % 5
        )
    given = {key: draw.wear(working) for key in fields if key.endswith("wear")}
    buffers = (int(draw.whole(1, 3)),) if "Multi" in name else ()
    given["running_cost"] = draw.spread(0.01, 10, *buffers, working).cumsum(axis=-1)
    if "repairs" in fields:
        repair = {"name": "replace", "cost": draw.spread(1, 1e4), "allowed_in": range(working + 1)}
        return kind(**given, repairs=[repair | {"duration": draw.spread(0.01, 10)}])
    slow, fast = draw.whole(1, 3, *buffers), draw.whole(4, 7, *buffers)
    given |= (
        {"supply_rate": slow, "demand_rate": fast} if "Unit" in name else {"supply_rate": fast, "demand_rate": slow}
    )
    given |= {"slow_running_cost": given["running_cost"] / 2, "capacity": draw.whole(0, 7 if buffers else 40, *buffers)}
    given |= {key: draw.spread(0.05, 200) for key in fields if key.endswith("_cost") and key not in given}
    given |= {key: draw.spread(0.02, 1) for key in fields if key.endswith("success")}
    return kind(**given, **{key: draw.time(draw.spread(0.1, 30)) for key in ("pm_time", "cm_time") if key in fields})


def faults(name: str, seed: int, steps: int = 1_000_000) -> Iterator[str]:
    model = varied_model(name, seed)
    best = me.solve(model)
    if isinstance(model, me.FiniteModel):
        yield from _methods_that_differ(model)
    elif "stages" in model.parameters:
        seen = me.solve(me.PhaseInspection(**{key: model.parameters[key] for key in model.model_fields_set}))
        if best.upper < seen.lower:
            yield "hiding the phase lowers the cost"
    rules = me.heuristics(model)
    rule = next(policy for key, policy in rules.items() if key.startswith(("best", "one action")))
    for label, policy in (("optimal policy", best.policy), ("rule", rule)):
        sharp, guided = me.evaluate(model, policy), me.evaluate(model, policy, "simulation", steps=steps)
        plain = me.evaluate(model, policy, "simulation", steps=steps, sharp=False)
        if sharp.interval[1] < best.lower or (policy is best.policy and sharp.interval[0] > best.upper):
            yield f"the {label} costs {sharp.interval}, against [{best.lower}, {best.upper}]"
        for sampled in (guided, plain) if not guided.notes else ():  # a note says that the run was too short
            if abs(sharp.cost - sampled.cost) > np.ptp(sampled.interval) + np.ptp(sharp.interval):
                yield f"the {label} costs {sharp.interval}, but {sampled.interval} in simulation"


def _methods_that_differ(model: me.FiniteModel) -> Iterator[str]:
    for discount, method in product((None, 0.9, 1 - 1e-9), METHODS):
        if method == "linear_programming" and model.n_states > 1000:
            continue  # too slow
        best = me.solve(model, discount=discount)
        try:
            with warnings.catch_warnings(action="ignore"):
                other = me.solve(model, method, discount=discount, max_iterations=200 if "modified" in method else None)
            lower, upper = other.lower, other.upper
        except me.NotConvergedError as error:
            lower, upper = error.lower, error.upper
        except ValueError:
            continue  # the method does not apply to this model
        if not (best.exact and lower <= best.upper and best.lower <= upper):
            yield f"{method} at the discount {discount} has [{lower}, {upper}], against {best.cost}"


if __name__ == "__main__":
    count, found = int(sys.argv[1]) if sys.argv[1:] else 30, 0
    for name, seed in product(NAMES, range(count)):
        for fault in faults(name, seed):
            found += 1
            print(f"{name}, seed {seed}: {fault}", flush=True)
    print(f"{found} faults in {count * len(NAMES)} models")
    sys.exit(bool(found))
