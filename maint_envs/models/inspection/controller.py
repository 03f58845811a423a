"""StageInspection: a policy close to the optimum, with a proven bound on its cost.

A controller has nodes, each with a stage, an interval, and a next node for each stage that may be seen. Its values by
node and phase solve one linear system. The nodes come from the solver for all models with hidden parts. The policy
then takes, at any belief, the interval of the node whose value is least there. That never costs more than the
controller does, so the controller's cost is an upper bound.

    v(node, i) = cost(i, t) - g * time(i, t) + sum over j of P_ij(t) v(next node for the stage of j, j)
"""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.core.solution import OWN, Request
from maint_envs.mdp.hidden.imitation import memoryless
from maint_envs.mdp.hidden.objective import problem_for
from maint_envs.mdp.hidden.pomdp import Pomdp, Situations, pomdp_of
from maint_envs.mdp.hidden.solver import bracket_of
from maint_envs.mdp.linear import LinearSystem, without_diagonal
from maint_envs.mdp.table import Start, table_of_pairs
from maint_envs.models.inspection.improvement import best_per_stage
from maint_envs.models.inspection.model import COST, RENEWALS, TIME, excess
from maint_envs.models.inspection.observed import StageInspection

INTERVALS_PER_DOUBLING = (4, 32, 256)
MENU_EFFORT = 0.25
GRID_EFFORT = 0.1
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


class Found(NamedTuple):
    """Holds a controller, and a lower bound on the cost of any policy that keeps to the intervals which were tried."""

    controller: Controller
    lower: float


@lru_cache(maxsize=16)
def search_controller(model: StageInspection) -> Found:
    """Search on the menu. Other intervals come from ever finer grids, each near those that the last one led to."""
    if not model.continuous:
        return _search_on(model, model.menu, MENU_EFFORT)
    coarsest = INTERVALS_PER_DOUBLING[0]
    best = _search_on(model, model.choices(coarsest), GRID_EFFORT)
    for coarse, fine in pairwise(INTERVALS_PER_DOUBLING):
        grid = model.choices(fine)[1:-1, None]
        used = best.controller.intervals
        is_near = ((used <= grid * 2 ** (1 / coarse)) & (grid <= used * 2 ** (1 / coarse))).any(axis=1)
        found = _search_on(model, np.concatenate([[0, np.inf], used, grid[is_near, 0]]), GRID_EFFORT)
        best = min(best, found, key=lambda each: each.controller.cost)
    return best


def _search_on(model: StageInspection, wanted: np.ndarray, effort: float) -> Found:
    """Solve it as any model with hidden parts, with these intervals as its actions."""
    intervals = np.unique(_as_carried_out(model, wanted))
    pomdp, situations = _pomdp_on(model, intervals)
    problem = problem_for(pomdp, OWN)
    by_stage = np.searchsorted(intervals, _as_carried_out(model, best_per_stage(model).intervals))
    first_nodes = memoryless(problem, np.append(by_stage, by_stage[0]).clip(max=len(intervals) - 1))
    bracket = bracket_of(problem, [first_nodes], Request(effort=effort))

    # The node of a new system takes the place of that before the start.
    nodes = bracket.values.nodes
    kept = np.append(nodes.links[0, 0], np.arange(1, len(nodes.actions)))
    stages = np.argsort(situations.of_seen[:-1])[nodes.situations[kept]]
    next_nodes = np.zeros((len(kept), model.n_stages + 1), int)
    for number, node in enumerate(kept):
        choice = nodes.situations[node] * len(intervals) + nodes.actions[node]
        seen = pomdp.branch_seen[pomdp.first_branch[choice] : pomdp.first_branch[choice + 1]]
        next_nodes[number, seen] = nodes.links[node, : len(seen)]
    return Found(_evaluate(model, stages, intervals[nodes.actions[kept]], next_nodes), bracket.bounds.lower)


def _pomdp_on(model: StageInspection, intervals: np.ndarray) -> tuple[Pomdp, Situations]:
    """The stage is seen and the phase is hidden. A last state is phase 0, as it is known to be after a renewal."""
    count = model.n_phases
    totals, found = model.expect(np.eye(count), intervals[:, None])  # [interval, phase, ...]
    rows = sparse.csr_array(np.dstack([found, totals[..., RENEWALS]]).reshape(-1, count + 1))
    phases = np.append(np.arange(count), 0)
    actions = np.tile(np.arange(len(intervals)), (count + 1, 1))
    cost, time = (totals[:, phases, kind].T for kind in (COST, TIME))
    table = table_of_pairs(cost, time, actions * count + phases[:, None], rows, actions, Start.at(count))
    return pomdp_of(table, np.append(model.stage_of, model.n_stages), phases)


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
