"""`train`: the way from an algorithm's name or import path to a trained agent."""

import inspect
import os
import warnings
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
from gymnasium.spaces import MultiDiscrete

from maint_envs.agents.algorithms import NEED_LISTED_ACTIONS, Learner, canonical, is_network, learner_for
from maint_envs.agents.q_learning import QLearningSettings, QTable, train_table
from maint_envs.agents.settings import TrainingJob, resolve_settings, watch_nothing
from maint_envs.agents.storage import OtherModelError, load_agent, own_model, record_of
from maint_envs.catalog import ANY_MODEL, model_class, names_only_a_class, resolve
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import PathLike, Trained, Watch
from maint_envs.envs.stack import NativeSettings, Stack, native_settings, refuse
from maint_envs.envs.wrappers import ONLY_WATCH, Kind, is_environment, kind_of, names_of, spaces_around, wrappers
from maint_envs.errors import require_count
from maint_envs.evaluation.agent_stack import STORED_STACK, TRAINING, stack_for_agent, stack_of_agent

if TYPE_CHECKING:
    from stable_baselines3.common.type_aliases import MaybeCallback

# Going on with an agent: which algorithm it is, what it was trained for, and behind which wrappers.


def algorithm_of(agent: Trained) -> str | Learner:
    if isinstance(agent, QTable):
        return "q-learning"
    if not is_network(type(agent)):
        raise ValueError(f"resume must be a Stable-Baselines3 model or a Q-learning table, not {agent!r}")
    return type(agent)


def require_algorithm(agent: Trained, asked: str | Learner) -> None:
    own = algorithm_of(agent)
    if canonical(asked) == canonical(own):
        return
    if canonical(asked) == "q-learning" or not _is_class_of(agent, asked):
        raise ValueError(f"resume is an agent of {canonical(own)}, not of {canonical(asked)}; leave out algo")


def _is_class_of(agent: Trained, algo: str | Learner) -> bool:
    """Return whether the import path names the agent's own class, or the stock class behind a tuned one."""
    return canonical(learner_for(algo)) == canonical(type(agent))


def stack_to_resume_in(agent: Trained, model: Model) -> Stack:
    """Return a copy of the wrappers that an agent was trained in, with those that change its rewards."""
    stack_for_agent(agent, Stack(model), [], own_statistics=True)  # refuses one that lacks what it needs to act
    stored = vars(agent).get(STORED_STACK)
    if stored is not None:
        stack = stored.around(model)
        if stack.lost_rewards:
            raise ValueError(
                f"resume was trained behind {stack.lost_rewards}, which could not be stored; pass env with its wrappers"
            )
        return stack.copy({Kind.RECORDS}, model)
    if TRAINING in vars(agent):
        return Stack(model)

    try:
        own = stack_of_agent(agent, model)
    except (ValueError, TypeError) as error:
        advice = "pass env with those wrappers, or set its env to None to go on without any"
        raise ValueError(f"the wrappers that resume was trained in are not known: {error}; {advice}") from None
    if not own.other_than(ONLY_WATCH):
        return Stack(model)
    return own.copy({Kind.RECORDS}, model)


# Training


def train(
    env: EnvLike,
    algo: str | Learner | None = None,
    seed: int = 0,
    *,
    watch: Watch | None = None,
    callback: "MaybeCallback" = None,
    resume: Trained | PathLike | None = None,
    **settings: Any,
) -> Trained:
    """Train an agent with the tuned settings, and return it as it is at the end.

    The learner sees observations, rewards, durations and masks, and never the optimum.

    Args:
        env: an environment with any wrappers, an id, a model file or a model.
        algo: "ppo" (the default), "dqn", "q-learning", or any Stable-Baselines3 or sb3-contrib algorithm by name or
            class. It may also be a function `(env, seed, **settings)` that returns a policy, or an import path
            "module:name".
        seed: that of the environment and of the learner; 0 by default.
        watch: a function that is called with the steps so far and the agent, as training goes on.
        callback: Stable-Baselines3's own.
        resume: an agent, or its file or folder, to train for `steps` more. The one given stays as it is. Loading a file
            can run code. A run's folder brings its own model, whose parameters an id takes. Any other model is refused.
        **settings: changes to those of `tuned_settings`, such as `steps`. Any argument of the Stable-Baselines3 class
            may be given, and `discount` for the total cost, discounted by this factor per unit of time.

    Returns:
        A `TunedPPO`, a `TunedDQN`, a model of the class that was asked for, a Q-learning table, or whatever the user's
        function returns. `evaluate` scores any of them.

    Raises:
        ValueError: if a setting is unknown or not valid, the algorithm does not take the model's actions, a wrapper
            cannot be carried, or the training changes no weight.
        ModuleNotFoundError: if a network is asked for without the extra [train].

    Example:
        >>> import maint_envs as me
        >>> agent = train("MachineReplacement", "q-learning", steps=100_000)
        >>> me.evaluate("MachineReplacement", agent).gap < 0.001
        True
    """
    resumed = resume
    if isinstance(resume, str | os.PathLike):
        env = _env_of_run(env, resume)
        resumed = load_agent(resume)
    model = resolve(env)
    require_count("seed", seed, 0)

    if resumed is None:
        algo = algo or "ppo"
    else:
        if algo is not None:
            require_algorithm(resumed, algo)
        algo = algorithm_of(resumed)

    env = env_to_learn_in(env, algo, resumed)
    job = TrainingJob(
        env=env,
        algo=algo,
        seed=seed,
        settings=resolve_settings(model, algo, settings, env, resumed),
        watch=watch or watch_nothing,
        callback=callback,
        resumed=resumed,
    )
    return run_job(job)


