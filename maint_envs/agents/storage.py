"""Agent files. A .zip or .pkl file holds pickles, so loading one can run code; a .npz file holds numbers only."""

import io
import json
import pickle
import pkgutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from maint_envs.agents.algorithms import ALGORITHMS, is_network
from maint_envs.agents.extra import require_training
from maint_envs.agents.importing import import_object
from maint_envs.agents.q_learning import QTable
from maint_envs.agents.statistics_file import statistics_beside
from maint_envs.catalog import from_document, resolve
from maint_envs.envs.wrappers.kinds import PASSED_OVER
from maint_envs.envs.wrappers.layers import is_environment
from maint_envs.envs.wrappers.stack import Stack, StoredStack
from maint_envs.evaluation.agent_stack import STORED_STACK
from maint_envs.formats.files import check_version, json_text
from maint_envs.formats.model_file import to_document
from maint_envs.named_modules import allow_module
from maint_envs.types import Document, PathLike, Trained

FORMAT_VERSION = 1
AGENT_FILES = ("model.zip", "model.npz", "model.pkl")

_CLASS = "maint_envs_class"
"""The attribute of an agent that names its class. In earlier files it is an entry of the archive."""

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
    if Stack.of(agent.env, model).other_than(PASSED_OVER):
        setattr(agent, STORED_STACK, StoredStack(agent.env, model))


def load_agent(path: PathLike) -> Trained:
    """Load an agent from its file or from a run's folder. Load only files that you trust: they can run code.

    An agent from `train` has its wrappers in its file. For any other, the statistics that `VecNormalize.save` wrote
    beside the file are read too, as numbers only.

    Args:
        path: a .zip file of Stable-Baselines3, a .npz file of Q-learning, a .pkl file of any other policy, or a folder
            with one of those that is called model.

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
    file = find_agent_file(path)
    try:
        if file.suffix == ".npz":
            return _load_table(file)
        if file.suffix == ".pkl":
            return pickle.loads(file.read_bytes())
        return _load_network(file)
    except (zipfile.BadZipFile, KeyError, EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{file} is not an agent file, or is cut short ({error})") from None
    except ModuleNotFoundError as error:  # the file names a module, which may lie in the current folder
        if error.name and allow_module(error.name, Path.cwd()):
            return load_agent(file)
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


def _load_network(file: Path) -> Trained:
    agent = _network_class(file).load(file, device="cpu")
    was_normalised = vars(agent).get("_last_original_obs") is not None  # otherwise a file beside it is another agent's
    if was_normalised and STORED_STACK not in vars(agent):
        statistics = statistics_beside(file)
        if statistics is not None:
            statistics.agent_shape = agent.observation_space.shape
            setattr(agent, STORED_STACK, statistics)
    return agent


def _network_class(file: Path) -> Any:
    with zipfile.ZipFile(file) as archive:
        require_training(f"loading {file}")
        data = json.loads(archive.read("data"))
        paths = [archive.read(_CLASS).decode()] if _CLASS in archive.namelist() else data.get(_CLASS, [])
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
