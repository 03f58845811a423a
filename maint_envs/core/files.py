"""Writing files so that a crash or a slip of the hand loses nothing."""

import csv
import io
import json
import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from maint_envs.core.types import PathLike


def refuse_existing(*paths: PathLike | None, overwrite: bool = False) -> None:
    for path in paths:
        if path is None or not os.path.exists(path):
            continue
        if not os.path.isfile(path):
            raise FileExistsError(f"{path} exists, and is a folder or a device; choose another name")
        if not overwrite:
            raise FileExistsError(f"{path} exists; choose another name, or replace it with --force (overwrite=True)")


def refuse_inputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike]) -> None:
    """Raise ValueError if an output is one of the inputs, under whatever name."""
    existing_outputs = [path for path in outputs if path is not None and os.path.exists(path)]
    for source in filter(os.path.exists, inputs):
        for path in existing_outputs:
            if os.path.samefile(path, source):
                raise ValueError(f"the output {path} would replace the input {source}; choose another name")


def write_file(path: PathLike, content: str | bytes, overwrite: bool = False) -> Path:
    """Write the whole file or nothing. A file that is replaced keeps its permissions, and a link stays a link."""
    refuse_existing(path, overwrite=overwrite)
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("wb") as file:
            if target.exists():
                _copy_permissions(target, scratch)
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if not overwrite:
            target.touch(exist_ok=False)  # it fails if another process has taken the name meanwhile
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
    return Path(path)


def _copy_permissions(source: Path, copy: Path) -> None:
    status = source.stat()
    if hasattr(os, "chown"):
        with suppress(PermissionError):  # a user may only choose among their own groups, and no other owner
            os.chown(copy, -1, status.st_gid)
            os.chown(copy, status.st_uid, -1)
    shutil.copymode(source, copy)


def json_text(value: object, indent: int | None = None) -> str:
    """Return strict JSON: infinities become the strings "inf" and "-inf", and NaN becomes null."""
    return json.dumps(_strict(value), allow_nan=False, indent=indent)


def _strict(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return CSV in which text that a spreadsheet would run as a formula is marked as text."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for row in rows:
        writer.writerow([_marked_as_text(cell) for cell in row])
    return out.getvalue()


def _marked_as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def check_version(found: object, current: int, source: object) -> None:
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise ValueError(f"{source}: format_version is missing or not a whole number; this release writes {current}")
    if found > current:
        raise ValueError(f"{source}: format_version {found} is newer than this release reads; upgrade maint-envs")


def check_writable(folder: Path) -> None:
    """Check the path before any work is done, and leave nothing behind."""
    existing = folder.absolute()
    while not os.path.lexists(existing):
        existing = existing.parent
    try:
        with tempfile.TemporaryDirectory(dir=existing, prefix=".") as trial:
            write_file(Path(trial, folder.absolute().relative_to(existing), "trial"), b"0")
    except OSError as error:
        raise OSError(f"{folder} cannot be written: {error.strerror}") from None
