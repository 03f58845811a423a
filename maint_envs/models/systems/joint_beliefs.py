"""InspectedSystem as one model with a hidden joint condition, for the solver of all such models.

That proves both bounds, and serves any number of conditions. Its beliefs are over the product of the units'
conditions, so it takes few units.
"""

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.core.advice import ActionCosts, SolveLater, Today, require_own_period
from maint_envs.core.simulation_support import ControlVariate, Steps
from maint_envs.core.solution import Objective, Request, Solution
from maint_envs.mdp.hidden.imitation import memoryless
from maint_envs.mdp.hidden.objective import problem_for
from maint_envs.mdp.hidden.pomdp import Pomdp, pomdp_of_outcomes
from maint_envs.mdp.hidden.solver import METHOD, bracket_of
from maint_envs.mdp.hidden.values import BeliefValues
from maint_envs.models.systems.bellman import ProductBackup, condition_axes
from maint_envs.models.systems.components import LEAVE, VERBS
from maint_envs.models.systems.model import InspectedSystem

MOST_UNITS = 2  # from three on, beliefs by unit give the narrower bracket
MOST_TRANSITIONS = 2_000_000


def suits(model: InspectedSystem) -> bool:
    count = len(model.units)
    if count > MOST_UNITS:
        return False
    by_unit = [sum(_outcomes_of(model, unit, entry).nnz for entry in range(model.choices)) for unit in range(count)]
    return math.prod(by_unit) <= MOST_TRANSITIONS


def _outcomes_of(model: InspectedSystem, unit: int, entry: int) -> sparse.csr_array:
    """Return [condition, signal * conditions + next condition], the probabilities."""
    size = model.sizes[unit]
    moves = sparse.csr_array(model.tables.moves[unit, entry, :size, :size])
    signals = model.signals[unit, entry, :, :size]
    return sparse.hstack([moves @ sparse.diags_array(likelihood) for likelihood in signals], format="csr")


def _joint_outcomes(model: InspectedSystem, entries: np.ndarray) -> sparse.csr_array:
    """Return [joint condition, joint signal * joint conditions + next one]. The first unit runs slowest."""
    units = range(len(model.units))
    product = sparse.coo_array(reduce(sparse.kron, [_outcomes_of(model, unit, entries[unit]) for unit in units]))
    product.eliminate_zeros()
    signals = [model.signals.shape[2]] * len(units)
    digits = np.unravel_index(product.col, np.column_stack([signals, model.sizes]).ravel())
    columns = np.ravel_multi_index((*digits[::2], *digits[1::2]), (*signals, *model.sizes))
    return sparse.csr_array((product.data, (product.row, columns)), shape=product.shape)


def _pomdp_of(model: InspectedSystem, sets: np.ndarray) -> Pomdp:
    conditions = np.indices(model.sizes.tolist()).reshape(len(model.units), -1)
    units = np.arange(len(model.units))[:, None]
    by_state = ProductBackup(model, condition_axes(model), None).costs_by_state()
    running = by_state.reshape(model.sizes.tolist(), order="F").ravel()
    costs = [
        running
        + model.tables.prices[units, entries[:, None], conditions].sum(axis=0)
        + model.setup_cost * entries.any()
        for entries in sets
    ]
    outcomes = sparse.vstack([_joint_outcomes(model, entries) for entries in sets], format="csr")
    return pomdp_of_outcomes(outcomes, np.column_stack(costs), _joint(model, model.tables.start[None])[0])


def _joint(model: InspectedSystem, beliefs: np.ndarray) -> np.ndarray:
    """Return [row, joint condition], from [row, unit, condition]."""
    joint = np.ones((len(beliefs), 1))
    for unit, size in enumerate(model.sizes):
        joint = (joint[:, :, None] * beliefs[:, None, unit, :size]).reshape(len(beliefs), -1)
    return joint


@dataclass(frozen=True, eq=False)
class JointPolicy:
    """Takes the set of entries whose value is least at the joint belief."""

    model: InspectedSystem
    sets: np.ndarray = field(repr=False)
    """[action, unit]"""
    values: BeliefValues = field(repr=False)

    def __call__(self, observations: ArrayLike, step: int = 0) -> np.ndarray:
        beliefs = self.model.beliefs_in(observations)
        joint = _joint(self.model, beliefs.reshape(-1, *beliefs.shape[-2:]))
        numbers = self.values.best_actions(self.values.at_decision(np.zeros(len(joint), np.int64), step), joint)
        return self.model.actions_for(self.sets[numbers].reshape(beliefs.shape[:-1]))

    def control_variate(self, model: InspectedSystem) -> ControlVariate:
        """Return the control variate. `model` is the one that is stepped, whose actions may be in the other form."""
        listed = model.listed_actions()

        def locate(steps: Steps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            observations = np.minimum(steps.states[:, 1 : 1 + model.observation_size], 1)
            done = model.kept(model.taken(steps), model.worn(observations))
            return (
                np.zeros(len(done), np.int64),
                _joint(model, model.beliefs_in(observations)),
                listed.actions_for(done),
            )

        return self.values.control_variate(locate)


@dataclass(frozen=True, kw_only=True, eq=False)
class JointSolution(Solution):
    policy: JointPolicy = field(repr=False)

    def control_variate(self, model: InspectedSystem) -> ControlVariate:
        return self.policy.control_variate(model)


def solve_jointly(model: InspectedSystem, request: Request) -> JointSolution | None:
    """Return None where the long-run cost depends on the start, since the policy could not then go by the belief."""
    sets = model.listed_actions().sets
    problem = problem_for(_pomdp_of(model, sets), request.objective)
    seen_count = problem.pomdp.branch_seen.max() + 1
    first_nodes = [memoryless(problem, np.full(seen_count, action)) for action in (0, len(sets) - 1)]
    bracket = request.progress.run(lambda: bracket_of(problem, first_nodes, request))
    if not bracket.values.has_one_gain:
        return None
    return JointSolution(
        model=model, method=METHOD, policy=JointPolicy(model, sets, bracket.values), **bracket.fields()
    )


def work_list(model: InspectedSystem, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    """Price the actions for like assets of one component each, from the probability of each of their conditions."""
    require_own_period(today, model.name)
    if len(model.units) > 1:
        raise ValueError(f"{model.name} has a work list only where it has one component, which stands for each asset")
    as_read = today.beliefs(model.units[0].scale)
    beliefs = np.column_stack(list(as_read.values()))

    best = solve()
    if not isinstance(best, JointSolution):
        raise ValueError(f"this {model.name} has no work list; give it a discount below 1, or fewer conditions")
    numbers, extra = best.policy.values.choices(np.zeros(len(beliefs), np.int64), beliefs)
    entries = best.policy.sets[:, 0]
    extra = extra[:, np.argsort(entries)]
    return ActionCosts(
        names=VERBS,
        chosen=entries[numbers].astype(int),
        is_allowed=np.ones(extra.shape, bool),
        extra=extra,
        is_due=entries[numbers] != LEAVE,
        as_read={**as_read},
        failure_probability=beliefs @ model.tables.moves[0, LEAVE, :, -1],
        cost_of_waiting=extra[:, LEAVE],
        notes=best.notes,
    )
