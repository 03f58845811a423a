"""`train`: the way from an algorithm's name or import path to a trained agent."""

import inspect
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym

from maint_envs import catalog
from maint_envs.agents.extra import require_training
from maint_envs.agents.importing import import_object
from maint_envs.agents.q_learning import QTable, train_table
from maint_envs.agents.settings import ALGORITHMS, canonical, has_plain_replay, shipped, tuned_settings
from maint_envs.agents.storage import TRAINING, load_agent
from maint_envs.catalog import resolve
from maint_envs.core.errors import require_count, unknown
from maint_envs.core.family import posed
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters, PathLike, Trained, Watch
from maint_envs.envs.stack import Layer, copy_of, is_environment, names_of, wrappers
from maint_envs.envs.wrapper_kinds import Kind, kind_of
from maint_envs.evaluation.agent_stack import stack_for

if TYPE_CHECKING:
    from stable_baselines3.common.type_aliases import MaybeCallback

NEED_LISTED_ACTIONS = ("dqn", "qrdqn", "q-learning")
Learner = Callable[..., Trained]
_RESUMED_WITH = (
    "steps",
    "n_envs",
    "reward_rate",
    "discount",
    "hold",
    "final_ent_coef",
    "log_interval",
    "tb_log_name",
    "progress_bar",
)


class OtherActionsError(ValueError):
    """The algorithm does not take the model's kind of action."""


def train(
    env: EnvLike, algo: str | Learner | None = None, seed: int = 0, *, watch: Watch | None = None,
    callback: "MaybeCallback" = None, resume: Trained | PathLike | None = None, **settings: Any,
) -> Trained:  # fmt: skip
    """Train on an environment with its wrappers, an id, a model file or a model, and return the final agent.

    Args:
        algo: "ppo" (the default), "dqn", "q-learning", or any Stable-Baselines3 or sb3-contrib algorithm by name or
            class; or a function (env, seed, **settings) that returns a policy; or an import path "module:name".
        watch: called with the steps so far and the agent, as training goes on.
        callback: Stable-Baselines3's own.
        resume: an agent, or its file or folder, to train for `steps` more. The one given stays as it is.
        settings: override those of `tuned_settings`. Any argument of the Stable-Baselines3 class may be given, and
            `discount` for the total cost, discounted by this factor per unit of time.
    """
    model, resumed = resolve(env), load_agent(resume) if isinstance(resume, str | os.PathLike) else resume
    require_count("seed", seed, 0)
    if resumed is not None:
        algo, settings = _resumed_algorithm(resumed, algo, settings), {**stored_objective(resumed), **settings}
    chosen = full_settings(model, algo or "ppo", settings)
    if resumed is not None and "hold" not in settings:
        chosen.pop("hold", None)
    return train_with(env, algo or "ppo", seed, chosen, settings, watch, callback, resumed)


def train_with(
    env: EnvLike, algo: str | Learner, seed: int, chosen: Parameters, settings: Parameters, watch: Watch | None,
    callback: "MaybeCallback" = None, resumed: Trained | None = None,
) -> Trained:  # fmt: skip
    """With just the `chosen` settings, of which the user gave `settings`."""
    name, model, watch = canonical(algo), resolve(env), watch or (lambda steps, agent: None)
    if (
        name in NEED_LISTED_ACTIONS
        and model.action_counts
        and all(kind_of(layer) == Kind.CHECKS for layer in _wrappers(env))
    ):
        env = model = model.listed_actions()
    if name == "q-learning":
        if callback is not None:
            raise ValueError("callback is for Stable-Baselines3's algorithms; q-learning takes watch")
        if ignored := [layer for layer in _wrappers(env) if kind_of(layer) != Kind.CHECKS]:
            warnings.warn(f"q-learning steps the model itself, without the wrappers {names_of(ignored)}", stacklevel=2)
        return train_table(model, seed, watch, resumed, **chosen)
    learner = _learner(algo)
    if _is_network(learner):
        return _train_network(learner, env, seed, watch, callback, resumed, chosen, settings)
    extra = {"watch": watch} if "watch" in inspect.signature(learner).parameters else {}
    return learner(_as_given(env, model), seed, **extra, **{"callback": callback} if callback else {}, **chosen)


def _wrappers(env: EnvLike) -> list[Layer]:
    return wrappers(env) if is_environment(env) else []


def _as_given(env: EnvLike, model: Model) -> EnvLike:
    """What a user's function is given: their own environment if it has wrappers, and otherwise a new one."""
    if any(kind_of(layer) != Kind.CHECKS for layer in _wrappers(env)):
        return env
    name = model.env_name()
    fits = name in catalog.names() and catalog.model_class(name) is type(model)
    return gym.make(f"maint_envs/{name if fits else catalog.ANY_MODEL}-v0", model=model)


