"""A model's class from a Python file that the user names, as in `pumps.py` or `pumps.py:Pumps`. It runs the file."""

import hashlib
import inspect
import os
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from maint_envs.errors import unknown
from maint_envs.named_modules import allow_imports_of

T = TypeVar("T")

_SPELLING = re.compile(r"(?P<path>.*\.py)(:(?P<name>\w+))?", re.IGNORECASE | re.DOTALL)


def split_python_file(source: object) -> tuple[Path, str | None] | None:
    """The file and the name of the class, if any. None if the source names no Python file."""
    found = _SPELLING.fullmatch(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    return (Path(found["path"]), found["name"]) if found else None


def class_in_file(path: Path, name: str | None, base: type[T]) -> type[T]:
    """The subclass of `base` with that name, or else the only one that the file defines."""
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
    """Anew each time, from its text. As for a script, it can import the files beside it."""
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
