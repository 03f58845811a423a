"""Lets Stable-Baselines3's EvalCallback work beside the reward wrappers that `train` adds.

It hands VecNormalize's statistics from the training environment to its own, and for that it needs the two to be wrapped
equally deep.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, EvalCallback, EventCallback
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn


class VecPadding(VecEnvWrapper):
    """It does nothing."""

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


@contextmanager
def wrapped_as_deep_as(training_env: VecEnv, callbacks: Sequence[BaseCallback]) -> Iterator[None]:
    """Within the block, each EvalCallback among these has its VecNormalize as deep as the training's is."""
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
    """How many wrappers lie around the first VecNormalize; all of them, if there is none."""
    depth = 0
    while isinstance(env, VecEnvWrapper) and not isinstance(env, VecNormalize):
        env = env.venv
        depth += 1
    return depth
