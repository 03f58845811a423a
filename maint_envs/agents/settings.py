"""The settings of one training, from the rule, the user's changes, the objective, the wrappers and a resumed agent."""

import inspect
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from maint_envs.agents.algorithms import ALGORITHMS, NEED_LISTED_ACTIONS, Learner, canonical, is_network, learner_for
from maint_envs.agents.first_steps import REPEATED_STEPS, FirstSteps, first_steps
from maint_envs.catalog import resolve
from maint_envs.core.family import ActionStructure, model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters, Trained, Watch
from maint_envs.envs.stack import native_settings
from maint_envs.errors import require_count, unknown
from maint_envs.evaluation.agent_stack import TRAINING
from maint_envs.migrations import present_settings

if TYPE_CHECKING:
    from stable_baselines3.common.type_aliases import MaybeCallback

# How a model's actions are made up, as far as its family says.


MANY_ACTIONS = 30
MOST_LISTED = 300


def action_structure(model: Model) -> ActionStructure:
    family = getattr(model, "__family__", None)
    if family is None:
        return ActionStructure()
    return family.action_structure(model, MOST_LISTED)


def has_like_parts(model: Model) -> bool:
    """Return whether the observation falls into parts of one size, which have equally many choices."""
    sizes = {part.stop - part.start for part in model.parts().values() if isinstance(part, slice)}
    return len(sizes) == 1 and len(set(model.action_counts)) == 1


# The tuned settings. settings.toml holds them, with changes for models that have certain traits.


SLOW_STAY = 4
LONG_CYCLE = 64
FEW_SITUATIONS = 64
MANY_PARTS = 16
FEW_MASKED = 3
NARROW = 0.5
MOST_BINS = 128


def settings_tables() -> Parameters:
    return tomllib.loads(files("maint_envs.agents").joinpath("settings.toml").read_text("utf-8"))


def settings_by_rule(model: Model, algo: str | Learner) -> Parameters:
    """Return the settings for the bare model and its long-run cost."""
    name = canonical(algo)
    if name not in ALGORITHMS:
        raise ValueError(unknown("algo", algo, ALGORITHMS))
    table = ALGORITHMS[name].table
    tables = settings_tables()
    first = first_steps(model)
    traits = _traits(model, first)

    settings = tables[table]
    for changes in tables["when"].get(table, ()):
        if traits.issuperset(changes.pop("traits")):
            settings |= changes
    if table in ("ppo", "dqn"):
        settings["bins"] = _bins(first, settings["bins"], alike="many like parts" in traits)
    return settings


def _bins(first: FirstSteps, most: int, alike: bool) -> int | list[int]:
    """Return the ramps for each entry of the observation, which needs no more than there are gaps between its values.

    One that keeps to a small part of its range, as an age does below a generous limit, gets as many within that part.
    """
    counts = np.clip(first.levels - 1, 1, most)
    is_narrow = (first.spreads > 0) & (first.spreads < NARROW) & (first.levels <= MOST_BINS)
    over_whole_range = np.minimum(np.round(counts / np.where(is_narrow, first.spreads, 1)), MOST_BINS)
    by_entry = over_whole_range.astype(int).tolist()
    if alike or len(set(by_entry)) == 1:
        return max(by_entry)
    return by_entry


def _traits(model: Model, first: FirstSteps) -> set[str]:
    """Return what the rules in settings.toml go by."""
    parts = len(model.parts())
    is_stepwise = not (first.chooses_time or first.ends or model.action_size or parts)
    is_continuous = first.levels.max() > REPEATED_STEPS + 1  # more values than a counter can reach
    has_trait = {
        "slow": first.stay > SLOW_STAY and not (first.ends or model.action_size or parts),
        "ends": first.ends,
        "chooses time": first.chooses_time and not first.ends,
        "long cycles": first.cycle > LONG_CYCLE and is_stepwise and not is_continuous,
        "many situations": first.situations > FEW_SITUATIONS,
        "box actions": model.action_size > 0,
        "several actions": model.n_actions > 3 and not (first.chooses_time or first.ends or parts),
        "many actions": model.n_actions > MANY_ACTIONS and action_structure(model).spans is not None,
        "some masked": first.masked > 0,
        "masked": first.masked > FEW_MASKED and not first.ends,
        "parts": parts > 1,
        "slow parts": parts > 1 and first.stay > SLOW_STAY and not first.ends,
        "many like parts": parts > MANY_PARTS and has_like_parts(model),
    }
    return {trait for trait, has in has_trait.items() if has}


def has_plain_replay(settings: Parameters) -> bool:
    """Return whether these arguments of an off-policy algorithm leave the choice of the replay buffer open."""
    return settings.get("n_steps", 1) == 1 and "replay_buffer_class" not in settings


# The settings as they are resolved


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
    """Return their names, with those of any base class that takes the keywords on, and without those that `train`
    gives.
    """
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
    """Apply a model's own discount, unless the user has given one, or a gamma."""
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
    """Switch the rule's action repeat off where it does not apply."""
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
    """Keep the steps of an update the same, where the number of copies is not the rule's."""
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


# One piece of training, as the learners are handed it.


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
