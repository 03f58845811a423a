"""What an import path names."""

import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any


def import_object(path: str) -> Callable[..., Any]:
    """What "module:name" names. As with `python -m`, a module may lie in the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import {path!r}: {error}") from error
    if not callable(found):
        raise ValueError(f"{path!r} must name a function or a class")
    return found