def _train_network(
    learner: Learner, env: Layer, seed: int, watch: Watch, callback: "MaybeCallback", resumed: Trained | None,
    chosen: Parameters, given: Parameters,
) -> Trained:  # fmt: skip
    from maint_envs.agents.networks import train_network
    from maint_envs.agents.vec_env import has_own_wrappers

    if resumed is not None and not has_own_wrappers(env):
        env = stack_for(resumed, None, resolve(env), [], own_statistics=True) or env
        env = copy_of(env, resolve(env), {Kind.RECORDS}) if is_environment(env) else env
    if has_own_wrappers(env) and chosen.pop("hold", 1) > 1 and "hold" in given:
        raise ValueError("hold repeats steps inside the bare model, so env must have no wrappers")
    if "n_envs" not in given:
        tuned, usual = chosen["n_envs"], chosen["n_envs"] if resumed is None else resumed.n_envs
        chosen["n_envs"] = getattr(env, "num_envs", usual) if has_own_wrappers(env) else usual
        for name in {"n_steps", "train_freq"} & chosen.keys() - given.keys():  # as many steps to an update as tuned
            chosen[name] = max(chosen[name] * tuned // chosen["n_envs"], 1)
    return train_network(learner, env, seed, watch, callback, resumed, **chosen)


def stored_objective(agent: Trained) -> Parameters:
    """The settings that say what an agent was trained for, where it has kept them."""
    return vars(agent).get(TRAINING, {}).get("objective", {})


def algorithm_of(agent: Trained) -> str | Learner:
    if not (isinstance(agent, QTable) or _is_network(type(agent))):
        raise ValueError(f"resume must be a Stable-Baselines3 model or a Q-learning table, not {agent!r}")
    return "q-learning" if isinstance(agent, QTable) else type(agent)


def _resumed_algorithm(agent: Trained, algo: str | Learner | None, settings: Parameters) -> str | Learner:
    own = algorithm_of(agent)
    if (
        algo is not None
        and canonical(algo) != canonical(own)
        and (canonical(algo) == "q-learning" or _learner(algo) is not own)
    ):
        raise ValueError(f"resume is an agent of {canonical(own)}, not of {canonical(algo)}; leave out algo")
    if own != "q-learning" and (fixed := settings.keys() - {*_RESUMED_WITH}):
        raise ValueError(f"a resumed agent keeps its own {', '.join(sorted(fixed))}; change such on the agent itself")
    for name, value in stored_objective(agent).items():
        if settings.get(name, value) != value:
            raise ValueError(f"resume was trained with {name}={value}, and its values are for that")
    return own


def full_settings(model: Model, given: str | Learner, changes: Parameters) -> Parameters:
    """All the settings of a run, checked before any work is done."""
    algo = canonical(given)
    if algo == "q-learning":
        valid = settings = tuned_settings(model, algo)
    elif _is_network(learner := _learner(given)):
        settings = tuned_settings(model, algo) if algo in ALGORITHMS else shipped()["other"]
        valid = settings | dict.fromkeys(_arguments(learner) - {"self", "env", "seed"})
    else:
        return dict(changes)
    for name in changes.keys() - {*valid, "discount"}:
        raise ValueError(unknown(f"setting of {algo}", name, valid))
    for name, value in changes.items():
        kind = type(settings.get(name))
        if name in ("steps", "n_envs", "hold"):
            require_count(name, value)
        elif (kind is bool and type(value) is not bool) or (kind is float and isinstance(value, str)):
            raise ValueError(f"{name} must be {'true or false' if kind is bool else 'a number'}, not {value!r}")
    if algo in NEED_LISTED_ACTIONS:
        model.listed_actions()  # refuses too many
    if model.action_size and algo in (*NEED_LISTED_ACTIONS, "maskable-ppo"):
        raise OtherActionsError(f"{algo} needs Discrete actions; use ppo, or set continuous=False")
    chosen = {name: value for name, value in (settings | changes).items() if name != "discount" or value is not None}
    if "discount" in chosen or (model.own_discount and "gamma" not in changes):
        chosen["discount"] = posed(model, chosen.get("discount"))[1].discount
    if chosen.get("discount") and "gamma" in changes:
        raise ValueError("gamma follows from discount, which is per unit of time; give one of them")
    if chosen.get("hold", 1) > 1 and (chosen.get("discount") or not (chosen["reward_rate"] and model.long_run)):
        if "hold" in changes:
            raise ValueError("hold is for the long-run cost, with reward_rate")
        chosen["hold"] = 1
    drifts = not chosen["reward_rate"] or (algo == "dqn" and not has_plain_replay(chosen))
    if drifts and model.long_run and settings.get("gamma") == 1:
        chosen["gamma"] = changes.get("gamma", 0.99)  # undiscounted values would grow without end
    return {name: value for name, value in chosen.items() if name != "gamma" or not chosen.get("discount")}


def _learner(algo: str | Learner) -> Learner:
    if not isinstance(algo, str):
        return algo
    if (name := canonical(algo)) in ALGORITHMS:
        require_training(name)
        return import_object(str(ALGORITHMS[name][0]))
    return import_object(algo)


def _arguments(algorithm: Learner) -> set[str]:
    """Those of its constructor, of any to which that passes keywords on, and those of `learn` that may be given."""
    names = {"log_interval", "tb_log_name", "progress_bar", "final_ent_coef", "hold"}
    for each in inspect.getmro(cast(type, algorithm)):
        parameters = inspect.signature(each.__init__).parameters.values()  # type: ignore[misc]
        names |= {one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)}
        if all(one.kind != one.VAR_KEYWORD for one in parameters):
            break
    return names


def _is_network(learner: object) -> bool:
    return isinstance(learner, type) and hasattr(learner, "policy_aliases")
