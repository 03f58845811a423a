"""Keeping two commands from writing one folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from maint_envs.experiments.manifest import MANIFEST, read_manifest
from maint_envs.formats.files import check_writable


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and hold its lock. The system frees the lock however the process ends."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another command is running in {folder}; wait for it, or choose another --out") from None
    with lock:
        yield


def refuse_folder_of_benchmark(folder: Path) -> None:
    """A benchmark owns its folder, and those that it has planned for its runs."""
    folder = folder.resolve()
    for above in (folder, *folder.parents[2:3]):  # a run lies three levels down
        if (above / MANIFEST).is_file() and folder in (above, *(above / place for place in read_manifest(above))):
            raise ValueError(f"{folder} belongs to the benchmark in {above}; choose another --out")
