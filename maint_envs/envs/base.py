"""What the single and the vector environment share: their arguments, their reward and their fixed model."""

import json
import warnings
from dataclasses import fields, replace
from enum import Enum

import numpy as np
from gymnasium.envs.registration import EnvSpec

from maint_envs import catalog
from maint_envs.core.compiling import helper, without_allocation
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.model_file import to_document
from maint_envs.core.simulator import Simulator
from maint_envs.core.types import Document, Info, Parameters
from maint_envs.errors import unknown

# The steps that all the environments of this process have taken, by which a benchmark measures any agent's budget.


class StepCount:
    def __init__(self) -> None:
        self.steps = 0


ALL_ENVIRONMENTS = StepCount()


# What an environment pays for a step.
#
# Where steps differ in length, an agent that maximises minus the cost per step prefers short steps. So the default
# reward of a long-run model is
#
#     -cost + rate * (duration - mean duration),
#
# with the cost rate and the mean duration of the copy's own recent steps. The first term of the bracket makes the agent
# minimise the cost per unit of time. The second is the same for all actions, and keeps the return near minus the cost.
#
# The means forget slowly, or else an agent would see its own step's effect on them. So an episode's corrections do not
# quite cancel. What is left over is paid back in equal parts over the rest of the episode, after a delay that keeps a
# learner from crediting it to the step that caused it.


REWARDS = ("rate", "cost")
MEMORY = 1000  # steps
BLOCK = 32  # steps with the same repayment; a correction falls due one whole block after its own

# The entries of one copy's record. Those from EPISODE_STEPS on begin anew with each episode.
STEPS, MEAN_COST, MEAN_DURATION, EPISODE_STEPS, EPISODE_TIME, BALANCE, DUE, REPAYMENT = range(8)


def minimises_cost_rate(model: Model) -> bool:
    return model.long_run and model.own_discount in (None, 1) and model.own_horizon is None


def new_records(copies: int) -> np.ndarray:
    return np.zeros((copies, REPAYMENT + 1))


def start_episode(records: np.ndarray, copies: np.ndarray | int, is_seeded: bool = False) -> None:
    """Start an episode. A seed repeats it with its rewards, so a seed also clears the earlier steps."""
    records[copies, STEPS if is_seeded else EPISODE_STEPS :] = 0


def fill_in_equal_steps(record: np.ndarray, steps: int, cost: float, duration: float, episode_time: float) -> None:
    """Make a new record what it would be after so many steps of one duration, with that total cost."""
    record[STEPS] = min(steps, MEMORY)
    record[MEAN_COST] = cost / steps
    record[MEAN_DURATION] = duration
    record[EPISODE_STEPS] = round(episode_time / duration) if duration else 0
    record[EPISODE_TIME] = episode_time


@helper
def _add_step(record: np.ndarray, cost: float, duration: float) -> None:
    record[EPISODE_STEPS] += 1
    record[EPISODE_TIME] += duration
    record[STEPS] = min(record[STEPS] + 1, MEMORY)
    weight = 1 / record[STEPS]
    record[MEAN_COST] += weight * (cost - record[MEAN_COST])
    record[MEAN_DURATION] += weight * (duration - record[MEAN_DURATION])


@helper
def _plan_repayment(record: np.ndarray, time_limit: float) -> None:
    steps_left = record[EPISODE_STEPS] * (time_limit / record[EPISODE_TIME] - 1)
    record[REPAYMENT] = record[DUE] / max(steps_left, BLOCK)
    record[DUE] = record[BALANCE]


@without_allocation
def step_reward(records: np.ndarray, copy: int, cost: float, duration: float, time_limit: float) -> float:
    """Add a step to one copy's record, and return its reward."""
    record = records[copy]
    _add_step(record, cost, duration)
    correction = 0.0 - record[REPAYMENT]  # a bare minus would give -0.0
    if record[MEAN_DURATION] > 0:
        rate = record[MEAN_COST] / record[MEAN_DURATION]
        correction += rate * (duration - record[MEAN_DURATION])

    record[BALANCE] += correction
    record[DUE] -= record[REPAYMENT]
    if int(record[EPISODE_STEPS]) % BLOCK == 0:
        _plan_repayment(record, time_limit)
    return correction - cost


@without_allocation
def step_rewards(
    records: np.ndarray, outcome: np.ndarray, restarted: np.ndarray, time_limit: float, rewards: np.ndarray
) -> None:
    """Do the same for each copy, whose cost and duration are a column of `outcome`. A restart is no step."""
    costs = outcome[0]
    durations = outcome[1]
    for copy in range(len(rewards)):
        if not restarted[copy]:
            rewards[copy] = step_reward(records, copy, costs[copy], durations[copy], time_limit)


