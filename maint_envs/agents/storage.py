"""Agent files and runs' folders. Loading a .zip or .pkl file can run code, while a .npz file holds numbers only."""

import io
import json
import math
import pickle
import pkgutil
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast

import cloudpickle
import numpy as np

from maint_envs import migrations
from maint_envs.agents.algorithms import ALGORITHMS, import_object, is_network, require_training
from maint_envs.agents.q_learning import QTable
from maint_envs.catalog import from_document, names, names_only_a_class, resolve
from maint_envs.core.family import model_and_objective
from maint_envs.core.files import check_version, json_text
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.model_file import build_model, to_document
from maint_envs.core.types import Document, Parameters, PathLike, Trained
from maint_envs.core.user_code import allow_module
from maint_envs.envs.stack import Stack, UnseenWrappersError
from maint_envs.envs.stack import StoredStack as StoredStack
from maint_envs.envs.wrappers import PASSED_OVER, is_environment
from maint_envs.evaluation.agent_stack import STORED_STACK
from maint_envs.solving import optimum
from maint_envs.stored_names import public_in

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

FORMAT_VERSION = 1
AGENT_FILES = ("model.zip", "model.npz", "model.pkl")

_CLASS = "maint_envs_class"
"""The attribute of an agent that names its class."""

# Stable-Baselines3 does not record which class saved a file. These attributes, or parts of its policy's path, tell.
# The first algorithm that has all its marks is taken.
_MARKS = {
    "ars": {"n_delta"},
    "tqc": {"top_quantiles_to_drop_per_net"},
    "trpo": {"cg_max_steps"},
    "maskable-ppo": {"maskable"},
    "recurrent-ppo": {"recurrent"},
    "qrdqn": {"exploration_fraction", "n_quantiles"},
    "dqn": {"exploration_fraction"},
    "crossq": {"policy_delay", "target_entropy"},
    "sac": {"target_entropy"},
    "td3": {"policy_delay"},
    "ppo": {"clip_range"},
    "a2c": {"gae_lambda"},
}


def record_class(agent: Trained) -> None:
    """Let a Stable-Baselines3 model's files name its class, and then its bases in case that cannot be imported."""
    classes = [each for each in type(agent).__mro__ if is_network(each)]
    setattr(agent, _CLASS, [f"{each.__module__}:{each.__qualname__}" for each in classes])


def agent_file(agent: Trained) -> tuple[str, bytes]:
    """Return the name and the content of an agent's file."""
    file = io.BytesIO()
    if isinstance(agent, QTable):
        model = json_text(to_document(agent.model))
        np.savez_compressed(file, format_version=FORMAT_VERSION, model=model, costs=agent.costs, bins=agent.bins)
        return "model.npz", file.getvalue()
    if is_network(type(agent)):
        _attach_wrappers(agent)
        record_class(agent)
        agent.save(file)
        return "model.zip", file.getvalue()
    return "model.pkl", cloudpickle.dumps(agent)


def _attach_wrappers(agent: Trained) -> None:
    """Store the wrappers of an agent that `train` did not make."""
    if STORED_STACK in vars(agent) or not is_environment(agent.env):
        return
    model = resolve(agent.env)
    with suppress(UnseenWrappersError):  # those are stored as unknown, so that scoring asks for them
        if not Stack.of(agent.env, model).other_than(PASSED_OVER):
            return
    setattr(agent, STORED_STACK, StoredStack(agent.env, model))


