"""One piece of training, as the learners are handed it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from maint_envs.agents.algorithms import Learner
from maint_envs.agents.chosen_settings import Settings
from maint_envs.core.model import EnvLike
from maint_envs.types import Trained, Watch

if TYPE_CHECKING:
    from stable_baselines3.common.type_aliases import MaybeCallback


def watch_nothing(steps: int, agent: Trained) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class TrainingJob:
    """The arguments of `train`, with the settings worked out."""

    env: EnvLike
    algo: str | Learner
    seed: int
    settings: Settings
    watch: Watch = watch_nothing
    callback: "MaybeCallback" = None
    resumed: Trained | None = None
