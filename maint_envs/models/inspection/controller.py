"""StageInspection: a policy close to the optimum, with a proven bound on its cost.

A controller has nodes, each with a stage, an interval, and a next node for each stage that may be seen. Its values by
node and phase solve one linear system. Each node stands for a belief that good policies meet, and is improved for
that belief (point-based policy iteration). The policy then takes, at any belief, the interval of the node whose value
is least there. That never costs more than the controller does, so the controller's cost is an upper bound.

    v(node, i) = cost(i, t) - g * time(i, t) + sum over j of P_ij(t) v(next node for the stage of j, j)
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.mdp.linear import LinearSystem, without_diagonal
from maint_envs.models.inspection.improvement import best_per_stage
from maint_envs.models.inspection.model import COST, RENEWALS, TIME, excess
from maint_envs.models.inspection.observed import StageInspection

BELIEFS_PER_STAGE = 400
ROUNDS = 3
IMPROVEMENTS = 12
WALKS = 600
WALK_STEPS = 60
COARSE_STRIDE = 16
BATCH = 2048


@dataclass(frozen=True, eq=False)
class Controller:
    """Holds a policy as arrays by node. Node 0 is that of a new system."""

    model: StageInspection
    stages: np.ndarray
    intervals: np.ndarray
    values: np.ndarray = field(repr=False)
    """[node, phase]: the cost up to the next renewal, less `cost` for each unit of time."""
    cost: float
    error: float = 0.0
    """How far off `cost` may be, by the residuals of the linear system."""

    def best_nodes(self, beliefs: np.ndarray) -> np.ndarray:
        in_same_stage = _stages_of(self.model, beliefs)[..., None] == self.stages
        return np.where(in_same_stage, beliefs @ self.values.T, np.inf).argmin(axis=-1)

    def alpha_vectors(self) -> list[np.ndarray]:
        """Return, for each stage, the distinct rows of `values`."""
        return [np.unique(self.values[self.stages == stage], axis=0) for stage in range(self.model.n_stages)]

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        beliefs = self.model.beliefs_in(observations)
        rows = beliefs.reshape(-1, self.model.n_phases)
        batches = np.array_split(rows, 1 + len(rows) // BATCH)
        nodes = np.concatenate([self.best_nodes(batch) for batch in batches])
        return self.model.actions_for(self.intervals[nodes.reshape(beliefs.shape[:-1])])


class _Choices(NamedTuple):
    """The intervals that a node may have, and what `model.expect` says of each from each phase."""

    intervals: np.ndarray
    totals: np.ndarray
    found: np.ndarray


@lru_cache(maxsize=16)
def best_controller(model: StageInspection) -> Controller:
    """Improve a controller that starts with a node for each stage."""
    stages = np.arange(model.n_stages)
    first_intervals = _as_carried_out(model, best_per_stage(model).intervals)
    best = _evaluate(model, stages, first_intervals, next_nodes=np.tile(stages, (len(stages), 1)))

    intervals = np.unique(_as_carried_out(model, model.choices(per_doubling=32)))
    choices = _Choices(intervals, *model.expect(np.eye(model.n_phases), intervals[:, None]))
    rng = np.random.default_rng(0)
    for _ in range(ROUNDS):
        beliefs = _node_beliefs(best, rng)
        present = best
        for _ in range(IMPROVEMENTS):
            cost_before = present.cost
            present = _improve(present, beliefs, choices)
            if present.cost < best.cost:
                best = present
            if abs(present.cost - cost_before) <= 1e-7 * cost_before:
                break
    return best


def _as_carried_out(model: StageInspection, intervals: np.ndarray) -> np.ndarray:
    return model.intervals_of(model.actions_for(intervals))


def _stages_of(model: StageInspection, beliefs: np.ndarray) -> np.ndarray:
    return model.stage_of[beliefs.argmax(axis=-1)]


def _evaluate(model: StageInspection, stages: np.ndarray, intervals: np.ndarray, next_nodes: np.ndarray) -> Controller:
    """Value a controller.

    `next_nodes` is [node, stage seen]. The chain has a state for each node and phase of its stage.
    """
    node, phase = np.nonzero(model.in_stage[stages])
    state_of = np.zeros((len(stages), model.n_phases), int)
    state_of[node, phase] = np.arange(len(node))

    totals, found = model.expect(np.eye(model.n_phases)[phase], intervals[node])
    state, next_phase = np.nonzero(found)
    next_state = state_of[next_nodes[node[state], model.stage_of[next_phase]], next_phase]
    transitions = sparse.csr_array((found[state, next_phase], (state, next_state)), shape=(len(node), len(node)))
    moves = without_diagonal(transitions)

    system = LinearSystem(moves, totals[:, RENEWALS].copy(), phase)
    cost = system.solve(totals[:, COST].copy())
    time = system.solve(totals[:, TIME].copy())
    rate = float(cost[0] / time[0])
    relative_values = cost - rate * time
    values = np.zeros(state_of.shape)
    values[node, phase] = relative_values

    # Each step of a cycle adds its residual, and a step takes some time unless it ends the cycle.
    leaving = moves.sum(axis=1) + totals[:, RENEWALS]
    residuals = excess(totals, rate) + moves @ relative_values - leaving * relative_values
    shortest_step = totals[:, TIME].min(where=totals[:, TIME] > 0, initial=np.inf)
    steps_per_time = 1 / shortest_step + 1 / time[0]
    return Controller(model, stages, intervals, values, rate, error=float(np.abs(residuals).max() * steps_per_time))


def _node_beliefs(controller: Controller, rng: np.random.Generator) -> np.ndarray:
    """Return each stage's first phase, then beliefs met with intervals near the controller's, and those of each age."""
    model = controller.model
    distinct = np.unique(_visited_beliefs(controller, rng).round(3), axis=0)
    distinct = rng.permutation(distinct / distinct.sum(axis=1, keepdims=True))

    chosen = [np.eye(model.n_phases)[model.first_phases]]
    for stage in range(model.n_stages):
        if model.in_stage[stage].sum() > 1:
            ages = model.stage_means[stage] * np.geomspace(0.01, 5, BELIEFS_PER_STAGE // 8)
            chosen.append(distinct[_stages_of(model, distinct) == stage][:BELIEFS_PER_STAGE])
            chosen.append(model.beliefs_at(stage, ages))
    return np.vstack(chosen)


def _visited_beliefs(controller: Controller, rng: np.random.Generator) -> np.ndarray:
    """Return the beliefs met on random walks from a new system."""
    model = controller.model
    new = np.eye(model.n_phases)[0]
    beliefs = np.tile(new, (WALKS, 1))
    visited = [np.eye(model.n_phases)]
    for _ in range(WALK_STEPS):
        intervals = controller.intervals[controller.best_nodes(beliefs)] * rng.lognormal(0, 0.1, WALKS)
        found = model.move(beliefs, _as_carried_out(model, intervals)) * (intervals > 0)[:, None]
        stage_seen = ((found @ model.in_stage.T).cumsum(axis=1) <= rng.random((WALKS, 1))).sum(axis=1)
        is_renewed = stage_seen == model.n_stages
        weights = np.where(is_renewed[:, None], new, found * (model.stage_of == stage_seen[:, None]))
        beliefs = weights / weights.sum(axis=1, keepdims=True)
        visited.append(beliefs)
    return np.vstack(visited)


def _improve(old: Controller, beliefs: np.ndarray, choices: _Choices) -> Controller:
    """Return a controller with a node for each belief."""
    model = old.model
    stages = _stages_of(model, beliefs)
    old_vectors = old.alpha_vectors()
    step_excess = excess(choices.totals, old.cost)

    def q_values(choice: np.ndarray) -> np.ndarray:
        """Return the values of each belief's own choice, when the old controller's best nodes follow."""
        found = np.einsum("bp,bpq->bq", beliefs, choices.found[choice])
        next_values = np.zeros(len(beliefs))
        for own, vectors in zip(model.in_stage, old_vectors, strict=True):
            next_values += (found[:, own] @ vectors[:, own].T).min(axis=1)
        return np.einsum("bp,bp->b", beliefs, step_excess[choice]) + next_values

    def best_of(trials: np.ndarray) -> np.ndarray:
        """Choose the best of the `trials`, which are [trial, belief]."""
        return trials[np.argmin([q_values(trial) for trial in trials], axis=0), np.arange(len(beliefs))]

    # On a fine grid, a few of the intervals are tried first, and then the neighbours of the best.
    stride = COARSE_STRIDE if model.continuous else 1
    last = len(choices.intervals) - 1
    coarse = np.union1d(np.arange(1, last, stride), [0, last])
    best = best_of(np.tile(coarse[:, None], len(beliefs)))
    best = best_of(np.clip(best + np.arange(1 - stride, stride)[:, None], 0, last))

    # The new nodes' values, with the old ones after them, say which new node is to follow.
    found = np.einsum("bp,bpq->bq", beliefs, choices.found[best])
    next_values = np.zeros(beliefs.shape)
    for own, vectors in zip(model.in_stage, old_vectors, strict=True):
        next_values += vectors[((found * own) @ vectors.T).argmin(axis=1)]
    new_values = (step_excess[best] + np.einsum("bpq,bq->bp", choices.found[best], next_values)) * model.in_stage[
        stages
    ]
    worth = found @ new_values.T  # [node, next node]
    next_nodes = [np.where(stages == stage, worth, np.inf).argmin(axis=1) for stage in range(model.n_stages)]
    return _evaluate(model, stages, choices.intervals[best], np.transpose(next_nodes))
