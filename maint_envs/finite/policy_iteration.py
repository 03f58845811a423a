"""Howard's policy iteration for semi-Markov models, with any number of closed classes.

It ends on every model: an action changes only for one that is surely better, and no policy is tried twice. If the
bounds are then still open, floats were not enough, and it goes on with more and more digits.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from scipy import sparse

from maint_envs.core.errors import TooLargeError
from maint_envs.core.progress import Progress
from maint_envs.core.solution import Iteration, out_of_iterations
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.improvement import Appraisal, predecessors
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.table import Table
from maint_envs.finite.valuation import DIGITS, Allowance, DecimalValuation, FloatValuation, Valuation
from maint_envs.finite.value_iteration import Sweeps

MAX_ITERATIONS = 10_000
SMALL = 3000  # states
SWEPT_ROUNDS, SWEEP_STEPS = 8, 25


def outcome_of(appraisal: Appraisal, history: list[Iteration]) -> Outcome:
    valuation = appraisal.valuation
    values = valuation.values
    if not valuation.table.discounted:
        values = values - values[valuation.behaviour.recurrent[-1]]
    return Outcome(appraisal.verdict, appraisal.actions, valuation.gain, values, history, advantage=appraisal.advantage)


def valuations() -> Iterator[Callable[[Behaviour], Valuation]]:
    """Ways to value a policy, each slower and sharper than the last. The later ones may raise TooLargeError."""
    allowance = Allowance()
    yield FloatValuation
    yield from (partial(DecimalValuation, digits=digits, allowance=allowance) for digits in DIGITS)


def policy_iteration(
    table: Table, progress: Progress, max_iterations: int = MAX_ITERATIONS, start: np.ndarray | None = None
) -> Outcome:
    actions = table.carried_out(np.zeros(table.n_states, int) if start is None else start)
    history: list[Iteration] = []
    links, best = cache(partial(predecessors, table)), None
    for value in valuations():
        try:
            found = _iterate(table, actions, value, links, progress, history, max_iterations)
        except TooLargeError:
            if best is None:
                raise
            break
        if best is None or _width(found) <= _width(best):
            best = found
        if best.verdict.exact:
            break
        actions = found.actions
    assert best is not None
    return outcome_of(best, history if history[-1] == best.bounds else [*history, best.bounds])


def _width(appraisal: Appraisal) -> float:
    return appraisal.verdict.upper - appraisal.verdict.lower


def _iterate(
    table: Table, actions: np.ndarray, value: Callable[[Behaviour], Valuation],
    links: Callable[[], sparse.csr_array | None], progress: Progress, history: list[Iteration], max_iterations: int,
) -> Appraisal:  # fmt: skip
    tried, best, changes = set(), None, np.inf
    while True:
        if len(history) >= max_iterations:
            raise out_of_iterations("policy iteration", history)
        tried.add(_key(actions))
        appraisal = Appraisal(value(Behaviour.of(table, actions)))
        history.append(appraisal.bounds)
        progress(*history[-1][:2])
        if not appraisal.improvable:
            return appraisal
        if best is None or _width(appraisal) <= _width(best):
            best = appraisal
        # A few changes in each round, again and again, are an improvement that creeps from state to state.
        creeping, changes = changes / 2 < appraisal.improvable < table.n_states / 10, appraisal.improvable
        if not creeping and len(history) <= SWEPT_ROUNDS and _worth_sweeping(appraisal):
            actions = _swept(appraisal, progress)
        else:
            actions = appraisal.improved(links() if creeping else None)
        if _key(actions) in tried and _key(actions := appraisal.improved()) in tried:
            return best


def _worth_sweeping(appraisal: Appraisal) -> bool:
    table, valuation = appraisal.table, appraisal.valuation
    precise = np.abs(valuation.values).max() * table.rounding < 1e-4 * abs(valuation.cost) * table.weight.min()
    return bool(
        table.n_states > SMALL and appraisal.improvable > table.n_states / 1000 and not valuation.spread and precise
    )


def _swept(appraisal: Appraisal, progress: Progress) -> np.ndarray:
    """The policy's values have the slow changes right, such as wear. A few sweeps then settle the fast ones."""
    sweeps = Sweeps(appraisal.table, progress, policy_sweeps=3)
    sweeps.values += appraisal.valuation.values - appraisal.valuation.values[appraisal.table.start]
    for _ in range(SWEEP_STEPS):
        sweeps.step()
    return sweeps.actions


def _key(actions: np.ndarray) -> bytes:
    return hashlib.sha256(actions.astype(np.int32).tobytes()).digest()
