"""Agent files. A .zip or .pkl file holds pickles, so loading one can run code; a .npz file holds numbers only."""

import io
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from maint_envs.agents.extra import require_training
from maint_envs.agents.q_learning import QTable
from maint_envs.agents.training import import_object
from maint_envs.catalog import from_document
from maint_envs.core.types import PathLike, Trained
from maint_envs.formats.files import check_version, json_text
from maint_envs.formats.model_file import to_document

FORMAT_VERSION = 1
AGENT_FILES = ("model.zip", "model.npz", "model.pkl")
_CLASS_ENTRY = "maint_envs_class"


def agent_file(agent: Trained) -> tuple[str, bytes]:
    """The name and the content of an agent's file."""
    out = io.BytesIO()
    if isinstance(agent, QTable):
        model = json_text(to_document(agent.model))
        np.savez_compressed(out, format_version=FORMAT_VERSION, model=model, costs=agent.costs, bins=agent.bins)
        return "model.npz", out.getvalue()
    if hasattr(agent, "policy_aliases"):
        agent.save(out)
        with zipfile.ZipFile(out, "a") as archive:  # Stable-Baselines3 does not record which class saved it
            archive.writestr(_CLASS_ENTRY, f"{type(agent).__module__}:{type(agent).__qualname__}")
        return "model.zip", out.getvalue()
    return "model.pkl", cloudpickle.dumps(agent)


def load_agent(path: PathLike) -> Trained:
    """The agent in a file, or in a run's folder. Load only files that you trust: they can run code."""
    file = Path(path)
    if file.is_dir():
        file = next((file / name for name in AGENT_FILES if (file / name).exists()), file / AGENT_FILES[0])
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
        return _network_class(file).load(file, device="cpu")
    except (zipfile.BadZipFile, KeyError, EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{file} is not an agent file, or is cut short ({error})") from None


def _network_class(file: Path) -> Any:
    with zipfile.ZipFile(file) as archive:
        require_training(f"loading {file}")
        if _CLASS_ENTRY in archive.namelist():
            return import_object(archive.read(_CLASS_ENTRY).decode())
        module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    # A2C and TRPO have PPO's network, and that is all that scoring uses.
    known = {
        "maskable": "sb3_contrib:MaskablePPO", "recurrent": "sb3_contrib:RecurrentPPO", "qrdqn": "sb3_contrib:QRDQN",
        "dqn": "stable_baselines3:DQN", "sac": "stable_baselines3:SAC", "td3": "stable_baselines3:TD3",
    }  # fmt: skip
    return import_object(next((known[part] for part in module.split(".") if part in known), "stable_baselines3:PPO"))
