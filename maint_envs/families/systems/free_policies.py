"""Whether a policy costs nothing at all.

Bounds that are found in floating point cannot tell 0 from 1e-18, and a gap divides by the optimum. So a cost of 0 is
proven from which states can be reached, with no arithmetic on the costs.
"""

import numpy as np

from maint_envs.families.systems.backups import Backup
from maint_envs.families.systems.chain import PolicyChain
from maint_envs.families.systems.model import SeenSystem


def costs_nothing(chain: PolicyChain, backup: Backup, discounted: bool) -> bool:
    """Discounted, it must never reach a cost. In the long run, it must be sure to leave every cost behind."""
    meets_a_cost = _can_reach(chain, chain.step_costs() != 0)
    if discounted:
        return backup.at_start(meets_a_cost.astype(float)) == 0
    pays_for_ever = ~_can_reach(chain, ~meets_a_cost)
    return backup.at_start(_can_reach(chain, pays_for_ever).astype(float)) == 0


def _can_reach(chain: PolicyChain, targets: np.ndarray) -> np.ndarray:
    """By state, whether some target is reached from it with a positive probability."""
    reaching = targets
    while True:
        wider = reaching | (chain.next_values(reaching.astype(float)) > 0)
        if np.array_equal(wider, reaching):
            return reaching
        reaching = wider


def with_even_odds(model: SeenSystem) -> SeenSystem:
    """The same system, in which whatever can happen to a component is as likely as anything else."""
    components = []
    for component in model.components:
        possible = component.wear > 0
        changes = {"wear": possible / possible.sum(axis=1, keepdims=True)}
        if 0 < component.repair_success < 1:
            changes["repair_success"] = 0.5
        components.append(dict(component) | changes)
    return model.replace(components=components)