@public_in("maint_envs.agents")
@dataclass
class StoredStatistics:
    """Stands in for an agent's wrappers, where those were just a VecNormalize. `load_agent` makes it.

    Attributes:
        mean, variance, count: the running moments of the observations.
        settings: the arguments of VecNormalize that affect observations.
        agent_shape: the shape of the agent's observations.

    Example:
        >>> import maint_envs as me
        >>> stored = StoredStatistics(np.zeros(4), np.ones(4), 100, {"norm_obs": True})
        >>> type(stored.around(me.BufferedUnit()).env).__name__
        'VecNormalize'
    """

    mean: np.ndarray
    variance: np.ndarray
    count: float
    settings: Parameters
    agent_shape: tuple[int, ...] | None = None

    def around(self, model: Model) -> Stack:
        """Return a VecNormalize with these statistics around the model."""
        from stable_baselines3.common.vec_env import VecNormalize

        from maint_envs.agents.vec_env import make_vec_env

        if not self.settings["norm_obs"]:
            return Stack(model)
        if self.agent_shape not in (None, self.mean.shape):
            raise ValueError(f"its statistics are for {self.mean.size} entries, not for the shape {self.agent_shape}")
        normaliser = VecNormalize(make_vec_env(model), norm_reward=False, **self.settings)
        vars(normaliser.obs_rms).update(mean=self.mean.copy(), var=self.variance.copy(), count=self.count)
        return Stack(model, normaliser)


def load_agent(path: PathLike, statistics: PathLike | None = None) -> Trained:
    """Load an agent from its file or from a run's folder. Load only files that you trust: they can run code.

    An agent from `train` has its wrappers in its file. Files of every release open.

    Args:
        path: a .zip file of Stable-Baselines3, a .npz file of Q-learning, a .pkl file of any other policy, or a folder
            with one of those that is called model.
        statistics: for an agent of your own training, the file that `VecNormalize.save` wrote. It can run code too.

    Returns:
        The agent, which `evaluate` can score and `train` can resume.

    Raises:
        FileNotFoundError: if there is no such file.
        ValueError: if it is no agent file, is cut short, or is from a newer release.

    Example:
        >>> from maint_envs.agents import train
        >>> train("BufferedUnit", "dqn", steps=512).save("agent.zip")
        >>> type(load_agent("agent.zip")).__name__
        'TunedDQN'
    """
    agent = _load_file(find_agent_file(path))
    if statistics is not None:
        if not is_network(type(agent)):
            raise ValueError(f"statistics is for an agent of Stable-Baselines3, and {path} holds none")
        setattr(agent, STORED_STACK, _statistics_in(Path(statistics), agent))
    return agent


