"""What an environment pays for a step.

Where steps differ in length, an agent that maximises minus the cost per step prefers short steps. So the default reward
of a long-run model is

    -cost + rate * (duration - mean duration),

with the cost rate and the mean duration of the copy's own recent steps. The first term of the bracket makes the agent
minimise the cost per unit of time. The second is the same for all actions, and keeps the return near minus the cost.

The means forget slowly, or else an agent would see its own step's effect on them. So an episode's corrections do not
quite cancel. What is left over is paid back in equal parts over the rest of the episode, after a delay that keeps a
learner from crediting it to the step that caused it.
"""

import numpy as np

from maint_envs.core.model import Model
from maint_envs.numerics.compiling import helper, without_allocation

REWARDS = ("rate", "cost")
MEMORY = 1000  # steps
BLOCK = 32  # steps with the same repayment; a correction falls due one whole block after its own

# The entries of one copy's record. Those from EPISODE_STEPS on begin anew with each episode.
STEPS, MEAN_COST, MEAN_DURATION, EPISODE_STEPS, EPISODE_TIME, BALANCE, DUE, REPAYMENT = range(8)


def minimises_cost_rate(model: Model) -> bool:
    return model.long_run and model.own_discount in (None, 1) and model.own_horizon is None


def new_records(copies: int) -> np.ndarray:
    return np.zeros((copies, REPAYMENT + 1))


def start_episode(records: np.ndarray, copies: np.ndarray | int, is_seeded: bool = False) -> None:
    """A seed repeats an episode with its rewards, so it also clears the earlier steps."""
    records[copies, STEPS if is_seeded else EPISODE_STEPS :] = 0


def fill_in_equal_steps(record: np.ndarray, steps: int, cost: float, duration: float, episode_time: float) -> None:
    """Make a new record what it would be after so many steps of one duration, with that total cost."""
    record[STEPS] = min(steps, MEMORY)
    record[MEAN_COST] = cost / steps
    record[MEAN_DURATION] = duration
    record[EPISODE_STEPS] = round(episode_time / duration) if duration else 0
    record[EPISODE_TIME] = episode_time


@helper
def _add_step(record: np.ndarray, cost: float, duration: float) -> None:
    record[EPISODE_STEPS] += 1
    record[EPISODE_TIME] += duration
    record[STEPS] = min(record[STEPS] + 1, MEMORY)
    weight = 1 / record[STEPS]
    record[MEAN_COST] += weight * (cost - record[MEAN_COST])
    record[MEAN_DURATION] += weight * (duration - record[MEAN_DURATION])


@helper
def _plan_repayment(record: np.ndarray, time_limit: float) -> None:
    steps_left = record[EPISODE_STEPS] * (time_limit / record[EPISODE_TIME] - 1)
    record[REPAYMENT] = record[DUE] / max(steps_left, BLOCK)
    record[DUE] = record[BALANCE]


@without_allocation
def step_reward(records: np.ndarray, copy: int, cost: float, duration: float, time_limit: float) -> float:
    """Add a step to one copy's record, and return its reward."""
    record = records[copy]
    _add_step(record, cost, duration)
    correction = 0.0 - record[REPAYMENT]  # a bare minus would give -0.0
    if record[MEAN_DURATION] > 0:
        rate = record[MEAN_COST] / record[MEAN_DURATION]
        correction += rate * (duration - record[MEAN_DURATION])

    record[BALANCE] += correction
    record[DUE] -= record[REPAYMENT]
    if int(record[EPISODE_STEPS]) % BLOCK == 0:
        _plan_repayment(record, time_limit)
    return correction - cost


@without_allocation
def step_rewards(
    records: np.ndarray, outcome: np.ndarray, restarted: np.ndarray, time_limit: float, rewards: np.ndarray
) -> None:
    """Do the same for each copy, whose cost and duration are a column of `outcome`. A restart is no step."""
    costs = outcome[0]
    durations = outcome[1]
    for copy in range(len(rewards)):
        if not restarted[copy]:
            rewards[copy] = step_reward(records, copy, costs[copy], durations[copy], time_limit)
