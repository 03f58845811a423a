"""Writing a report's files without replacing any that it did not write, or that someone has edited since."""

import base64
import hashlib
import json
import os
import warnings
from pathlib import Path

from filelock import FileLock

from maint_envs.core.files import check_version, json_text, write_file

LEDGER = ".report.json"
FORMAT_VERSION = 1
# How the files of the first release begin, which kept no ledger.
_FIRST_RELEASE = {
    "report.md": b"# Optimality gaps\n\nAn agent's gap is the median over its seeds.\n",
    "report.csv": b"environment,policy,seed,status,gap,cost,optimum,method,steps,seconds,gap_low,gap_high\n",
    "report.tex": b"\\begin{table}\n\\centering\\small\n\\caption{",
    "report.html": b"<!doctype html>",
}


def write_own(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    """Write the report's files. Where a name is taken by another's file, the report's gets a number."""
    with FileLock(folder / ".report.lock"):  # `report` may be run while a benchmark ends
        return _write_own(folder, contents)


def _write_own(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    ledger = _read_ledger(folder)
    paths = [_free_path(folder, Path(name), ledger) for name in contents]
    # The ledger goes first and keeps the old digests, so that after a crash either version is known.
    digests = dict(ledger or {})
    for path, content in zip(paths, contents.values(), strict=True):
        key = path.relative_to(folder).as_posix()
        digests[key] = [_digest(content)]
        if path.exists():
            digests[key].append(_digest(path.read_bytes()))
    write_file(folder / LEDGER, json_text({"format_version": FORMAT_VERSION, "files": digests}), overwrite=True)

    for path, (name, content) in zip(paths, contents.items(), strict=True):
        if path != folder / name:
            warnings.warn(f"{folder / name} is not the report's own, and is kept; see {path.name}", stacklevel=2)
        write_file(path, content, overwrite=True)
    return paths


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_ledger(folder: Path) -> dict[str, list[str]] | None:
    try:
        document = json.loads((folder / LEDGER).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    check_version(document.get("format_version"), FORMAT_VERSION, folder / LEDGER)
    return document["files"]


def _free_path(folder: Path, name: Path, ledger: dict[str, list[str]] | None) -> Path:
    candidate = name
    number = 1
    while os.path.lexists(folder / candidate) and not _is_own(folder, candidate, ledger):
        number += 1
        candidate = name.with_stem(f"{name.stem}-{number}")
    return folder / candidate


def _is_own(folder: Path, name: Path, ledger: dict[str, list[str]] | None) -> bool:
    path = folder / name
    if not path.is_file() or path.is_symlink():
        return False
    if ledger is None:
        return _is_of_first_release(path)
    return _digest(path.read_bytes()) in ledger.get(name.as_posix(), ())


def _is_of_first_release(path: Path) -> bool:
    content = path.read_bytes()
    if path.name == "report.png":  # the page holds the same picture
        page = path.with_name("report.html")
        return bool(content) and page.is_file() and base64.b64encode(content) in page.read_bytes()
    beginning = _FIRST_RELEASE.get(path.name)
    if beginning is None or not content.lstrip().lower().startswith(beginning.lower()):
        return False
    if path.suffix == ".html" and b"<h1>Optimality gaps</h1>" not in content:
        return False
    return path.suffix == ".csv" or b"scored by" in content or b"what happened" in content