def _load_file(file: Path) -> Trained:
    try:
        if file.suffix == ".npz":
            return _load_table(file)
        if file.suffix == ".pkl":
            return migrations.unpickled(file.read_bytes())
        return _load_network(file)
    except (zipfile.BadZipFile, KeyError, EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{file} is not an agent file, or is cut short ({error})") from None
    except ModuleNotFoundError as error:  # the file names a module, which may lie in the current folder
        if error.name and allow_module(error.name, Path.cwd()):
            return _load_file(file)
        raise


def find_agent_file(given: PathLike) -> Path:
    path = Path(given)
    if path.is_dir():
        candidates = [path / name for name in AGENT_FILES]
    else:
        candidates = [path, Path(f"{path}.zip")]  # `save` adds the ending
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise FileNotFoundError(f"there is no agent file {candidates[0]}")


def _load_table(file: Path) -> QTable:
    with np.load(file, allow_pickle=False) as stored:
        check_version(stored["format_version"].item(), FORMAT_VERSION, file)
        model = from_document(json.loads(stored["model"].item()), file)
        if model.grid and len(stored["costs"]) / model.grid.n_states not in (1, model.own_horizon):
            raise ValueError(
                f"{file} has {len(stored['costs']):,} states, and {model.name} now {model.grid.n_states:,}"
            )
        return QTable(model, stored["costs"], int(stored["bins"]))


def _statistics_in(file: Path, agent: Trained) -> StoredStatistics:
    from stable_baselines3.common.running_mean_std import RunningMeanStd
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        normaliser = migrations.unpickled(file.read_bytes())
    except (EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{file} is not a file of VecNormalize.save, or is cut short ({error})") from None
    if not isinstance(normaliser, VecNormalize):
        raise ValueError(f"{file} is not a file of VecNormalize.save")
    moments = normaliser.obs_rms if normaliser.norm_obs else RunningMeanStd()
    if isinstance(moments, dict):
        raise ValueError(f"{file} is for Dict observations; load it around your environment, and pass that")
    settings = {name: getattr(normaliser, name) for name in ("norm_obs", "clip_obs", "epsilon")}
    return StoredStatistics(moments.mean, moments.var, moments.count, settings, agent.observation_space.shape)


def _load_network(file: Path) -> Trained:
    with zipfile.ZipFile(file) as archive:
        require_training(f"loading {file}")
        data = json.loads(archive.read("data"))
        class_paths = migrations.class_paths(archive, data, _CLASS)
    algorithm = _network_class(class_paths, data, file)
    agent = algorithm.load(file, device="cpu", custom_objects=migrations.attributes_to_replace(data))
    if class_paths:
        setattr(agent, _CLASS, class_paths)
    return agent


def _network_class(paths: list[str], data: Document, file: Path) -> "type[BaseAlgorithm]":
    for path in paths:
        with suppress(ValueError):  # a subclass of the user's that is not to be had here
            return cast("type[BaseAlgorithm]", import_object(path))
    return _class_by_marks(data, file)


def _class_by_marks(data: Document, file: Path) -> "type[BaseAlgorithm]":
    marks = {*data, *data["policy_class"].get("__module__", "").split(".")}
    for name, needed in _MARKS.items():
        if marks >= needed:
            return pkgutil.resolve_name(str(ALGORITHMS[name].stock))
    raise ValueError(f"{file} is from an algorithm that is not known here; load it with its own class")


# The record that a run's folder holds beside its agent, and the model that the run was trained on.


RESULT = "result.json"


class OtherModelError(ValueError):
    """A run is to go on, or to be scored, on another model than its own."""


def read_json(path: Path, current_version: int = FORMAT_VERSION) -> Document:
    try:
        document = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    check_version(document.get("format_version") if isinstance(document, dict) else None, current_version, path)
    return document


def record_of(agent_path: PathLike) -> Document | None:
    """Return the result of the run that has this folder or this agent file, or None if it is no run's."""
    path = Path(agent_path)
    folder = path.parent if path.name in AGENT_FILES or f"{path.name}.zip" in AGENT_FILES else path
    if path.is_dir():
        folder = path
    return read_json(folder / RESULT) if (folder / RESULT).is_file() else None


def own_model(record: Document, source: PathLike, env: EnvLike | None, changes: Parameters) -> Model:
    """Return a run's model. An id or a Python file names only its class, and anything else must be that very model."""
    name = record["model"]["model"]
    if env is None and name not in names():
        raise ValueError(f"{source} was trained on {name}, which is not installed; name its Python file as ENV")
    given = resolve(name if env is None else env)
    if given.env_name() != name:
        raise OtherModelError(f"{source} was trained on {name}, not on {given.env_name()}")

    own = build_model(record["model"], source, lambda _: type(given), None)
    if env is None or names_only_a_class(env):
        given = build_model(record["model"] | changes, source, lambda _: type(given), None)
    elif changes:
        given = resolve(env, **changes)
    difference = _other_parameter(own, given) or _other_code(record, given)
    if difference:
        raise OtherModelError(f"{source} was trained with {difference}")
    return given


def _other_parameter(own: Model, given: Model) -> str | None:
    before = to_document(own)
    now = to_document(given)
    for name in before | now:
        own_text = json_text(before.get(name))
        given_text = json_text(now.get(name))
        if own_text != given_text:
            is_short = len(own_text + given_text) < 80
            return f"{name}={own_text}, not {given_text}" if is_short else f"another {name}"
    return None


def _other_code(record: Document, model: Model) -> str | None:
    code = record.get("code")
    if code is None or code == model.code_digest:
        return None
    if has_first_kind_of_digest(record) and record.get("optimum") is not None:
        best = optimum(*model_and_objective(model, record["settings"].get("discount")))
        if math.isclose(best.cost, record["optimum"]):
            return None
    return "other code in its model"


def has_first_kind_of_digest(record: Document) -> bool:
    """Return whether the digest has no version before a colon. That kind cannot be worked out any more."""
    return ":" not in record.get("code", ":")
