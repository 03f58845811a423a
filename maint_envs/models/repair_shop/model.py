"""A shop that repairs or replaces the items that arrive ("Een reparatieprobleem", undated).

A step runs from one arrival to the next. The state is the workload w and the new item's repair time S.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.compiling import compiled
from maint_envs.core.durations import RandomTime
from maint_envs.core.model import Gauge, Model, checked_observations
from maint_envs.core.parameters import Positive, parameter
from maint_envs.core.sampling import RESTART, SKIP, Sampler, draws_left, exponential, squash, squash_one, take

# The repair shop's sampler: one step runs from an arrival to the next.


# The columns of a state.
WORKLOAD = 1
JOB = 2


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    prices: np.ndarray,
    settings: np.ndarray,
) -> int:
    costs, durations = outcome
    arrival_rate = settings[0]
    scale = settings[1]
    for copy in range(len(actions)):
        action = int(actions[copy])
        if action == SKIP:
            continue
        workload = 0.0
        cost = 0.0
        duration = 0.0
        if action != RESTART:
            workload = states[copy, WORKLOAD] + action * states[copy, JOB]  # 1 repairs, and 0 does not
            cost = prices[action, 0] + prices[action, 1] * workload
            duration = exponential(rng_function, rng_state) / arrival_rate
        states[copy, WORKLOAD] = max(workload - duration, 0.0)
        states[copy, JOB] = take(pool, 0)
        observations[copy, 0] = squash_one(states[copy, WORKLOAD], scale)
        observations[copy, 1] = squash_one(states[copy, JOB], scale)
        costs[copy] = cost
        durations[copy] = duration
    return draws_left(pool)


# The model


REPLACE = 0
REPAIR = 1


class RepairShop(Model):
    """Repair an arriving item and make it wait in the queue, or supply a new one.

    Items arrive as a Poisson process, each with a repair time S that is known on arrival. One repairer works first
    come, first served, and has the workload w. Supplying a new item (action 0) costs K. Repairing it (action 1) costs
    c (w + S) for its wait, and adds S to the workload. A step lasts until the next arrival. The objective is the
    long-run cost per unit of time ("Een reparatieprobleem, iteratief opgelost", undated).

    The observation has w and S, each as t / (t + `scale`). `times_in` converts back.

    Raises:
        ValueError: if a parameter is not valid.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.RepairShop())
        >>> print(f"{best.cost:.3f}", best.boundary([0, 2, 5]).round(2))
        2.459 [2.8  1.49 0.68]
    """

    arrival_rate: Positive = parameter(1, "items per unit of time (lambda)")
    repair_time: RandomTime = parameter({"distribution": "expon"}, "a SciPy distribution or a number (S)")
    replacement_cost: Positive = parameter(10, "per new item supplied (K)")
    waiting_cost: Positive = parameter(1, "per unit of time until a repaired item is done (c)")
    episode_time: Positive = parameter(
        lambda given: 1000 / given["arrival_rate"], "model time to truncation; by default 1000 arrivals"
    )

    def check(self) -> None:
        if self.repair_time.mean == 0:
            raise ValueError("repair_time is always 0, so there is nothing to decide")

    @property
    def action_names(self) -> Sequence[str]:
        return ("replace", "repair")

    @property
    def observation_size(self) -> int:
        return 2

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def prices(self) -> np.ndarray:
        """Return, by action, a fixed cost, and a cost for each unit of the workload that the decision leaves."""
        return np.array([[self.replacement_cost, 0], [0, self.waiting_cost]], float)

    @property
    def break_even(self) -> float:
        """Return the wait that costs as much as a new item."""
        return self.replacement_cost / self.waiting_cost

    @cached_property
    def scale(self) -> float:
        """Return the time that an observation shows as 0.5."""
        return float(np.sqrt(self.break_even * self.repair_time.mean / 2))

    @cached_property
    def sampler(self) -> Sampler:
        settings = np.array([self.arrival_rate, self.scale])
        return Sampler(advance, (self.prices, settings), state_width=3, pooled=[self.repair_time])

    def observe(self, workloads: ArrayLike, repair_times: ArrayLike) -> np.ndarray:
        """Return what the agent sees in those states."""
        times = np.stack(np.broadcast_arrays(workloads, repair_times), axis=-1)
        return squash(times, self.scale).astype(np.float32)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        times = np.asarray(state)
        if times.dtype.kind not in "iuf" or times.shape != (2,) or not ((times >= 0) & (times < np.inf)).all():
            raise ValueError(f"state must be (workload, repair time), neither negative, not {state!r}")
        return np.append(0, times), self.observe(*times)

    def times_in(self, observations: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the workloads and the repair times that observations show."""
        shown = checked_observations(self.observation_size, observations).astype(float)
        times = self.scale * shown / np.maximum(1 - shown, 1e-9)
        return times[..., 0], times[..., 1]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        workload, job = self.times_in(box)
        return [
            Gauge("new item", float(box[1]), f"needs {job:.2f}"),
            Gauge("workload", float(box[0]), f"{workload:.2f}"),
        ]
