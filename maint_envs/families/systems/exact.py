"""The optimum of a system whose conditions are seen."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.errors import TooLargeError, about
from maint_envs.core.family import TOLERANCE, Request
from maint_envs.core.solution import Iteration, Solution, out_of_iterations
from maint_envs.core.verdict import Verdict, verdict
from maint_envs.families.systems.backups import Backup, SureBackup, condition_axes
from maint_envs.families.systems.chain import AfterWear, PolicyChain, listed_table
from maint_envs.families.systems.iteration import SLOW, Iterate
from maint_envs.families.systems.model import SeenSystem
from maint_envs.finite.horizon import LONG_HORIZON, ROUNDING_ONLY
from maint_envs.finite.policy_iteration import policy_iteration

MAX_BYTES = 10 * 2**30
MAX_WORK = 2 * 10**10  # states x sets in a sweep, where each set must be tried
SWEEPS, MOST_SWEEPS, MOST_POLICIES = 400, 3000, 40


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemSolution(Solution):
    model: SeenSystem
    values: np.ndarray = field(repr=False)
    codes: np.ndarray = field(repr=False)
    """[step, state]: bit i is set where component i is repaired."""

    @cached_property
    def actions(self) -> np.ndarray:
        return self.model.actions_for(_bits(self.model, self.codes[0]))


def _bits(model: SeenSystem, codes: np.ndarray) -> np.ndarray:
    return codes[..., None] >> np.arange(len(model.units), dtype=codes.dtype) & 1


def act_by_codes(
    model: SeenSystem, codes: np.ndarray, observations: ArrayLike, step: int | np.ndarray = 0
) -> np.ndarray:
    return model.actions_for(_bits(model, codes[step if len(codes) > 1 else 0, model.states_of(observations)]))


def _code_type(model: SeenSystem) -> type:
    return np.uint16 if len(model.units) <= 16 else np.uint32


def check_size(model: SeenSystem) -> None:
    sure, states = SureBackup.applies(model), model.n_states
    layers = SureBackup.layer_count(model) if sure else 2
    needed = states * (8 + layers * (8 + np.dtype(_code_type(model)).itemsize))
    if needed > MAX_BYTES:
        cause = (
            f"solving it would need {about(needed // 2**30 + 1)} GB of memory, and the limit is {MAX_BYTES // 2**30} GB"
        )
    elif not sure and states * model.set_count > MAX_WORK:
        cause = (
            f"each of {model.set_count:,} sets of repairs must be tried in each, and the limit is {MAX_WORK:,} in all"
        )
    else:
        return
    raise TooLargeError(f"this system has {about(states)} states; {cause}. It can still be simulated and trained on")


def backup_for(model: SeenSystem, discount: float | None) -> Backup:
    check_size(model)
    return (SureBackup if SureBackup.applies(model) else Backup)(model, condition_axes(model), discount)


def solve_exactly(model: SeenSystem, request: Request) -> SystemSolution:
    discount, horizon = request.objective
    request.require_method(model, "value_iteration" if horizon is None else "backward_induction")
    backup = backup_for(model, discount)
    codes: np.ndarray = np.zeros((horizon or 1, model.n_states), _code_type(model))
    if horizon is None:
        found, values, history, cause = _endless(model, backup, request, codes[0])
    else:
        values, rounding = np.zeros(model.n_states), 0.0
        for step in reversed(range(horizon)):
            request.progress.check()
            rounding += backup.move(values, backup.ahead(values, codes[step])).rounding
        found, cause = horizon_bounds(backup.at_start(values), rounding), LONG_HORIZON
        history = [Iteration(found.lower, found.upper, found.cost)]
    notes = found.notes("the optimum", cause)
    return SystemSolution(
        model=model, **found._asdict(), method="backward_induction" if horizon else "value_iteration", notes=notes,
        cautions=notes, history=tuple(history), values=values, codes=codes, policy=partial(act_by_codes, model, codes),
    )  # fmt: skip


def horizon_bounds(cost: float, rounding: float) -> Verdict:
    return verdict(cost, cost - rounding, cost + rounding, abs(cost), ROUNDING_ONLY)


def _endless(
    model: SeenSystem, backup: Backup, request: Request, codes: np.ndarray
) -> tuple[Verdict, np.ndarray, list[Iteration], str]:
    discount, tolerance = request.objective.discount, request.tolerance * (request.tolerance > TOLERANCE)
    iterate = Iterate(backup, discount, request.progress)
    closed = iterate.run(
        backup.ahead, request.max_iterations or SWEEPS, tolerance, patient=bool(request.max_iterations)
    )
    if not closed and request.max_iterations:
        raise out_of_iterations("value iteration", iterate.history, "leave out max_iterations")
    if not (iterate.verdict.exact or iterate.width <= tolerance) and (listed := listed_table(model, discount)):
        found = policy_iteration(listed[0], request.progress)
        codes[:] = listed[1][found.actions[:-1]] @ (1 << np.arange(len(model.units)))
        return found.verdict, found.values[:-1], [*iterate.history, found.history[-1]], found.cause
    if not closed:
        _by_policies(model, iterate, discount, tolerance, codes)
    greedy = partial(backup.ahead, codes=codes)
    iterate.sweep(greedy, step=0.0)
    if iterate.width > max(1e-3 * abs(iterate.verdict.cost), 2 * tolerance) and not closed:
        raise out_of_iterations(
            "value iteration", iterate.history, f"{SLOW}; a discount further below 1 closes them faster"
        )
    cause = (
        "it stops at the tolerance"
        if iterate.width <= tolerance
        else "rounding stops the sweeps"
        if iterate.closed()
        else SLOW
    )
    return iterate.verdict, iterate.totals(), iterate.history, cause


def _by_policies(
    model: SeenSystem, iterate: Iterate, discount: float | None, tolerance: float, codes: np.ndarray
) -> None:
    """Policy iteration, with each policy valued by Krylov iteration. Sweeps go on from the best values found."""
    wear, best, before = AfterWear(model, discount), (np.inf, iterate.values), np.zeros(0)
    for _ in range(MOST_POLICIES):
        iterate.sweep(partial(iterate.backup.ahead, codes=codes), step=0.0)
        best = min(best, (iterate.width, iterate.values), key=lambda each: each[0])
        if iterate.closed(tolerance) or np.array_equal(codes, before):
            break
        before = codes.copy()
        iterate.values = PolicyChain(model, wear, lambda states: model.actions_for(_bits(model, codes[states]))).solved(
            iterate.values
        )
    iterate.values = best[1]
    iterate.run(iterate.backup.ahead, MOST_SWEEPS, tolerance)
