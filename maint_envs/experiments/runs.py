"""One training run: carrying it out, and its folder. A run is finished when its result.json says so."""

import json
import platform
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from threadpoolctl import threadpool_limits

from maint_envs.agents.storage import AGENT_FILES, agent_file
from maint_envs.agents.training import train, train_with
from maint_envs.core.actor import Actor
from maint_envs.core.errors import NotConvergedError, TooLargeError
from maint_envs.core.family import posed, views_of
from maint_envs.core.model import Model
from maint_envs.core.types import Document, Trained
from maint_envs.evaluation.attribution import explanation
from maint_envs.evaluation.dispatch import evaluate
from maint_envs.evaluation.heuristics import heuristics
from maint_envs.evaluation.policies import subject_for
from maint_envs.formats.files import check_version, json_text, write_file
from maint_envs.formats.model_file import to_document
from maint_envs.solving import optimum

FORMAT_VERSION = 1
RESULT = "result.json"
RESUMED_AFTER = "resumed_after"
"""Among the stored settings of a resumed run: the steps that its agent had been trained for."""
CURVE_POINTS = 10
PACKAGES = ("maint-envs", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib")
Files = dict[str, bytes]
_one_at_a_time = threading.Lock()  # learners seed process-wide generators, and a cluster's worker may have threads


@dataclass(frozen=True)
class Run:
    env: str
    agent: str
    """`env` and `agent` are names for the report."""
    model: Model
    algo: str
    settings: Document
    seed: int
    given: tuple[str, ...] = ()
    """The settings that the user chose."""
    instance: int | None = None
    """The seed of `random_model`, for a model that it drew."""

    @property
    def key(self) -> tuple[str, str, int]:
        return self.env, self.agent, self.seed

    @property
    def discount(self) -> float | None:
        return self.settings.get("discount")

    def record(self) -> Document:
        """All that is needed to repeat the run."""
        return {"format_version": FORMAT_VERSION, **vars(self), "model": to_document(self.model)}


class _Curve:
    """Scores the agent at even steps, and keeps the time that this takes apart."""

    def __init__(self, run: Run, progress: Callable[[int], None] | None) -> None:
        self.model, self.discount, self.progress = run.model, run.discount, progress
        self.total = run.settings.get("steps", 0)
        self.points: list[tuple[int, float | None]] = []
        self.steps, self.seconds = 0, 0.0

    def __call__(self, steps: int, agent: Trained) -> None:
        due = not self.total or (
            steps * CURVE_POINTS // self.total > self.steps * CURVE_POINTS // self.total and steps < self.total
        )
        self.steps = steps
        if self.progress:
            self.progress(steps)
        if due:
            began = time.perf_counter()
            self.points.append((steps, evaluate(self.model, agent, discount=self.discount, steps=200_000).gap))
            self.seconds += time.perf_counter() - began


def carry_out(run: Run, progress: Callable[[int], None] | None = None, resumed: Trained | None = None) -> Files:
    """Train and score. The files are returned, not written, so that a worker needs no shared folder."""
    with _one_at_a_time, threadpool_limits(1):
        reference, curve, began = _reference(run.model, run.discount), _Curve(run, progress), time.perf_counter()
        settings = {name: value for name, value in run.settings.items() if name != RESUMED_AFTER}
        if resumed is None:  # today's rule must add nothing to settings that a folder has stored
            agent = train_with(run.model, run.algo, run.seed, settings, settings, curve)
        else:
            agent = train(run.model, run.algo, run.seed, watch=curve, resume=resumed, **settings)
        seconds = time.perf_counter() - began - curve.seconds
        score, steps = evaluate(run.model, agent, discount=run.discount), curve.steps or curve.total or None
        subject = subject_for(run.model, agent)
        views, actor = views_of(subject.model), subject.without_memory
        result = {
            **run.record(), "status": "finished", **score.summary(), "steps": steps, "seconds": seconds,
            "curve": [*(point for point in curve.points if point[0] != steps), (steps or 0, score.gap)],
            "versions": _versions(), "policy_map": actor and views.policy_map(actor), "reference": reference,
        }  # fmt: skip
        if settings.get("hold", 1) > 1 and hasattr(agent, "get_env"):
            result["model_steps"] = agent.get_env().get_attr("model_steps", 0)[0]
        if actor and score.method == "exact" and score.optimum and run.discount is None and (why := explanation(actor)):
            result |= {"mistakes": why.mistakes, "gap_map": views.gap_map(100 * why.by_state / abs(score.optimum))}
    try:
        files = dict([agent_file(agent)])
    except Exception as error:  # a user's policy may hold anything; its score is still worth keeping
        files, result["notes"] = {}, [*score.notes, f"the agent could not be stored: {error!r}"]
    return files | {RESULT: json_text(result).encode()}


def attempt(run: Run) -> Files:
    try:
        return carry_out(run)
    except (Exception, SystemExit) as error:
        return failure(run, error)


def failure(run: Run, error: BaseException) -> Files:
    details = {"error": f"{type(error).__name__}: {error}", "traceback": "".join(traceback.format_exception(error))}
    return {RESULT: json_text({**run.record(), "status": "failed", **details, "versions": _versions()}).encode()}


def store(folder: Path, files: Files) -> None:
    for name in sorted(files, key=lambda name: name == RESULT):  # the result last, as it marks the run finished
        write_file(folder / name, files[name], overwrite=True)
    for name in set(AGENT_FILES) - set(files):
        (folder / name).unlink(missing_ok=True)


def read_json(path: Path, current_version: int = FORMAT_VERSION) -> Document:
    try:
        document = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    check_version(document.get("format_version") if isinstance(document, dict) else None, current_version, path)
    return document


def is_finished(folder: Path) -> bool:
    return (folder / RESULT).exists() and read_json(folder / RESULT).get("status") == "finished"


@lru_cache(maxsize=32)
def _reference(model: Model, discount: float | None) -> Document:
    """What a report compares with. Each result holds it, so that reporting solves nothing."""
    reference: Document = {
        "heuristics": {
            name: evaluate(model, policy, discount=discount).summary() for name, policy in heuristics(model).items()
        }
    }
    with suppress(TooLargeError, NotConvergedError):
        best = optimum(*posed(model, discount))
        reference["optimum"] = {name: getattr(best, name) for name in ("cost", "lower", "upper", "exact", "method")}
        reference["policy_map"] = views_of(model).policy_map(Actor(model, best.policy))
    return reference


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "machine": platform.machine()}
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
