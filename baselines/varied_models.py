"""The single machines on random parameters: python baselines/varied_models.py [N]

Each draw is solved by every method that applies, and the bounds must overlap. The optimal policy and a simple rule
are then scored without sampling and by simulation, which must agree.
"""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
from measuring import first_argument
from varied_parameters import NAMES, varied_model

import maint_envs as me
from maint_envs.core import Model, Policy

METHODS = ("policy_iteration", "linear_programming", "modified_policy_iteration", "control_limit", "regenerative")
DISCOUNTS = (None, 0.9, 1 - 1e-9)
MOST_STATES_FOR_LINEAR_PROGRAMMING = 1000
MOST_SWEEPS = 200


def bounds_by(method: str, model: me.FiniteModel, discount: float | None) -> tuple[float, float] | None:
    """None if the method does not apply to the model, or would be too slow."""
    if method == "linear_programming" and model.n_states > MOST_STATES_FOR_LINEAR_PROGRAMMING:
        return None
    max_iterations = MOST_SWEEPS if method == "modified_policy_iteration" else None
    try:
        with warnings.catch_warnings(action="ignore"):
            solution = me.solve(model, method, discount=discount, max_iterations=max_iterations)
    except me.NotConvergedError as error:
        return error.lower, error.upper
    except ValueError:
        return None
    return solution.lower, solution.upper


def faults_of_methods(model: me.FiniteModel) -> Iterator[str]:
    for discount in DISCOUNTS:
        best = me.solve(model, discount=discount)
        for method in METHODS:
            bounds = bounds_by(method, model, discount)
            if bounds is None:
                continue
            lower, upper = bounds
            if not (best.exact and lower <= best.upper and best.lower <= upper):
                yield f"{method} at the discount {discount} has [{lower}, {upper}], against {best.cost}"


def faults_of_hiding_the_phase(model: Model, best: me.Solution) -> Iterator[str]:
    given = {name: model.parameters[name] for name in model.model_fields_set}
    phase_seen = me.solve(me.PhaseInspection(**given))
    if best.upper < phase_seen.lower:
        yield "hiding the phase lowers the cost"


def faults_of_scores(label: str, policy: Policy, best: me.Solution, steps: int) -> Iterator[str]:
    known = me.evaluate(best.model, policy)
    beats_the_optimum = known.interval[1] < best.lower
    misses_the_optimum = policy is best.policy and known.interval[0] > best.upper
    if beats_the_optimum or misses_the_optimum:
        yield f"the {label} costs {known.interval}, against [{best.lower}, {best.upper}]"

    with_control_variate = me.evaluate(best.model, policy, "simulation", steps=steps)
    if with_control_variate.notes:  # the run was too short, and says so
        return
    plain = me.evaluate(best.model, policy, "simulation", steps=steps, control_variate=False)
    for simulated in (with_control_variate, plain):
        if abs(known.cost - simulated.cost) > np.ptp(simulated.interval) + np.ptp(known.interval):
            yield f"the {label} costs {known.interval}, but {simulated.interval} in simulation"


def faults(name: str, seed: int, steps: int = 1_000_000) -> Iterator[str]:
    model = varied_model(name, seed)
    best = me.solve(model)
    if isinstance(model, me.FiniteModel):
        yield from faults_of_methods(model)
    elif "stages" in model.parameters:
        yield from faults_of_hiding_the_phase(model, best)

    rules = me.heuristics(model)
    tuned_rule = next(rules[label] for label in rules if label.startswith(("best", "one action")))
    yield from faults_of_scores("optimal policy", best.policy, best, steps)
    yield from faults_of_scores("rule", tuned_rule, best, steps)


def main(seeds: int) -> None:
    fault_count = 0
    for name, seed in product(NAMES, range(seeds)):
        for fault in faults(name, seed):
            fault_count += 1
            print(f"{name}, seed {seed}: {fault}", flush=True)
    print(f"{fault_count} faults in {seeds * len(NAMES)} models")
    if fault_count:
        raise SystemExit(1)


if __name__ == "__main__":
    main(seeds=first_argument(30))
