"""The exact cost of a policy on a finite model.

Each objective is a sum over state-action pairs of the pair's cost times its *usage*: visits per unit of time for the
long-run cost, and expected discounted visits otherwise. So one linear solve gives the cost and all its parts.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from maint_envs.core.actor import Actor
from maint_envs.core.errors import TooLargeError
from maint_envs.core.family import Objective
from maint_envs.core.score import Score
from maint_envs.finite.chain import Chain, LinearSystem, identity_minus, reachable
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.table import Table

MAX_TRANSITIONS = 250_000_000


class Behaviour:
    """A policy on a table, as the pairs that it uses and the chance of each in its state."""

    def __init__(self, table: Table, answer: np.ndarray) -> None:
        self.table = table
        if answer.ndim == 1:
            self.states, self.actions, self.chances = np.arange(len(answer)), answer, np.ones(len(answer))
        else:
            self.states, self.actions = np.nonzero(answer)
            self.chances = answer[self.states, self.actions]

    def of_pairs(self, by_pair: np.ndarray) -> np.ndarray:
        return np.broadcast_to(by_pair, self.table.cost.shape)[self.actions, self.states]

    def by_state(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self.states, amounts, self.table.n_states)

    @cached_property
    def moves(self) -> sparse.csr_array:
        """[state, next state], times the expected discount factor where there is one."""
        table = self.table
        entries = np.diff(table.rows.indptr)[self.of_pairs(table.after) % table.rows.shape[0]].sum(dtype=np.int64)
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(f"this policy has {entries:,} transitions; exact scoring takes {MAX_TRANSITIONS:,}")
        moves = table.transitions(self.states, self.actions)
        if len(self.states) == table.n_states and not table.discounted:
            return moves
        shares = self.chances * (1 - self.of_pairs(table.weight) * table.discounted)
        pairs = np.arange(len(shares), dtype=np.int32)
        return sparse.csr_array((shares, (self.states.astype(np.int32), pairs))) @ moves

    @cached_property
    def reached(self) -> np.ndarray:
        return reachable(self.moves, self.table.start)

    @cached_property
    def _start(self) -> int:
        return int(np.searchsorted(self.reached, self.table.start))

    @property
    def _moves_reached(self) -> sparse.csr_array:
        return self.moves if len(self.reached) == self.table.n_states else self.moves[self.reached][:, self.reached]

    @cached_property
    def _chain(self) -> Chain:
        durations = self.by_state(self.chances * self.of_pairs(self.table.weight))
        return Chain(self._moves_reached, durations[self.reached])

    def _on_pairs(self, by_reached_state: np.ndarray) -> np.ndarray:
        by_state = np.zeros(self.table.n_states)
        by_state[self.reached] = by_reached_state
        return by_state[self.states] * self.chances

    def visit_rates(self) -> np.ndarray:
        return self._on_pairs(self._chain.visit_rates(self._start))

    def passing_visits(self) -> np.ndarray:
        return self._on_pairs(self._chain.passing_visits(self._start))

    def discounted_visits(self) -> np.ndarray:
        first = (self.reached == self.table.start).astype(float)
        return self._on_pairs(LinearSystem(identity_minus(self._moves_reached)).solve(first, transposed=True))

    @property
    def regenerates(self) -> bool:
        return self._chain.regenerates_at(self._start)


def score(model: FiniteModel, actor: Actor, objective: Objective) -> Score:
    discount, horizon = objective
    table = model.factors.table(discount)
    if horizon is not None:
        return _exact(*_totals(model, table, *_horizon_usage(table, actor, horizon))[:2])
    behaviour = Behaviour(table, actor.ask_states())
    usage = behaviour.discounted_visits() if table.discounted else behaviour.visit_rates()
    cost, components, counts = _totals(model, table, behaviour.states, behaviour.actions, usage)
    if table.discounted:
        return _exact(cost, components)
    visits = behaviour.by_state(usage)
    if behaviour.regenerates and visits[table.start] > 0:
        counts |= {"cycle_time": float(1 / visits[table.start]), "cycle_cost": float(cost / visits[table.start])}
    time_shares = behaviour.by_state(usage * behaviour.of_pairs(table.weight))
    return _exact(cost, components, stationary_distribution=time_shares, visit_rates=visits, **counts)


def _horizon_usage(table: Table, actor: Actor, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    usage, here = np.zeros(table.cost.shape), np.zeros(table.n_states)
    here[table.start] = 1
    for step in range(horizon):
        if step == 0 or actor.takes_step:
            behaviour = Behaviour(table, actor.ask_states(step))
        usage[behaviour.actions, behaviour.states] += here[behaviour.states] * behaviour.chances
        here = here @ behaviour.moves
    actions, states = np.nonzero(usage)
    return states, actions, usage[actions, states]


def _totals(
    model: FiniteModel, table: Table, states: np.ndarray, actions: np.ndarray, usage: np.ndarray
) -> tuple[float, dict[str, float], dict[str, float]]:
    used = np.flatnonzero(usage)
    states, actions, usage = states[used], actions[used], usage[used]
    costs, counts = (
        {name: float(usage @ amounts) for name, amounts in group.items()}
        for group in model.factors.measures(model.coordinates(states), actions)
    )
    return float(usage @ table.cost[actions, states]), costs, counts


def _exact(cost: float, components: dict[str, float], **more: Any) -> Score:
    return Score(cost=cost, method="exact", interval=(cost, cost), components=components, **more)
