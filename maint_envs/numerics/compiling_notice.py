"""A line on the terminal while Numba compiles, so that a user knows what the wait is for."""

from typing import Any

from numba.core import event
from tqdm import tqdm

ONCE = "compiling; this is done once, and kept for later runs"
EACH_PROCESS = "compiling the model"


class _Notice(event.Listener):
    """Numba reports each function that it compiles, and none that it loads from disk. Their reports are nested."""

    def __init__(self) -> None:
        self._depth = 0
        self._line: tqdm | None = None

    def on_start(self, compiling: event.Event) -> None:
        self._depth += 1
        dispatcher: Any = compiling.data["dispatcher"]
        is_ours = str(dispatcher.py_func.__module__).startswith("maint_envs.")
        if is_ours and self._line is None:
            text = EACH_PROCESS if dispatcher.stats.cache_path is None else ONCE
            self._line = tqdm(desc=text, bar_format="{desc}", leave=False, disable=None)  # None: on a terminal only

    def on_end(self, compiling: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0 and self._line is not None:
            self._line.close()
            self._line = None


def install() -> None:
    event.register("numba:compile", _Notice())
