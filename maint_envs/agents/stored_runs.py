"""The record that a run's folder holds beside its agent, and the model that the run was trained on."""

import json
import math
from pathlib import Path

from maint_envs import catalog
from maint_envs.agents.storage import AGENT_FILES
from maint_envs.core.family import model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.formats.files import check_version, json_text
from maint_envs.formats.model_file import build_model, to_document
from maint_envs.solving import optimum
from maint_envs.types import Document, Parameters, PathLike

FORMAT_VERSION = 1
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
    if env is None and name not in catalog.names():
        raise ValueError(f"{source} was trained on {name}, which is not installed; name its Python file as ENV")
    given = catalog.resolve(name if env is None else env)
    if given.env_name() != name:
        raise OtherModelError(f"{source} was trained on {name}, not on {given.env_name()}")

    own = build_model(record["model"], source, lambda _: type(given), None)
    if env is None or catalog.names_only_a_class(env):
        given = build_model(record["model"] | changes, source, lambda _: type(given), None)
    elif changes:
        given = catalog.resolve(env, **changes)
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
    """That kind has no version before a colon, and cannot be worked out any more."""
    return ":" not in record.get("code", ":")
