"""The optimality gap during a Stable-Baselines3 training."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from maint_envs.core.model import EnvLike
from maint_envs.core.score import Score
from maint_envs.errors import require_count
from maint_envs.evaluation.dispatch import Options, score_policy


class GapCallback(BaseCallback):
    """Scores the agent against the optimum every so many steps, and at the end. It only watches.

    The scores go to `history`, and to the agent's logger, and so to TensorBoard, as eval/gap and eval/cost. Only the
    last one says whether the agent has a trap.

    Args:
        env: where the agent is scored; by default the environment that it is trained in. A normaliser's statistics
            are always those of the training.
        every: the steps between scores; 10,000 by default.
        **options: further arguments of `evaluate`, such as `discount`.

    Attributes:
        history: pairs of the steps so far and the `Score`.

    Raises:
        ValueError: if `every` is no positive whole number.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from maint_envs.agents import make_vec_env
        >>> gaps = GapCallback(every=64)
        >>> agent = PPO("MlpPolicy", make_vec_env("BufferedUnit"), n_steps=64).learn(128, gaps)
        >>> [steps for steps, score in gaps.history]
        [64, 128]
    """

    def __init__(self, env: EnvLike | None = None, every: int = 10_000, **options: Any) -> None:
        super().__init__()
        require_count("every", every)
        self.env = env
        self.every = every
        self.options = options
        self.history: list[tuple[int, Score]] = []

    def _on_training_start(self) -> None:
        self._scored_at = self.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > self._scored_at // self.every:
            self._score(is_final=False)
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # the last update came after that score
        self._score(is_final=True)

    def _score(self, is_final: bool) -> None:
        env = self.training_env if self.env is None else self.env
        score = score_policy(env, self.model, Options(**self.options, own_statistics=True, looks_for_traps=is_final))
        self._scored_at = self.num_timesteps
        self.history.append((self.num_timesteps, score))
        self.logger.record("eval/cost", score.cost)
        if score.gap is not None:
            self.logger.record("eval/gap", score.gap)
        self.logger.dump(self.num_timesteps)
