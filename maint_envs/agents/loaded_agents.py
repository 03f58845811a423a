"""How the parts of an agent find each other after a stock class has loaded it, as in `DQN.load(file, env).learn()`.

A file keeps a policy and a replay buffer apart, and the stock classes link neither to the other or to the environment.
So each part leaves here what the next one to be called needs to know.
"""

from contextvars import ContextVar

from maint_envs.types import Trained

learning_policy: ContextVar[Trained] = ContextVar("learning_policy")
"""The tuned policy that was last put into training mode, which DQN does just before it samples its buffer."""

scaled_env_was_reset: ContextVar[bool] = ContextVar("scaled_env_was_reset", default=False)
"""True from the reset of a VecRewardScale to its first step. The policy that acts in between is paid by it."""
