"""StageInspection: a policy close to the optimum, with a proven bound on its cost.

A controller has nodes, each with a stage, an interval, and a next node for each stage that may be seen. Its values by
node and phase solve one linear system. Each node stands for a belief that good policies meet, and is improved for
that belief (point-based policy iteration). The policy then takes, at any belief, the interval of the node whose value
is least there. That never costs more than the controller does, so the controller's cost is an upper bound.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.families.inspection.model import COST, RENEWALS, TIME
from maint_envs.families.inspection.observed import StageInspection
from maint_envs.families.inspection.per_stage import best_per_stage
from maint_envs.families.inspection.phase_improvement import excess
from maint_envs.finite.linear import LinearSystem, without_diagonal

BELIEFS = 400  # in a stage
ROUNDS, IMPROVEMENTS = 3, 12
WALKS, STEPS = 600, 60


@dataclass(frozen=True, eq=False)
class Controller:
    """Arrays are by node. Node 0 is that of a new system."""

    model: StageInspection
    stages: np.ndarray
    intervals: np.ndarray
    values: np.ndarray = field(repr=False)
    """[node, phase]: the cost up to the next renewal, less `cost` for each unit of time."""
    cost: float

    def best_nodes(self, beliefs: np.ndarray) -> np.ndarray:
        fitting = self.model.stage_of[beliefs.argmax(axis=-1)][..., None] == self.stages
        return np.where(fitting, beliefs @ self.values.T, np.inf).argmin(axis=-1)

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        beliefs = self.model.beliefs_in(observations)
        rows = beliefs.reshape(-1, self.model.n_phases)
        nodes = np.concatenate([self.best_nodes(part) for part in np.array_split(rows, 1 + len(rows) // 2048)])
        return self.model.actions_for(self.intervals[nodes.reshape(beliefs.shape[:-1])])


@lru_cache(maxsize=16)
def best_controller(model: StageInspection) -> Controller:
    stages, generator = np.arange(model.n_stages), np.random.default_rng(0)
    best = _valued(model, stages, _as_carried_out(model, best_per_stage(model)[1]), np.tile(stages, (len(stages), 1)))
    choices = np.unique(_as_carried_out(model, model.choices(per_doubling=32)))
    steps = model.expect(np.eye(model.n_phases), choices[:, None])
    for _ in range(ROUNDS):
        beliefs, present = _beliefs_met(best, generator), best
        for _ in range(IMPROVEMENTS):
            before, present = present, _improved(present, beliefs, choices, *steps)
            best = min(best, present, key=lambda each: each.cost)
            if abs(present.cost - before.cost) <= 1e-7 * before.cost:
                break
    return best


def _as_carried_out(model: StageInspection, intervals: np.ndarray) -> np.ndarray:
    return model.intervals_of(model.actions_for(intervals))


def _valued(model: StageInspection, stages: np.ndarray, intervals: np.ndarray, following: np.ndarray) -> Controller:
    node, phase = np.nonzero(model.in_stage[stages])
    number = np.zeros((len(stages), model.n_phases), int)
    number[node, phase] = np.arange(len(node))
    totals, found = model.expect(np.eye(model.n_phases)[phase], intervals[node])
    row, later = np.nonzero(found)
    column = number[following[node[row], model.stage_of[later]], later]
    moves = without_diagonal(sparse.csr_array((found[row, later], (row, column)), shape=(len(node),) * 2))
    system = LinearSystem(moves, totals[:, RENEWALS].copy(), phase)
    cost, time = (system.solve(totals[:, column].copy()) for column in (COST, TIME))
    values = np.zeros(number.shape)
    values[node, phase] = cost - cost[0] / time[0] * time
    return Controller(model, stages, intervals, values, float(cost[0] / time[0]))


def _beliefs_met(controller: Controller, generator: np.random.Generator) -> np.ndarray:
    """Each stage's first phase, then beliefs met with intervals near the controller's, and those of each age."""
    model = controller.model
    first = np.eye(model.n_phases)[model.first_phases]
    beliefs, met = np.tile(first[0], (WALKS, 1)), [np.eye(model.n_phases)]
    for _ in range(STEPS):
        intervals = controller.intervals[controller.best_nodes(beliefs)] * generator.lognormal(0, 0.1, WALKS)
        found = model.move(beliefs, _as_carried_out(model, intervals)) * (intervals > 0)[:, None]
        stage = ((found @ model.in_stage.T).cumsum(axis=1) <= generator.random((WALKS, 1))).sum(axis=1)
        found = np.where((stage < model.n_stages)[:, None], found * (model.stage_of == stage[:, None]), first[0])
        beliefs = found / found.sum(axis=1, keepdims=True)
        met.append(beliefs)
    distinct = np.unique(np.vstack(met).round(3), axis=0)
    distinct = generator.permutation(distinct / distinct.sum(axis=1, keepdims=True))
    chosen = [first]
    for stage in np.flatnonzero(model.in_stage.sum(axis=1) > 1):
        ages = model.stage_means[stage] * np.geomspace(0.01, 5, BELIEFS // 8)
        chosen += [
            distinct[model.stage_of[distinct.argmax(axis=1)] == stage][:BELIEFS],
            model.beliefs_at(int(stage), ages),
        ]
    return np.vstack(chosen)


def _improved(
    old: Controller, beliefs: np.ndarray, choices: np.ndarray, totals: np.ndarray, found: np.ndarray
) -> Controller:
    """`totals` and `found` are by choice and phase."""
    model, stages = old.model, old.model.stage_of[beliefs.argmax(axis=1)]
    by_stage = [np.unique(old.values[old.stages == stage], axis=0) for stage in range(model.n_stages)]

    def worth(choice: np.ndarray) -> np.ndarray:
        """Of each belief's own choice, when the old controller's best nodes follow."""
        seen = np.einsum("bp,bpq->bq", beliefs, found[choice])
        ahead = sum(
            (seen[:, own] @ each[:, own].T).min(axis=1) for own, each in zip(model.in_stage, by_stage, strict=True)
        )
        return np.einsum("bp,bp->b", beliefs, excess(totals, old.cost)[choice]) + ahead

    # On a fine grid, every sixteenth interval is tried first, and then the neighbours of the best.
    stride, last = 16 if model.continuous else 1, len(choices) - 1
    trials = np.tile(np.union1d(np.arange(1, last, stride), [0, last])[:, None], len(beliefs))
    for offsets in (np.arange(1 - stride, stride), np.zeros(1, int)):
        best = trials[np.argmin([worth(trial) for trial in trials], axis=0), np.arange(len(beliefs))]
        trials = np.clip(best + offsets[:, None], 0, last)
    # The new nodes' values, with the old ones after them, say which new node is to follow.
    seen = np.einsum("bp,bpq->bq", beliefs, found[best])
    ahead = sum(each[(seen * own @ each.T).argmin(axis=1)] for own, each in zip(model.in_stage, by_stage, strict=True))
    fresh = (excess(totals, old.cost)[best] + np.einsum("bpq,bq->bp", found[best], ahead)) * model.in_stage[stages]
    following = [np.where(stages == stage, seen @ fresh.T, np.inf).argmin(axis=1) for stage in range(model.n_stages)]
    return _valued(model, stages, choices[best], np.transpose(following))
