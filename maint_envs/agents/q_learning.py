"""Tabular Q-learning for the average cost of a semi-Markov model, without torch.

    Q(s, a) <- Q(s, a) + step size * (cost - rate * duration + min over b of Q(s', b) - Q(s, a))

The rate is that of the learner's own greedy steps. Observations that are not numbered are rounded to a grid.
"""

from dataclasses import dataclass, field

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from maint_envs.core.model import Model
from maint_envs.core.types import Watch
from maint_envs.envs.reward_rate import RateEstimate
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.errors import TooLargeError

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
        """Return the state's number, or else a hash of its cell. Each decision of a horizon has its own rows."""
        grid = self.model.grid
        if grid:
            last_decision = len(self.costs) // grid.n_states - 1
            decisions = np.minimum(grid.decisions_taken(observations), last_decision)
            return grid.states_of(observations) + grid.n_states * decisions
        cells = np.rint(np.asarray(observations) * self.bins).astype(np.int64)
        place_values = [pow(self.bins + 1, entry, len(self.costs)) for entry in range(cells.shape[-1])]
        return cells @ place_values % len(self.costs)

    def allowed_costs(self, observations: ArrayLike, masks: np.ndarray) -> np.ndarray:
        return np.where(masks, self.costs[self.rows(observations)], np.inf)

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        masks = self.model.masks_for(np.asarray(observations))
        return self.allowed_costs(observations, masks).argmin(axis=-1)


@dataclass(frozen=True, kw_only=True)
class QLearningSettings:
    """The share of random actions falls to `exploration`. A pair's n-th step size is n ** -step_size_power."""

    steps: int
    n_envs: int
    reward_rate: bool
    bins: int
    exploration: float
    step_size_power: float
    discount: float | None = None


def train_table(model: Model, settings: QLearningSettings, seed: int, watch: Watch, resumed: QTable | None) -> QTable:
    learner = _QLearner(model, settings, seed, resumed)
    env = MaintenanceVectorEnv(model, settings.n_envs, autoreset_mode=AutoresetMode.DISABLED, reward="cost")
    observations, info = env.reset(seed=seed)
    for steps_done in range(settings.n_envs, settings.steps + settings.n_envs, settings.n_envs):
        rows = learner.table.rows(observations)
        actions, is_greedy = learner.choose(rows, info["action_mask"], steps_done)
        observations, rewards, terminated, truncated, info = env.step(actions)

        discount_factor = (settings.discount or 1.0) ** info["duration"]
        if model.long_run and settings.reward_rate:
            weight = info["duration"] if settings.discount is None else 1 - discount_factor
            rewards = rewards + learner.cost_rate(-rewards, weight, is_greedy) * weight
        next_cost = learner.table.allowed_costs(observations, info["action_mask"]).min(axis=1)
        learner.update(rows, actions, targets=discount_factor * next_cost * ~terminated - rewards)

        done = terminated | truncated
        if done.any():
            observations, info = env.reset(options={"reset_mask": done})
        watch(steps_done, learner.table)
    return learner.table


class _QLearner:
    def __init__(self, model: Model, settings: QLearningSettings, seed: int, resumed: QTable | None) -> None:
        shape = _table_shape(model)
        if resumed is None:
            self.table = QTable(model, np.zeros(shape), settings.bins)
        elif resumed.costs.shape == shape:
            self.table = QTable(model, resumed.costs.copy(), resumed.bins)
        else:
            raise ValueError(f"resume has a table of shape {resumed.costs.shape}, and this model needs {shape}")
        self._visits = RESUMED_VISITS * (self.table.costs != 0).ravel()
        self._settings = settings
        self._is_resumed = resumed is not None
        self._generator = np.random.default_rng([seed, 1])
        self._estimate = RateEstimate()

    def choose(self, rows: np.ndarray, masks: np.ndarray, steps_done: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the actions, and which of them are greedy.

        A new table explores more in the first quarter of its steps.
        """
        exploration = self._settings.exploration
        if not self._is_resumed:
            exploration += (1 - exploration) * max(1 - 4 * steps_done / self._settings.steps, 0)
        is_greedy = self._generator.random(len(rows)) >= exploration
        preference = np.where(is_greedy[:, None], self.table.costs[rows], self._generator.random(masks.shape))
        return np.where(masks, preference, np.inf).argmin(axis=1), is_greedy

    def cost_rate(self, costs: np.ndarray, weights: np.ndarray, is_greedy: np.ndarray) -> float:
        counted = is_greedy if is_greedy.any() else np.ones_like(is_greedy)
        return self._estimate.update(costs[counted].sum(), weights[counted].sum(), len(costs))

    def update(self, rows: np.ndarray, actions: np.ndarray, targets: np.ndarray) -> None:
        """Update the table.

        Copies that share a pair make one update, as large as their separate ones would add up to.
        """
        costs = self.table.costs.reshape(-1)
        flat_pairs = rows * self.table.costs.shape[1] + actions
        pairs, pair_of_copy, counts = np.unique(flat_pairs, return_inverse=True, return_counts=True)
        mean_targets = np.bincount(pair_of_copy, targets) / counts

        single_step_size = (self._visits[pairs] + 1) ** -self._settings.step_size_power
        step_size = 1 - (1 - single_step_size) ** counts
        costs[pairs] += step_size * (mean_targets - costs[pairs])
        self._visits[pairs] += counts


def _table_shape(model: Model) -> tuple[int, int]:
    if model.action_size or model.action_counts:
        raise ValueError("q-learning needs Discrete actions; set continuous=False, or joint_actions=True")
    rows = model.grid.n_states * (model.own_horizon or 1) if model.grid else HASHED_ROWS
    if rows * model.n_actions > MAX_PAIRS:
        raise TooLargeError(f"q-learning would need {rows * model.n_actions:,} entries; the limit is {MAX_PAIRS:,}")
    return rows, model.n_actions
