import ctypes
import gc
import json
import os
import platform

import pytest
from cachetools import LRUCache, cached
from hypothesis import settings

# Test processes share the cores.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
gc.set_threshold(50_000)  # Numba's compiler makes many objects, and collecting them often takes much of its time
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--one-case-in", type=int, default=1, metavar="N", help="run every test, on every Nth case")


@pytest.hookimpl(trylast=True)  # after the choice by markers
def pytest_collection_modifyitems(config, items):
    stride = config.getoption("one_case_in")
    cases_by_test = {}
    for item in items:
        cases_by_test.setdefault(item.nodeid.split("[")[0], []).append(item)
    kept = set()
    for number, cases in enumerate(cases_by_test.values()):
        first = number % min(stride, len(cases))  # so that neighbouring tests take different ids
        kept.update(cases[first::stride])
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


def pytest_collection_finish():
    gc.freeze()  # the imported libraries stay, so no later collection need look through them


@pytest.fixture(scope="session", autouse=True)
def long_memory():
    """Many tests need the same optima and tuned rules, and the package keeps only the latest."""
    from maint_envs import solving
    from maint_envs.core.model import results_key
    from maint_envs.evaluation import heuristics

    solving.KEPT_SOLUTIONS = 1000
    heuristics._heuristics = cached(LRUCache(1000), results_key)(heuristics._heuristics.__wrapped__)


@pytest.fixture(scope="module", autouse=True)
def memory_given_back():
    """A process runs thousands of tests, and would otherwise keep gigabytes that they no longer use."""
    yield
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL("libc.so.6").malloc_trim(0)


@pytest.fixture
def compiled(monkeypatch):
    """Step models are compiled at once, as large ones are, and any plain Python in them counts as slow."""
    from maint_envs.steps import program, runner

    monkeypatch.setattr(runner, "PLAIN_SECONDS", -1)
    monkeypatch.setattr(program, "STEPPING_SECONDS", -1)


@pytest.fixture(params=["plain", "compiled"])
def both_ways(request):
    if request.param == "compiled":
        request.getfixturevalue("compiled")


@pytest.fixture
def in_this_process(monkeypatch):
    """A benchmark's runs go without workers, each of which would take seconds to import the libraries."""
    from maint_envs.benchmark import folders
    from maint_envs.benchmark.runs import attempt

    monkeypatch.setattr(folders, "on_this_machine", lambda runs, workers: ((run, attempt(run)) for run in runs))


@pytest.fixture
def unrendered_reports(monkeypatch):
    """A report's figures are built but not rendered, which takes most of its time. The tests of reports render them."""
    from maint_envs.benchmark import page

    monkeypatch.setattr(page, "image_bytes", lambda figure, kind="png": b"")


@pytest.fixture
def little_effort(monkeypatch):
    """For tests that must solve an InspectedSystem on the way, and hold however wide its bracket is.

    They get a memory of their own, so that no other test is given those solutions.
    """
    from maint_envs import solving
    from maint_envs.mdp.hidden import solver
    from maint_envs.models.systems import belief_points

    monkeypatch.setattr(belief_points, "LAST_ROUND_WORK", belief_points.LAST_ROUND_WORK / 100)
    monkeypatch.setattr(belief_points, "SIMULATION_WORK", belief_points.SIMULATION_WORK / 100)
    monkeypatch.setattr(solver, "USUAL_WORK", solver.USUAL_WORK / 100)
    monkeypatch.setattr(solving, "_recent_optima", LRUCache(solving.KEPT_STATES, solving._share_of_memory))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, checks its exit code, and returns what it printed; parsed for --json."""
    from maint_envs.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stopped.value.code == code, out + err
        return json.loads(out) if "--json" in arguments and out else out + err

    return run
