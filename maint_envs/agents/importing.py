"""What an import path names."""

import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from maint_envs.named_modules import allow_module


def import_object(path: str) -> Callable[..., Any]:
    """Return what "module:name" names. The module may lie in the current folder."""
    allow_module(path.partition(":")[0], Path.cwd())
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import {path!r}: {error}") from error
    if not callable(found):
        raise ValueError(f"{path!r} must name a function or a class")
    return found
