"""The cost of a policy by simulation, from independent copies of the environment's own sampler.

With a guide (core/guide.py) the steps count by their advantages, and the run stops once the gap is sharp enough.
"""

from contextlib import suppress
from functools import lru_cache

from maint_envs.core.estimates import BareRunner, estimates
from maint_envs.core.family import Objective, family_of
from maint_envs.core.guide import Guide
from maint_envs.core.ledger import Ledger
from maint_envs.core.model import Model
from maint_envs.core.score import Score
from maint_envs.core.solution import Solution
from maint_envs.envs.stack import wrappers
from maint_envs.envs.wrapper_kinds import Kind, kind_of
from maint_envs.evaluation.policies import Subject
from maint_envs.evaluation.runners import LeftItsSpace, StackRunner

MOST_STEPS = 1_000_000
SHARP_POINTS, SHARP_SHARE = 5e-4, 0.02
IN_EPISODES = (
    "a wrapper counts on episodes, so they are run as in training, and each is charged for how it leaves the machine"
)


def simulate(
    subject: Subject, objective: Objective, steps: int | None, seed: int | None, best: Solution | None = None
) -> Score:
    """Without `steps`, as many as it takes, up to MOST_STEPS. `best` supplies the values that make it sharp."""
    model = subject.model
    guide = _guide(model, objective, best) if best else None
    clocked = subject.actor is None and any(kind_of(layer) == Kind.CLOCKS for layer in wrappers(subject.stack))
    for in_episodes in (clocked, True):
        ledger = Ledger(model, objective, guide)
        in_episodes &= not ledger.is_total
        runner = (
            BareRunner(subject.actor, ledger, seed)
            if subject.actor
            else StackRunner(subject, ledger, seed, in_episodes)
        )
        with suppress(LeftItsSpace):
            for found in estimates(runner, ledger, steps or MOST_STEPS, subject.draws, in_episodes):
                if steps is None and guide and best and not found.notes and found.error <= _wanted(found.cost, best):
                    break
            break
    notes = (*found.notes, *[IN_EPISODES] * in_episodes)
    return Score(
        cost=found.cost, method="simulation", interval=(found.cost - found.error, found.cost + found.error), notes=notes
    )


@lru_cache(maxsize=2)
def _guide(model: Model, objective: Objective, best: Solution) -> Guide | None:
    guide_for = family_of(model).guide
    return guide_for(model, objective, best) if guide_for else None


def _wanted(cost: float, best: Solution) -> float:
    """The half-width that leaves the gap sharp, beside the width of the optimum where there is room for that."""
    wanted = max(SHARP_POINTS * abs(best.cost), SHARP_SHARE * abs(cost - best.cost)) * 0.95
    return wanted - own if (own := (best.upper - best.lower) / 2) < 0.7 * wanted else wanted
