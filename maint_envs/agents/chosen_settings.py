"""The settings of one training, from the rule, the user's changes, the objective, the wrappers and a resumed agent."""

import inspect
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, cast

from maint_envs.agents.algorithms import ALGORITHMS, NEED_LISTED_ACTIONS, Learner, canonical, is_network, learner_for
from maint_envs.agents.settings import has_plain_replay, settings_by_rule, settings_tables
from maint_envs.catalog import resolve
from maint_envs.core.family import model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.envs.wrappers.native import native_settings
from maint_envs.errors import require_count, unknown
from maint_envs.evaluation.agent_stack import TRAINING
from maint_envs.migrations import present_settings
from maint_envs.types import Parameters, Trained

Settings = Mapping[str, Any]
LEARN_ARGUMENTS = ("log_interval", "tb_log_name", "progress_bar")
GAMMA_WITHOUT_REWARD_RATE = 0.99
_MAY_CHANGE_ON_RESUMING = {
    "steps",
    "n_envs",
    "reward_rate",
    "discount",
    "action_repeat",
    "final_ent_coef",
    *LEARN_ARGUMENTS,
}


class OtherActionsError(ValueError):
    """The algorithm does not take the model's kind of action."""


def tuned_settings(env: EnvLike, algo: str | type) -> Parameters:
    """Look up the settings that `train` uses for a built-in algorithm, when it is given none.

    They follow by rule from the spaces and from a learner's own first steps, and are fitted to the wrappers of `env`.
    `train` takes them back as they are. To change one, pass that one alone, so that the others can follow it.

    Args:
        env: an environment, an id, a model file or a model.
        algo: the algorithm's name, such as "ppo", or its Stable-Baselines3 class.

    Returns:
        The settings by name.

    Raises:
        ValueError: if the algorithm is not a built-in one, or does not take the model's actions.

    Example:
        >>> tuned_settings("BufferedUnit", "dqn")["gamma"]
        1.0
    """
    if canonical(algo) not in ALGORITHMS:
        raise ValueError(unknown("algo", algo, ALGORITHMS))
    return dict(resolve_settings(resolve(env), algo, {}, env))


def resolve_settings(
    model: Model, algo: str | Learner, given: Parameters, env: EnvLike | None = None, resumed: Trained | None = None
) -> Settings:
    """Return all the settings of a training, checked and frozen. Each one that is `given` holds, or is refused."""
    if not is_own_training(algo):
        return MappingProxyType(dict(given))
    name = canonical(algo)
    changes = given if resumed is None else _with_objective_of(resumed, name, given)
    tuned = settings_by_rule(model, name) if name in ALGORITHMS else settings_tables()["other"]
    if changes:
        _check_names(algo, tuned, changes)
    _check_values(tuned, changes)
    _check_actions(model, name)

    chosen = tuned | changes
    if resumed is not None and "action_repeat" not in changes:  # it was trained without, whatever the rule says today
        chosen.pop("action_repeat", None)
    _settle_discount(model, chosen, changes)
    _settle_gamma(model, name, chosen, changes)
    _settle_learning_starts(chosen, changes)
    if name != "q-learning":
        has_wrappers = env is not None and native_settings(env) is None
        _settle_action_repeat(model, chosen, given, has_wrappers)
        copies = chosen["n_envs"] if resumed is None else resumed.n_envs
        if has_wrappers:
            copies = getattr(env, "num_envs", copies)
        _settle_copies(chosen, given, copies)
    return MappingProxyType(chosen)


def is_own_training(algo: str | Learner) -> bool:
    """Return False for a user's function, whose settings mean whatever it says."""
    return canonical(algo) in ALGORITHMS or is_network(learner_for(algo))


def stored_objective(agent: Trained) -> Parameters:
    """Return the settings that say what an agent was trained for, where it has kept them."""
    return present_settings(vars(agent).get(TRAINING, {}).get("objective", {}))


def _with_objective_of(resumed: Trained, name: str, given: Parameters) -> Parameters:
    fixed = given.keys() - _MAY_CHANGE_ON_RESUMING
    if fixed and name != "q-learning":
        raise ValueError(f"a resumed agent keeps its own {', '.join(sorted(fixed))}; change such on the agent itself")
    objective = stored_objective(resumed)
    for key, value in objective.items():
        if given.get(key, value) != value:
            raise ValueError(f"resume was trained with {key}={value}, and its values are for that")
    return objective | given


