"""Importing the modules that a user names, from a folder that is not on the import path.

Libraries try to import optional packages, as torch does with `dill`. If the folder were on the path, a file of that
name in it would run. So only named modules are found there, with those that their own import statements name.
"""

import ast
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_VARIABLE = "MAINT_ENVS_NAMED_MODULES"  # it holds each module's folder, and child processes inherit it


def allow_module(name: str, folder: Path) -> bool:
    """Let a module be imported from the folder. Return whether it is there, and was not allowed before."""
    name = name.partition(".")[0]
    folders = _folders()
    spec = PathFinder.find_spec(name, [str(folder)])
    if spec is None or folders.get(name) == str(folder):
        return False
    os.environ[_VARIABLE] = json.dumps(folders | {name: str(folder)})
    for file in _source_files(spec):
        allow_imports_of(file, folder)
    return True


def allow_imports_of(file: Path, folder: Path) -> None:
    """Let the modules that a Python file imports be found in the folder."""
    with suppress(SyntaxError, ValueError):  # running the file reports these
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    allow_module(alias.name, folder)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                allow_module(node.module, folder)


def _folders() -> dict[str, str]:
    return json.loads(os.environ.get(_VARIABLE, "{}"))


def _source_files(spec: ModuleSpec) -> Iterator[Path]:
    if spec.submodule_search_locations is None:
        yield Path(str(spec.origin))
    for package in spec.submodule_search_locations or ():
        yield from Path(package).rglob("*.py")


class _NamedModules(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        folder = _folders().get(name)
        return None if folder is None else PathFinder.find_spec(name, [folder])


sys.meta_path.append(_NamedModules())  # last, so that an installed module of the same name comes first
