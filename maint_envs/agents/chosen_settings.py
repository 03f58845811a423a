"""A user's changes to the tuned settings: checking them, and working out what follows from them."""

import inspect
import warnings
from typing import cast

from maint_envs.agents.algorithms import ALGORITHMS, NEED_LISTED_ACTIONS, Learner, canonical, is_network, learner_for
from maint_envs.agents.settings import as_stored, has_plain_replay, settings_by_rule, settings_tables, tuned_settings
from maint_envs.catalog import resolve
from maint_envs.core.family import model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.errors import require_count, unknown
from maint_envs.types import Parameters

LEARN_ARGUMENTS = ("log_interval", "tb_log_name", "progress_bar")
GAMMA_WITHOUT_REWARD_RATE = 0.99


class OtherActionsError(ValueError):
    """The algorithm does not take the model's kind of action."""


def own_choices(env: EnvLike, algo: str | Learner, given: Parameters) -> Parameters:
    """Of a whole result of `tuned_settings` that is passed back, only what was changed in it is the user's choice."""
    name = canonical(algo)
    if name not in ALGORITHMS:
        return given
    for_env = tuned_settings(env, name)
    for_model = settings_by_rule(resolve(env), name)
    for_model |= as_stored(for_model)
    if not as_stored(given).keys() >= as_stored(for_env).keys():
        return given

    changes_for_env = _changes(given, for_env)
    changes_for_model = _changes(given, for_model)
    if len(changes_for_model) >= len(changes_for_env):
        return changes_for_env
    # These are the settings of the bare model, passed with an environment that has wrappers.
    return {key: value for key, value in changes_for_model.items() if key in changes_for_env}


def _changes(given: Parameters, tuned: Parameters) -> Parameters:
    changes = {}
    for key, value in given.items():
        if key not in tuned or type(value) is not type(tuned[key]) or value != tuned[key]:
            changes[key] = value
    return changes


def with_present_names(settings: Parameters, model: Model, algo: str | Learner) -> Parameters:
    """`hold` as `action_repeat`. Where both are given, the one that is not the tuned value was meant."""
    if "hold" not in settings or not is_own_training(algo):
        return settings
    renamed = dict(settings)
    under_old_name = renamed.pop("hold")
    under_new_name = renamed.setdefault("action_repeat", under_old_name)
    if under_new_name == under_old_name or is_tuned_repeat(model, algo, under_old_name):
        return renamed
    if is_tuned_repeat(model, algo, under_new_name):
        return renamed | {"action_repeat": under_old_name}
    raise ValueError("hold is the earlier name of action_repeat; give one of them")


def is_own_training(algo: str | Learner) -> bool:
    """False for a user's function, whose settings mean whatever it says."""
    return canonical(algo) in ALGORITHMS or is_network(learner_for(algo))


def is_tuned_repeat(model: Model, algo: str | Learner, action_repeat: int) -> bool:
    """The rule's own action repeat is switched off where it does not apply; only another one is refused."""
    return canonical(algo) in ALGORITHMS and action_repeat == settings_by_rule(model, algo).get("action_repeat")


def full_settings(model: Model, algo: str | Learner, changes: Parameters) -> Parameters:
    """All the settings of a run, checked before any work is done."""
    if not is_own_training(algo):
        return dict(changes)
    name = canonical(algo)
    changes = with_present_names(changes, model, algo)
    tuned = settings_by_rule(model, name) if name in ALGORITHMS else settings_tables()["other"]
    _check_names(algo, tuned, changes)
    _check_values(tuned, changes)
    _check_actions(model, name)

    chosen = tuned | changes
    _settle_discount(model, chosen, changes)
    _settle_action_repeat(model, algo, chosen, changes)
    _settle_gamma(model, name, chosen, changes)
    _settle_learning_starts(chosen, changes)
    return chosen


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


def _settle_action_repeat(model: Model, algo: str | Learner, chosen: Parameters, changes: Parameters) -> None:
    is_for_cost_rate = model.long_run and chosen["reward_rate"] and not chosen.get("discount")
    if is_for_cost_rate or chosen.get("action_repeat", 1) == 1:
        return
    if "action_repeat" in changes and not is_tuned_repeat(model, algo, changes["action_repeat"]):
        raise ValueError("action_repeat (hold) is for the long-run cost, with reward_rate")
    chosen["action_repeat"] = 1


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
