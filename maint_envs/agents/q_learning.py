"""Tabular Q-learning for the average cost of a semi-Markov model, without torch.

    Q(s, a) <- Q(s, a) + step size * (cost - rate * duration + min over b of Q(s', b) - Q(s, a))

The rate is that of the learner's own greedy steps. Observations that are not numbered are rounded to a grid.
"""

from dataclasses import dataclass, field

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import Model
from maint_envs.core.types import Watch
from maint_envs.envs.reward_rate import RateEstimate
from maint_envs.envs.vector import MaintenanceVectorEnv

MAX_PAIRS = 50_000_000
RESUMED_VISITS = 2000.0  # a table keeps no counts, so its entries are taken as this well known
HASHED_ROWS = 16_381


@dataclass(frozen=True, eq=False)
class QTable:
    """The greedy policy of a table of costs, [row, action]."""

    model: Model
    costs: np.ndarray = field(repr=False)
    bins: int

    def rows(self, observations: ArrayLike) -> np.ndarray:
        if self.model.grid:
            return self.model.grid.states_of(observations)
        cells = np.rint(np.asarray(observations) * self.bins).astype(np.int64)
        return cells @ [pow(self.bins + 1, k, len(self.costs)) for k in range(cells.shape[-1])] % len(self.costs)

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        return np.where(
            self.model.masks_for(np.asarray(observations)), self.costs[self.rows(observations)], np.inf
        ).argmin(axis=-1)


def train_table(
    model: Model, seed: int, watch: Watch, resumed: QTable | None, *, steps: int, n_envs: int, reward_rate: bool,
    bins: int, exploration: float, step_size_power: float, discount: float | None = None,
) -> QTable:  # fmt: skip
    if model.action_size or model.action_counts:
        raise ValueError("q-learning needs Discrete actions; set continuous=False, or joint_actions=True")
    shape = model.grid.n_states if model.grid else HASHED_ROWS, model.n_actions
    if shape[0] * shape[1] > MAX_PAIRS:
        raise TooLargeError(f"q-learning would need {shape[0] * shape[1]:,} entries; the limit is {MAX_PAIRS:,}")
    env = MaintenanceVectorEnv(model, n_envs, autoreset_mode=AutoresetMode.DISABLED)
    table, visits = QTable(model, np.zeros(shape), bins), np.zeros(shape).ravel()
    if resumed is not None:
        if resumed.costs.shape != shape:
            raise ValueError(f"resume has a table of shape {resumed.costs.shape}, and this model needs {shape}")
        table, visits = QTable(model, resumed.costs.copy(), resumed.bins), RESUMED_VISITS * (resumed.costs != 0).ravel()
    costs, choices, estimate = table.costs.reshape(-1), np.random.default_rng([seed, 1]), RateEstimate()
    observations, info = env.reset(seed=seed)
    for done in range(n_envs, steps + n_envs, n_envs):
        rows, masks = table.rows(observations), info["action_mask"]
        greedy = choices.random(n_envs) >= exploration + (1 - exploration) * max(1 - 4 * done / steps, 0) * (
            resumed is None
        )
        preference = np.where(greedy[:, None], table.costs[rows], choices.random(masks.shape))
        actions = np.where(masks, preference, np.inf).argmin(axis=1)
        observations, rewards, terminated, truncated, info = env.step(actions)
        factor = (discount or 1.0) ** info["duration"]
        if model.long_run and reward_rate:
            weight = info["duration"] if discount is None else 1 - factor
            counted = greedy if greedy.any() else ~greedy
            rate = estimate.update(-rewards[counted].sum(), weight[counted].sum(), n_envs)
            rewards = rewards + rate * weight
        ahead = np.where(info["action_mask"], table.costs[table.rows(observations)], np.inf).min(axis=1)
        # Copies that share a pair make one update, as large as their separate updates would add up to.
        pairs, which, counts = np.unique(rows * shape[1] + actions, return_inverse=True, return_counts=True)
        targets = np.bincount(which, factor * ahead * ~terminated - rewards) / counts
        visits[pairs] += counts
        size = 1 - (1 - (visits[pairs] - counts + 1) ** -step_size_power) ** counts
        costs[pairs] += size * (targets - costs[pairs])
        if (terminated | truncated).any():
            observations, info = env.reset(options={"reset_mask": terminated | truncated})
        watch(done, table)
    return table
