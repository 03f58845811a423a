"""Agent files. A .zip or .pkl file holds pickles, so loading one can run code; a .npz file holds numbers only."""

import io
import json
import pickle
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from maint_envs.agents.extra import require_training
from maint_envs.agents.importing import import_object
from maint_envs.agents.q_learning import QTable
from maint_envs.agents.settings import ALGORITHMS
from maint_envs.agents.statistics_file import statistics_beside
from maint_envs.catalog import from_document, resolve
from maint_envs.core.types import PathLike, Trained
from maint_envs.envs.stack import is_environment
from maint_envs.evaluation.agent_stack import CARRIED, CarriedStack, needs_carrying
from maint_envs.formats.files import check_version, json_text
from maint_envs.formats.model_file import to_document

FORMAT_VERSION = 1
AGENT_FILES = ("model.zip", "model.npz", "model.pkl")
TRAINING = "maint_envs_training"
"""The attribute of an agent under which is saved what `train` needs to go on with it."""
_CLASS_ENTRY = "maint_envs_class"
# Stable-Baselines3 does not record which class saved a file. These attributes, and parts of its policy's path, tell.
_MARKS = {
    "ars": "n_delta", "tqc": "top_quantiles_to_drop_per_net", "trpo": "cg_max_steps", "maskable-ppo": "maskable",
    "recurrent-ppo": "recurrent", "qrdqn": "exploration_fraction n_quantiles", "dqn": "exploration_fraction",
    "crossq": "policy_delay target_entropy", "sac": "target_entropy", "td3": "policy_delay", "ppo": "clip_range",
    "a2c": "gae_lambda",
}  # fmt: skip


def agent_file(agent: Trained) -> tuple[str, bytes]:
    """The name and the content of an agent's file."""
    out = io.BytesIO()
    if isinstance(agent, QTable):
        model = json_text(to_document(agent.model))
        np.savez_compressed(out, format_version=FORMAT_VERSION, model=model, costs=agent.costs, bins=agent.bins)
        return "model.npz", out.getvalue()
    if hasattr(agent, "policy_aliases"):
        if CARRIED not in vars(agent) and is_environment(agent.env) and needs_carrying(agent.env, resolve(agent.env)):
            setattr(agent, CARRIED, CarriedStack(agent.env, resolve(agent.env)))
        agent.save(out)
        with zipfile.ZipFile(out, "a") as archive:
            archive.writestr(_CLASS_ENTRY, f"{type(agent).__module__}:{type(agent).__qualname__}")
        return "model.zip", out.getvalue()
    return "model.pkl", cloudpickle.dumps(agent)


def load_agent(path: PathLike) -> Trained:
    """The agent in a file or a run's folder, with any normaliser's statistics beside it.

    Load only files that you trust: they can run code."""
    file = Path(path)
    if file.is_dir():
        file = next((file / name for name in AGENT_FILES if (file / name).exists()), file / AGENT_FILES[0])
    if not file.exists() and Path(f"{file}.zip").is_file():  # `save` adds the ending
        file = Path(f"{file}.zip")
    if not file.is_file():
        raise FileNotFoundError(f"there is no agent file {file}")
    try:
        if file.suffix == ".npz":
            with np.load(file, allow_pickle=False) as stored:
                check_version(stored["format_version"].item(), FORMAT_VERSION, file)
                return QTable(
                    from_document(json.loads(stored["model"].item()), file), stored["costs"], int(stored["bins"])
                )
        if file.suffix == ".pkl":
            return pickle.loads(file.read_bytes())
        agent = _network_class(file).load(file, device="cpu")
        normalised = vars(agent).get("_last_original_obs") is not None  # a file beside it may be another agent's
        if normalised and CARRIED not in vars(agent) and (statistics := statistics_beside(file)):
            setattr(agent, CARRIED, statistics)
        return agent
    except (zipfile.BadZipFile, KeyError, EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{file} is not an agent file, or is cut short ({error})") from None


def _network_class(file: Path) -> Any:
    with zipfile.ZipFile(file) as archive:
        require_training(f"loading {file}")
        if _CLASS_ENTRY in archive.namelist():
            with suppress(ValueError):  # a subclass of the user's that is not to be had here
                return import_object(archive.read(_CLASS_ENTRY).decode())
        data = json.loads(archive.read("data"))
    marks = {*data, *data["policy_class"].get("__module__", "").split(".")}
    for name, needed in _MARKS.items():
        if marks >= {*needed.split()}:
            return import_object(str(ALGORITHMS[name][0]))
    raise ValueError(f"{file} is from an algorithm that is not known here; load it with its own class")