# The arguments that the single and the vector environment share.


RENDER_MODES = ["ansi", "rgb_array"]


def choose_model(family: str | None, model: EnvLike | Document | None, parameters: Parameters) -> Model:
    """Return the model that the arguments of gym.make describe. A generic id takes a model of any kind."""
    if model is None:
        if family is None:
            raise TypeError("model is missing: give a model, an id or a model file")
        return catalog.resolve(family, **parameters)
    if isinstance(model, dict):
        model = catalog.from_document(model, "model")
    chosen = catalog.resolve(model, **parameters)
    if family is not None:
        class_of_id = catalog.model_class(family)
        if not class_of_id.generic and type(chosen) is not class_of_id:
            raise ValueError(f"model is a {chosen.name}, which does not fit the id {family}")
    return chosen


def split_off_reward(arguments: Parameters) -> tuple[str, Parameters]:
    """Return the name of the reward, and the model's parameters. A `reward` that is no text is one of those."""
    parameters = dict(arguments)
    if not isinstance(parameters.get("reward"), str):
        return "rate", parameters
    reward = parameters.pop("reward")
    if reward not in REWARDS:
        raise ValueError(unknown("reward", reward, REWARDS))
    return reward, parameters


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, *RENDER_MODES):
        raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
    return render_mode


def chosen_start(model: Model, options: Info | None, *others: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the state that the options of `reset` ask for. `others` are the options that the caller knows."""
    if not options:
        return None
    known = ["state", *others]
    for name in options:
        if name not in known:
            warnings.warn(f"reset ignores the {unknown('option', name, known)}", stacklevel=3)
    return model.sampler_state(options["state"]) if "state" in options else None


# The base of both environments


ENV_ARGUMENTS = ("family", "render_mode", "num_envs", "autoreset_mode", "max_episode_steps", "vectorization_mode")


class SpecWithModel(EnvSpec):
    """Writes arguments that JSON cannot hold, such as arrays or a model, as a model file has them."""

    def to_json(self) -> str:
        reward, parameters = split_off_reward(self.kwargs)
        arguments: Parameters = {"reward": reward}
        for name in ENV_ARGUMENTS:
            value = parameters.pop(name, None)
            if value is not None:
                arguments[name] = value.value if isinstance(value, Enum) else value
        given_model = parameters.pop("model", None)
        arguments["model"] = to_document(choose_model(arguments.get("family"), given_model, parameters))
        return EnvSpec.to_json(replace(self, kwargs=arguments))


class OnModel:
    """A base of both environments."""

    _simulator: Simulator
    _time_limit: float
    _spec: EnvSpec | None = None

    def _set_reward(self, name: str) -> None:
        self.reward_name = name
        self._pays_rate = name == "rate" and minimises_cost_rate(self.model)
        self._records = new_records(self._simulator.width if self._pays_rate else 0)

    def withhold_rate(self, is_withheld: bool) -> None:
        """Pay minus the cost, or the environment's own reward again. A wrapper that adds the rate itself calls this."""
        self._pays_rate = bool(len(self._records)) and not is_withheld

    @property
    def model(self) -> Model:
        return self._simulator.model

    @model.setter
    def model(self, model: Model) -> None:
        raise AttributeError("an environment's model cannot be changed; make a new one with model=...")

    @property
    def stepped_model(self) -> Model:
        """Return the model under a name that no wrapper takes, as one does when a VecEnv is told to set `model`."""
        return self._simulator.model

    @property
    def discount(self) -> float | None:
        """Return the model's own discount factor per unit of time, if its objective has one."""
        return None if self.model.own_discount == 1 else self.model.own_discount

    @property
    def horizon(self) -> int | None:
        """Return the model's own number of decisions, if its objective has one."""
        return self.model.own_horizon

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and not _fits_json(spec.kwargs):
            spec = _with_model(spec)
        self._spec = spec

    def run_on(self, simulator: Simulator, endless: bool) -> None:
        """Step this simulator instead, and if `endless` never truncate. That serves the scoring of a copy."""
        self._simulator = simulator
        if endless:
            self._time_limit = np.inf


def _fits_json(arguments: object) -> bool:
    try:
        json.dumps(arguments)
    except (TypeError, ValueError):
        return False
    return True


def _with_model(spec: EnvSpec) -> SpecWithModel:
    return SpecWithModel(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})