def _env_of_run(env: EnvLike, path: PathLike) -> EnvLike:
    record = record_of(path)
    if record is None:
        return env
    try:
        model = own_model(record, path, env, {})
    except OtherModelError as error:
        raise ValueError(f"{error}; to take the agent to another model, pass resume=load_agent(...)") from None
    return model if names_only_a_class(env) else env


def env_to_learn_in(env: EnvLike, algo: str | Learner, resumed: Trained | None = None) -> EnvLike:
    """Return `env` with the actions that the algorithm takes and, if it has no wrappers, with a resumed agent's."""
    name = canonical(algo)
    if name in NEED_LISTED_ACTIONS and resolve(env).action_counts:
        env = _with_listed_actions(env, name)
    is_bare = native_settings(env) in (NativeSettings(), NativeSettings(reward="cost"))
    if is_bare and is_network(type(resumed)):
        return stack_to_resume_in(resumed, resolve(env)).env or env
    return env


def run_job(job: TrainingJob) -> Trained:
    """Train with just the job's settings; the rule adds nothing to them."""
    if canonical(job.algo) == "q-learning":
        return _train_table(job)
    learner = learner_for(job.algo)
    if not is_network(learner):
        return _call_users_function(learner, job)

    from maint_envs.agents.network_training import train_network  # it imports torch

    return train_network(cast(type, learner), job)


def _with_listed_actions(env: EnvLike, name: str) -> EnvLike:
    """Return a system with one Discrete action for each set of repairs, where its wrappers allow that."""
    if native_settings(env) is None:
        if name != "q-learning" and isinstance(spaces_around(env)[1], MultiDiscrete):
            refuse(wrappers(env), f"keeps {name} from listing the actions; make the system with joint_actions=True")
        return env
    model = resolve(env)
    listed = model.listed_actions()
    return Stack.of(env, model).copy(ONLY_WATCH, listed).env or listed


def _train_table(job: TrainingJob) -> Trained:
    if job.callback is not None:
        raise ValueError("callback is for Stable-Baselines3's algorithms; q-learning takes watch")
    layers = wrappers(job.env) if is_environment(job.env) else []
    changing = [layer for layer in layers if kind_of(layer) not in ONLY_WATCH | {Kind.LIMITS}]
    if native_settings(job.env) is None:
        refuse(changing, "q-learning cannot use, since it steps the model itself; pass env without that")
    left_out = [layer for layer in layers if kind_of(layer) != Kind.CHECKS]
    if left_out:
        warnings.warn(f"q-learning steps the model itself, without the wrappers {names_of(left_out)}", stacklevel=4)
    return train_table(resolve(job.env), QLearningSettings(**job.settings), job.seed, job.watch, job.resumed)


def _call_users_function(learner: Learner, job: TrainingJob) -> Trained:
    arguments = dict(job.settings)
    if "watch" in inspect.signature(learner).parameters:
        arguments["watch"] = job.watch
    if job.callback:
        arguments["callback"] = job.callback
    return learner(_env_for_users_function(job), job.seed, **arguments)


def _env_for_users_function(job: TrainingJob) -> EnvLike:
    """Return the user's environment if it has wrappers, and otherwise a new one with the reward for the objective."""
    if native_settings(job.env) != NativeSettings():
        return job.env
    model = resolve(job.env)
    name = model.env_name()
    if f"maint_envs/{name}-v0" not in gym.registry or model_class(name) is not type(model):
        name = ANY_MODEL
    reward = "cost" if job.settings.get("discount") else "rate"
    return gym.make(f"maint_envs/{name}-v0", model=model, reward=reward)
