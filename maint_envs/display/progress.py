"""A progress bar for long solves, and a way for Ctrl-C to get past long native calls."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


class Progress:
    """Solvers call it between steps. Once the solve is cancelled, the call ends it."""

    def __init__(self, shown: bool | None = False) -> None:
        self.cancelled = False
        self._hidden = None if shown is None else not shown  # None shows it only in a terminal
        self._bar = tqdm(desc="solving", unit=" iterations", delay=1, leave=False, disable=self._hidden)

    def check(self) -> None:
        if self.cancelled:
            raise KeyboardInterrupt

    def __call__(self, lower: float, upper: float) -> None:
        self.check()
        self._bar.set_postfix_str(f"bounds {upper - lower:.1e} apart", refresh=False)
        self._bar.update()

    @contextmanager
    def counting(self, title: str, unit: str) -> Iterator[Callable[[int, int], None]]:
        """A bar for work whose total grows. Call what it gives with the amount done, and the total so far."""
        with tqdm(desc=title, unit=unit, unit_scale=True, delay=1, leave=False, disable=self._hidden) as bar:

            def show(done: int, total: int) -> None:
                self.check()
                bar.total = total
                bar.update(done - bar.n)

            yield show

    def close(self) -> None:
        self._bar.close()

    def run(self, work: Callable[[], T]) -> T:
        """Work in another thread, because Python handles signals only between calls into LU and LP solvers."""
        result: Future[T] = Future()
        finished = threading.Event()

        def target() -> None:
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)
            finished.set()

        try:
            threading.Thread(target=target, daemon=True).start()
            while not finished.wait(0.1):
                pass
        finally:
            self.cancelled = not finished.is_set()
        return result.result()