def _check_names(algo: str | Learner, tuned: Parameters, changes: Parameters) -> None:
    valid = list(tuned)
    if canonical(algo) != "q-learning":
        valid += [*LEARN_ARGUMENTS, "final_ent_coef", "action_repeat", *_constructor_arguments(learner_for(algo))]
    for name in changes:
        if name not in valid and name != "discount":
            raise ValueError(unknown(f"setting of {canonical(algo)}", name, valid))


def _constructor_arguments(algorithm: Learner) -> list[str]:
    """With those of any base class to which it passes keywords on, and without those that `train` gives it."""
    names = []
    for each_class in inspect.getmro(cast(type, algorithm)):
        parameters = inspect.signature(each_class.__init__).parameters.values()  # type: ignore[misc]
        names += [each.name for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        if all(each.kind != each.VAR_KEYWORD for each in parameters):
            break
    return [name for name in names if name not in ("self", "env", "seed", "settings")]


def _check_values(tuned: Parameters, changes: Parameters) -> None:
    for name, value in changes.items():
        if name in ("steps", "n_envs", "action_repeat"):
            require_count(name, value)
        elif isinstance(tuned.get(name), bool) and not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false, not {value!r}")
        elif isinstance(tuned.get(name), float) and isinstance(value, str):
            raise ValueError(f"{name} must be a number, not {value!r}")


def _check_actions(model: Model, name: str) -> None:
    if name in NEED_LISTED_ACTIONS:
        model.listed_actions()  # refuses too many
    if model.action_size and name in (*NEED_LISTED_ACTIONS, "maskable-ppo"):
        raise OtherActionsError(f"{name} needs Discrete actions; use ppo, or set continuous=False")


def _settle_discount(model: Model, chosen: Parameters, changes: Parameters) -> None:
    """A model's own discount applies unless the user has given one, or a gamma."""
    given = chosen.pop("discount", None)
    if given is not None or (model.own_discount and "gamma" not in changes):
        _, objective = model_and_objective(model, given)
        chosen["discount"] = objective.discount
    elif model.own_discount not in (None, 1):
        warnings.warn(
            f"gamma replaces the model's own discount of {model.own_discount:g} in training, but not in scoring",
            stacklevel=4,
        )
    if chosen.get("discount") and "gamma" in changes:
        raise ValueError("gamma follows from discount, which is per unit of time; give one of them")


def _settle_action_repeat(model: Model, chosen: Parameters, given: Parameters, has_wrappers: bool) -> None:
    """The rule's action repeat is switched off where it does not apply."""
    is_for_cost_rate = model.long_run and chosen["reward_rate"] and not chosen.get("discount")
    if chosen.get("action_repeat", 1) == 1 or (is_for_cost_rate and not has_wrappers):
        return
    if "action_repeat" not in given:
        chosen["action_repeat"] = 1
    elif has_wrappers:
        raise ValueError("action_repeat repeats steps inside the bare model, so env must have no wrappers")
    else:
        raise ValueError("action_repeat is for the long-run cost, with reward_rate")


def _settle_copies(chosen: Parameters, given: Parameters, copies: int) -> None:
    """With another number of copies than the rule's, an update still has as many steps."""
    if "n_envs" in given:
        return
    for name in ("n_steps", "train_freq"):
        if name in chosen and name not in given:
            chosen[name] = max(chosen[name] * chosen["n_envs"] // copies, 1)
    chosen["n_envs"] = copies


def _settle_gamma(model: Model, name: str, chosen: Parameters, changes: Parameters) -> None:
    if chosen.get("discount"):
        chosen.pop("gamma", None)
        return
    values_would_grow = not chosen["reward_rate"] or (name == "dqn" and not has_plain_replay(chosen))
    if model.long_run and values_would_grow and chosen.get("gamma") == 1 and "gamma" not in changes:
        chosen["gamma"] = GAMMA_WITHOUT_REWARD_RATE


def _settle_learning_starts(chosen: Parameters, changes: Parameters) -> None:
    if "learning_starts" not in chosen:
        return
    if "learning_starts" not in changes:
        chosen["learning_starts"] = min(chosen["learning_starts"], chosen["steps"] // 2)
    elif chosen["learning_starts"] >= chosen["steps"]:
        raise ValueError("learning_starts must be below steps, or else nothing is learnt")
