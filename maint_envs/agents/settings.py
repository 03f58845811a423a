"""The tuned settings. settings.toml holds them, with changes for models that have certain traits."""

import tomllib
from importlib.resources import files

import numpy as np

from maint_envs.agents.action_structure import MANY_ACTIONS, action_structure, has_like_parts
from maint_envs.agents.algorithms import ALGORITHMS, Learner, canonical
from maint_envs.agents.first_steps import REPEATED_STEPS, FirstSteps, first_steps
from maint_envs.core.model import Model
from maint_envs.errors import unknown
from maint_envs.types import Parameters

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
    """An entry of the observation needs no more ramps than there are gaps between its values.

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
    """What the rules in settings.toml go by."""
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
    """Whether these arguments of an off-policy algorithm leave the choice of the replay buffer open."""
    return settings.get("n_steps", 1) == 1 and "replay_buffer_class" not in settings
