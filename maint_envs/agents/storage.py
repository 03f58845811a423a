"""Agent files. A .zip or .pkl file holds pickles, so loading one can run code; a .npz file holds numbers only."""

import io
import json
import pickle
import pkgutil
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from maint_envs import migrations
from maint_envs.agents.algorithms import ALGORITHMS, is_network
from maint_envs.agents.extra import require_training
from maint_envs.agents.importing import import_object
from maint_envs.agents.q_learning import QTable
from maint_envs.catalog import from_document, resolve
from maint_envs.core.model import Model
from maint_envs.envs.wrappers.copying import UnseenWrappersError
from maint_envs.envs.wrappers.kinds import PASSED_OVER
from maint_envs.envs.wrappers.layers import is_environment
from maint_envs.envs.wrappers.stack import Stack
from maint_envs.envs.wrappers.stack import StoredStack as StoredStack
from maint_envs.evaluation.agent_stack import STORED_STACK
from maint_envs.formats.files import check_version, json_text
from maint_envs.formats.model_file import to_document
from maint_envs.named_modules import allow_module
from maint_envs.stored_names import public_in
from maint_envs.types import Document, Parameters, PathLike, Trained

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
    """The name and the content of an agent's file."""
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
    """For an agent that `train` did not make."""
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

        from maint_envs.agents.vectorising import make_vec_env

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


def _network_class(paths: list[str], data: Document, file: Path) -> Any:
    for path in paths:
        with suppress(ValueError):  # a subclass of the user's that is not to be had here
            return import_object(path)
    return _class_by_marks(data, file)


def _class_by_marks(data: Document, file: Path) -> Any:
    marks = {*data, *data["policy_class"].get("__module__", "").split(".")}
    for name, needed in _MARKS.items():
        if marks >= needed:
            return pkgutil.resolve_name(str(ALGORITHMS[name].stock))
    raise ValueError(f"{file} is from an algorithm that is not known here; load it with its own class")
