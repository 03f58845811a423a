"""The optimality gap during a Stable-Baselines3 training."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from maint_envs.core.errors import require_count
from maint_envs.core.model import EnvLike
from maint_envs.core.score import Score
from maint_envs.evaluation.dispatch import scored


class GapCallback(BaseCallback):
    """Scores the greedy policy every so many steps, and at the end. It only watches: training is not changed.

    The scores go to `history`, and to the model's logger (and so to TensorBoard) as eval/gap and eval/cost.
    `env` is by default the one trained on, and a normaliser's statistics always are. Other arguments go to `evaluate`.
    """

    def __init__(self, env: EnvLike | None = None, every: int = 10_000, **options: Any) -> None:
        super().__init__()
        require_count("every", every)
        self.env, self.every, self.options = env, every, options
        self.history: list[tuple[int, Score]] = []

    def _on_training_start(self) -> None:
        self._scored_at = self.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > self._scored_at // self.every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # the last update came after that score
        self._score()

    def _score(self) -> None:
        score = scored(
            self.training_env if self.env is None else self.env, self.model, **self.options, own_statistics=True
        )
        self._scored_at = self.num_timesteps
        self.history.append((self.num_timesteps, score))
        self.logger.record("eval/cost", score.cost)
        if score.gap is not None:
            self.logger.record("eval/gap", score.gap)
        self.logger.dump(self.num_timesteps)
