from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pydantic import PositiveFloat

from clogging_filter.sampler import advance
from maint_envs.core import Gauge, Model, Sampler, parameter


class CloggingFilter(Model):
    """Keep a filter that clogs by a random amount each period, or change it."""

    mean_dirt: PositiveFloat = parameter(1.0, "the mean of a period's dirt, which is exponential")
    dirt_cost: PositiveFloat = parameter(2.0, "per unit of dirt in the filter, per period")
    change_cost: PositiveFloat = parameter(24.0, "per new filter")

    @property
    def action_names(self) -> Sequence[str]:
        return ("keep", "change")

    @property
    def observation_size(self) -> int:
        return 1

    @property
    def time_limit(self) -> float:
        return 1000.0

    @cached_property
    def prices(self) -> np.ndarray:
        """By action: a fixed cost, and a cost for each unit of dirt. The sampler and the solver both read them."""
        return np.array([[0, self.dirt_cost], [self.change_cost, 0]], float)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(advance, (self.prices, np.array([self.mean_dirt])), state_width=2)

    def observe(self, dirt: np.ndarray) -> np.ndarray:
        return (dirt / (dirt + self.mean_dirt))[:, None].astype(np.float32)

    def dirt_in(self, observations: np.ndarray) -> np.ndarray:
        shown = np.asarray(observations, float)[..., 0]
        return self.mean_dirt * shown / np.maximum(1 - shown, 1e-9)

    def gauges(self, observation: np.ndarray) -> list[Gauge]:
        return [Gauge("filter", float(observation[0]), f"dirt {self.dirt_in(observation):.2f}")]
