"""Callbacks for a Stable-Baselines3 training: the gap as it goes on, and its own evaluation."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, EvalCallback, EventCallback
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from maint_envs.core.model import EnvLike
from maint_envs.core.score import Score
from maint_envs.errors import require_count
from maint_envs.evaluation.scoring import Options, score_policy

# The optimality gap during a Stable-Baselines3 training.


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


# Lets Stable-Baselines3's EvalCallback work beside the reward wrappers that `train` adds.
#
# It hands VecNormalize's statistics from the training environment to its own, and for that it needs the two to be
# wrapped equally deep.


class VecPadding(VecEnvWrapper):
    """Adds a layer that does nothing."""

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


@contextmanager
def wrapped_as_deep_as(training_env: VecEnv, callbacks: Sequence[BaseCallback]) -> Iterator[None]:
    """Put each EvalCallback's VecNormalize, within the block, as deep as the training's is."""
    originals = [(callback, callback.eval_env) for callback in _eval_callbacks(callbacks)]
    depth = _depth_of_normaliser(training_env)
    for callback, env in originals:
        for _ in range(depth - _depth_of_normaliser(env)):
            callback.eval_env = VecPadding(callback.eval_env)
    try:
        yield
    finally:
        for callback, env in originals:
            callback.eval_env = env


def _eval_callbacks(callbacks: Sequence[BaseCallback | None]) -> Iterator[EvalCallback]:
    for callback in callbacks:
        if isinstance(callback, EvalCallback):
            yield callback
        elif isinstance(callback, CallbackList):
            yield from _eval_callbacks(callback.callbacks)
        elif isinstance(callback, EventCallback):
            yield from _eval_callbacks([callback.callback])


def _depth_of_normaliser(env: VecEnv) -> int:
    """Return how many wrappers lie around the first VecNormalize; all of them, if there is none."""
    depth = 0
    while isinstance(env, VecEnvWrapper) and not isinstance(env, VecNormalize):
        env = env.venv
        depth += 1
    return depth
