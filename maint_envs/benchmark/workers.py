"""Where runs are carried out: in local processes, or on a Dask cluster. A run that kills its worker fails alone."""

import gc
import math
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

import cloudpickle
from loky import ProcessPoolExecutor
from tqdm import tqdm

from maint_envs.benchmark.runs import Files, Run, attempt, failure
from maint_envs.core.cores import core_count
from maint_envs.core.display import note
from maint_envs.core.model import Model
from maint_envs.errors import require_count

if TYPE_CHECKING:
    from distributed import Client

REMINDER_SECONDS = 60


def on_this_machine(runs: list[Run], workers: int | None) -> Iterator[tuple[Run, Files]]:
    if workers is None:
        workers = core_count()
    require_count("workers", workers)
    with _safe_import_path():
        yield from _in_pools(runs, workers)


@contextmanager
def _safe_import_path() -> Iterator[None]:
    """Keep a new Python process from importing from the current folder while it starts."""
    before = os.environ.get("PYTHONSAFEPATH", "")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before  # an empty value counts as none


def _in_pools(runs: list[Run], workers: int) -> Iterator[tuple[Run, Files]]:
    # A pool of one process each, because the death of any process breaks its whole pool.
    waiting = deque(runs)
    busy: dict[Future[Files], tuple[Run, ProcessPoolExecutor]] = {}
    with ExitStack() as pools:
        idle = [pools.enter_context(_pool()) for _ in range(min(workers, len(runs)))]
        while waiting or busy:
            while waiting and idle:
                run = waiting.popleft()
                pool = idle.pop()
                busy[pool.submit(_attempt_packed, _packed(run))] = run, pool
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                run, pool = busy.pop(future)
                error = future.exception()
                if error:
                    idle.append(pools.enter_context(_pool()))
                    yield run, failure(run, error)
                else:
                    idle.append(pool)
                    yield run, future.result()


def _packed(run: Run) -> bytes:
    """Pickle the run with cloudpickle, which also carries a model's class that a worker could not import."""
    return cloudpickle.dumps(vars(run) | {"model": cloudpickle.dumps(run.model)})


@lru_cache(maxsize=2)
def _model_in(packed: bytes) -> Model:
    """Runs on one model get the same object, and so share its optimum."""
    return cloudpickle.loads(packed)


def _attempt_packed(packed: bytes) -> Files:
    gc.collect()  # an earlier run's agent is part of a cycle of references, and would keep its replay buffer
    run = cloudpickle.loads(packed)
    return attempt(Run(**run | {"model": _model_in(run["model"])}))


@contextmanager
def _pool() -> Iterator[ProcessPoolExecutor]:
    lifeline, held_by_parent = multiprocessing.Pipe(duplex=False)
    with lifeline, held_by_parent:
        pool = ProcessPoolExecutor(1, initializer=_follow_parent, initargs=(lifeline,))
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def _follow_parent(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed process would leave behind
    os.environ.pop("PYTHONSAFEPATH", None)  # a script that an agent runs may need its own folder

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _attempt_apart(packed: bytes) -> Files:
    """Carry out a run on a cluster's worker, in a process of its own, so that a crash takes no other run with it.

    Runs travel as bytes, so that a scheduler needs no model's package.
    """
    multiprocessing.current_process().daemon = False  # as a daemon, Dask's worker could start no process
    with _safe_import_path(), _pool() as pool:
        return pool.submit(_attempt_packed, packed).result()


def on_cluster(runs: list[Run], scheduler: str) -> Iterator[tuple[Run, Files]]:
    try:
        from distributed import Client
    except ImportError:
        advice = 'Install maint-envs with its extra [cluster]: in the checkout, pip install ".[cluster]"'
        raise ModuleNotFoundError(f"--scheduler needs Dask. {advice}") from None

    with Client(scheduler, set_as_default=False, timeout=15) as client, client.as_current():
        try:
            yield from _from_client(client, runs, scheduler)
        except (OSError, CancelledError) as error:
            advice = "the finished runs are kept, and the same command goes on with the others"
            raise ConnectionError(f"the scheduler at {scheduler} was lost; {advice}") from error


def _from_client(client: "Client", runs: list[Run], scheduler: str) -> Iterator[tuple[Run, Files]]:
    from distributed import wait as wait_for

    futures = {client.submit(_attempt_apart, _packed(run), pure=False): run for run in runs}
    reminded = -math.inf
    while futures:
        if client.status != "running":
            raise ConnectionError(client.status)
        if not client.nthreads() and time.monotonic() - reminded > REMINDER_SECONDS:
            reminded = time.monotonic()
            note(f"the cluster at {scheduler} has no workers; waiting for some to join")
        with suppress(TimeoutError):
            wait_for(list(futures), timeout=5, return_when="FIRST_COMPLETED")
        for future in [each for each in futures if each.done()]:
            run = futures.pop(future)
            files = failure(run, future.exception()) if future.status == "error" else future.result()
            future.release()
            yield run, files
