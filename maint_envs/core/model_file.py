"""Models as versioned TOML. Loading a file runs no code."""

import json
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel
from scipy import sparse

from maint_envs.core.durations import Duration
from maint_envs.core.files import check_version
from maint_envs.core.matrices import in_order_of, is_wear, read_matrix
from maint_envs.core.model import Model
from maint_envs.core.sheets import decode, read_bytes
from maint_envs.core.types import Document, PathLike

FORMAT_VERSION = 1
_VIEW = ("condition_names", "observation", "episode_time")  # not about the machine itself, so they come last


def read_toml(path: PathLike) -> Document:
    text = decode(read_bytes(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def build_model(
    document: Document, source: object, class_of: Callable[[str], type[Model]], folder: Path | None
) -> Model:
    """Return the model that a document describes. Matrix files that it names lie in `folder`."""
    parameters = dict(document)
    check_version(parameters.pop("format_version", None), FORMAT_VERSION, source)
    name = parameters.pop("model", None)
    try:
        if not isinstance(name, str):
            raise ValueError('needs a line that names the model, such as model = "BufferedUnit"')
        scales = [value for key, value in parameters.items() if _is_list_of_labels(key, value)]
        model_class = class_of(name)
        files = _MatrixFiles(folder, scales, model_class.has_named_matrices)
        loaded = {key: _load(value, key, files) for key, value in parameters.items()}
        return model_class.with_defaults(**loaded)
    except ValueError as error:
        raise type(error)(f"{source}: {error}") from None


def to_document(model: Model) -> Document:
    """Return the model as plain lists, tables, numbers and text."""
    parameters = {key: _plain(value, key) for key, value in model.parameters.items() if value is not None}
    return {"format_version": FORMAT_VERSION, "model": model.env_name(), **parameters}


def model_text(model: Model) -> str:
    document = to_document(model)
    fields = type(model).model_fields
    lines = [
        f"# {summary(type(model))}",
        '# A parameter that is left out takes its default. A matrix may be a file beside this one: {csv = "a.csv"}',
        f"format_version = {FORMAT_VERSION}",
        f'model = "{document["model"]}"',
    ]
    for name in sorted(fields, key=lambda name: name in _VIEW):
        lines.append("")
        lines.extend(f"# {line}" for line in (fields[name].description or "").splitlines())
        if name in document:
            lines.append(f"{name} = {_toml(document[name])}")
        else:
            lines.append(f"# {name} = ...")
    return "\n".join(lines) + "\n"


def summary(model_class: type[Model]) -> str:
    return (model_class.__doc__ or model_class.__name__).strip().splitlines()[0]


def _is_list_of_labels(name: str, value: object) -> bool:
    return name.endswith(("_names", "_labels")) and isinstance(value, list | tuple)


class _MatrixFiles(NamedTuple):
    """Says how they are read. `scales` give the order of labels, and `by_name` is the model's `has_named_matrices`."""

    folder: Path | None
    scales: list[Any]
    by_name: bool


def _load(value: object, name: str, files: _MatrixFiles) -> object:
    """Return a parameter's value, with its files read and its sparse matrices built."""
    if isinstance(value, list):
        return [_load(item, name, files) if isinstance(item, dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"csv"} and files.folder is not None:
        return _load_matrix(files.folder, str(value["csv"]), name, files)
    if value.keys() == {"size", "rows", "columns", "values"}:
        try:
            return sparse.coo_array((value["values"], (value["rows"], value["columns"])), shape=(value["size"],) * 2)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name}: not a sparse matrix: {error}") from None
    table = {}
    for key, item in value.items():
        name_of_item = key if is_wear(key) else name  # a component's wear is read as any wear matrix is
        table[key] = _load(item, name_of_item, files)
    return table


def matrix_files(value: object, folder: Path) -> Iterator[Path]:
    """Yield the files that a document, or a value in it, names."""
    if isinstance(value, dict) and value.keys() == {"csv"}:
        yield _matrix_path(folder, str(value["csv"]))
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from matrix_files(item, folder)


def _matrix_path(folder: Path, file_name: str) -> Path:
    path = folder / file_name
    return path if path.exists() else folder / file_name.replace("\\", "/")  # as written on Windows


def _load_matrix(folder: Path, file_name: str, name: str, files: _MatrixFiles) -> object:
    path = _matrix_path(folder, file_name)
    if not path.is_file():
        raise ValueError(f"{name}: there is no file {path}")
    if files.by_name and is_wear(name):
        return read_matrix(path, probabilities=True)
    matrix = in_order_of(read_matrix(path), files.scales)
    is_always_a_matrix = files.by_name and (name in ("costs", "durations") or "wear" in name)
    if 1 in matrix.shape and not is_always_a_matrix:
        return matrix.ravel()
    return matrix


def _plain(value: Any, name: str) -> object:
    if isinstance(value, Duration):
        if value.description is None:
            raise ValueError(f"{name}: only distributions that scipy.stats has a name for can be stored in a file")
        return value.description
    if sparse.issparse(value):
        if value.shape[0] <= 20:
            return value.toarray().tolist()
        entries = value.tocoo()
        value = {"size": value.shape[0], "rows": entries.row, "columns": entries.col, "values": entries.data}
    if isinstance(value, BaseModel | dict):
        return {key: _plain(item, name) for key, item in dict(value).items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, name) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def _toml(value: object, indent: str = "") -> str:
    if isinstance(value, dict):
        entries = []
        for key, item in value.items():
            needs_quotes = not (key.isascii() and key.isidentifier())
            entries.append(f"{_toml(key) if needs_quotes else key} = {_toml(item, indent)}")
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list):
        if value and isinstance(value[0], list | dict):
            deeper = indent + "  "
            rows = [f"{deeper}{_toml(row, deeper)},\n" for row in value]
            return "[\n" + "".join(rows) + indent + "]"
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
