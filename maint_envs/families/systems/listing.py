"""A small system as a table for the finite solver, which settles the chains that sweeps cannot."""

import math
from itertools import product

import numpy as np
from scipy import sparse

from maint_envs.core.actor import Actor
from maint_envs.families.systems.afterstates import repairs, state_costs
from maint_envs.families.systems.backups import Backup, condition_axes
from maint_envs.families.systems.components import LEAVE, REPAIR
from maint_envs.families.systems.model import SeenSystem
from maint_envs.families.systems.system import MAX_JOINT_ACTIONS
from maint_envs.finite.start import Start
from maint_envs.finite.table import Table

MAX_TRANSITIONS = 10_000_000


def listed_table(model: SeenSystem, discount: float | None, limit: int = MAX_TRANSITIONS) -> Table | None:
    """Its actions are those of `model.listed_actions()`. A last state of no duration draws the start."""
    successors = math.prod(int(np.count_nonzero(unit.moves(model.spared), axis=-1).max()) for unit in model.units)
    if model.n_states * successors * model.set_count > limit or model.set_count > MAX_JOINT_ACTIONS:
        return None
    backup = Backup(model, condition_axes(model), discount)
    sets = model.listed_actions().sets
    states = model.n_states
    conditions = model.coordinates(np.arange(states))

    blocks = []
    costs = np.zeros((len(sets), states + 1))
    for action, entries in enumerate(sets):
        blocks.append(joint_matrix([axis.moves[entry] for axis, entry in zip(backup.axes, entries, strict=True)]))
        _, prices = repairs(model, conditions, np.tile(entries, (states, 1)))
        costs[action, :-1] = state_costs(backup) + prices
    start = joint_matrix([axis.start[None] for axis in backup.axes])
    rows = sparse.csr_array(sparse.vstack([*blocks, start]))
    rows.resize((rows.shape[0], states + 1))

    pairs = len(sets) * states
    afterstate = np.column_stack([np.arange(pairs).reshape(len(sets), states), np.full(len(sets), pairs)])
    weight = np.zeros(costs.shape)
    weight[:, :-1] = 1 - discount if discount else 1.0
    effective = np.broadcast_to(np.arange(len(sets)), (states + 1, len(sets)))
    return Table(costs, afterstate, weight, rows, effective, Start.at(states), discount is not None)


def joint_matrix(matrices: list[np.ndarray]) -> sparse.csr_array:
    """The Kronecker product, with the first running fastest."""
    joint = sparse.csr_array(matrices[0])
    for matrix in matrices[1:]:
        joint = sparse.kron(sparse.csr_array(matrix), joint, "csr")
    return joint


def listed_policy(model: SeenSystem, actor: Actor) -> np.ndarray:
    """[state, action] of the table: the probability that the set is carried out."""
    listed = model.listed_actions()
    answer = actor.ask_states()
    probabilities = np.zeros((model.n_states + 1, len(listed.sets)))
    probabilities[-1, 0] = 1
    if model.joint_actions:
        probabilities[:-1] = actor.probabilities(answer)
        return probabilities

    asking = answer[:, REPAIR :: model.choices] if answer.dtype.kind == "f" else answer
    worn = model.worn(model.observe())
    for entries in product((LEAVE, REPAIR), repeat=len(model.units)):
        probability = np.where(entries, asking, 1 - asking).prod(axis=1)
        states = np.flatnonzero(probability)
        carried_out = model.kept(np.tile(entries, (len(states), 1)), worn[states])
        probabilities[states, listed.actions_for(carried_out)] += probability[states]
    return probabilities
