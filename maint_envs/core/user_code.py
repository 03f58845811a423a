"""A user's own code: telling it from the libraries', importing it from the files that they name, and pickling it."""

import ast
import hashlib
import inspect
import json
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from maint_envs.errors import unknown

# Telling a user's own code from that of the libraries.


_LIBRARIES = sys.stdlib_module_names | {
    "gymnasium",
    "maint_envs",
    "numba",
    "numpy",
    "pandas",
    "sb3_contrib",
    "scipy",
    "stable_baselines3",
    "torch",
}


def is_users_module(name: str | None) -> bool:
    """Return whether it is none of the libraries that this package knows."""
    return (name or "").split(".")[0] not in _LIBRARIES


def is_users_own(definition: object) -> bool:
    """Return whether the module of a function or a class is the user's own."""
    return is_users_module(getattr(definition, "__module__", None))


# Importing the modules that a user names, from a folder that is not on the import path.
#
# Libraries try to import optional packages, as torch does with `dill`. If the folder were on the path, a file of that
# name in it would run. So only named modules are found there, with those that their own import statements name.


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


# A model's class from a Python file that the user names, as in `pumps.py` or `pumps.py:Pumps`. It runs the file.


T = TypeVar("T")

_SPELLING = re.compile(r"(?P<path>.*\.py)(:(?P<name>\w+))?", re.IGNORECASE | re.DOTALL)


def split_python_file(source: object) -> tuple[Path, str | None] | None:
    """Return the file and the name of the class, if any. None if the source names no Python file."""
    found = _SPELLING.fullmatch(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    return (Path(found["path"]), found["name"]) if found else None


def class_in_file(path: Path, name: str | None, base: type[T]) -> type[T]:
    """Return the subclass of `base` with that name, or else the only one that the file defines."""
    module = _run(path)
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base) and not inspect.isabstract(value)
    }
    if name is not None:
        if name not in classes:
            raise ValueError(f"{path}: {unknown('model', name, classes)}")
        return classes[name]

    own = {each.__name__: each for each in classes.values() if each.__module__ == module.__name__}
    if not own:
        raise ValueError(f"{path} defines no model: a subclass of StepModel with state_space, action_space and step")
    if len(own) > 1:
        raise ValueError(f"{path} defines the models {', '.join(own)}; name one, as in {path}:{next(iter(own))}")
    return next(iter(own.values()))


def _run(path: Path) -> ModuleType:
    """Run the file anew each time, from its text. Like a script, it can import the files beside it."""
    import cloudpickle

    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    path = path.resolve()
    module = ModuleType(f"model_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # a worker cannot import it
    allow_imports_of(path, path.parent)
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from error
    return module


# Lets cloudpickle carry the caches of `functools`, which a model's class or its helpers may have.
#
# A class from a script, a notebook or a model's file goes to a worker by value, and so must all that it refers to.


def install() -> None:
    cloudpickle.Pickler.dispatch_table[cached_property] = _reduce_cached_property
    cloudpickle.Pickler.dispatch_table[type(cache(install))] = _reduce_cached_function


def _reduce_cached_property(member: cached_property[Any]) -> tuple[Any, ...]:
    """Pickle a cached property without the lock that it holds in Python 3.11."""
    return cached_property, (member.func,), {"attrname": member.attrname}


def _reduce_cached_function(function: Any) -> str | tuple[Any, ...]:
    """Pickle a cached function by value, where a worker could not import its module to look up its name."""
    importable = sys.modules.keys() - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if function.__module__ in importable and "<locals>" not in function.__qualname__:
        return function.__qualname__
    return cached_function, (function.__wrapped__, function.cache_parameters())


def cached_function(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)
