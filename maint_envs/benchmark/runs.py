"""One training run: carrying it out, and its folder. A run is finished when its result.json says so."""

import platform
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

from cachetools import LRUCache, cached
from threadpoolctl import threadpool_limits

from maint_envs.agents.first_steps import first_steps
from maint_envs.agents.settings import TrainingJob, is_own_training
from maint_envs.agents.storage import AGENT_FILES, FORMAT_VERSION, RESULT, agent_file, read_json
from maint_envs.agents.training import env_to_learn_in, run_job, train
from maint_envs.core.family import model_and_objective, views_of
from maint_envs.core.files import json_text, write_file
from maint_envs.core.model import Model, results_key
from maint_envs.core.model_file import to_document
from maint_envs.core.policies import Actor
from maint_envs.core.score import Score
from maint_envs.core.types import Document, PolicyLike, Trained
from maint_envs.envs.base import ALL_ENVIRONMENTS
from maint_envs.errors import NotConvergedError, TooLargeError
from maint_envs.evaluation.actors import actor_for
from maint_envs.evaluation.comparison import difference
from maint_envs.evaluation.fixed_maps import RandomGenerators
from maint_envs.evaluation.heuristics import heuristics
from maint_envs.evaluation.scoring import Options, evaluate, explanation, score_policy
from maint_envs.migrations import present_settings
from maint_envs.solving import optimum

RESUMED_AFTER = "resumed_after"
"""Among the stored settings of a resumed run: the steps that its agent had been trained for."""
CURVE_POINTS = 10
CURVE_STEPS = 200_000  # of the simulation for a point
PACKAGES = ("maint-envs", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib")
Files = dict[str, bytes]
RunKey = tuple[str, str, int]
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
    suite: str | None = None
    code: str | None = None
    """The model's `code_digest` when the run was planned."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "code", self.code or self.model.code_digest)

    @property
    def key(self) -> RunKey:
        return self.env, self.agent, self.seed

    @property
    def discount(self) -> float | None:
        return self.settings.get("discount")

    def record(self) -> Document:
        """Return all that is needed to repeat the run."""
        record = {"format_version": FORMAT_VERSION, **vars(self), "model": to_document(self.model)}
        for name in ("suite", "code"):
            if record[name] is None:
                del record[name]
        return record


class _Curve:
    """Scores the agent at even steps, and keeps the time and the steps that this takes apart."""

    def __init__(self, run: Run, progress: Callable[[int], None] | None) -> None:
        self.run = run
        self.progress = progress
        self.planned_steps = run.settings.get("steps", 0)
        self.points: list[tuple[int, Score]] = []
        self.steps = 0
        self.seconds = 0.0
        self.scoring_steps = 0

    def __call__(self, steps: int, agent: Trained) -> None:
        is_due = self._is_due(steps)
        self.steps = steps
        if self.progress:
            self.progress(steps)
        if is_due:
            began = time.perf_counter()
            steps_before = ALL_ENVIRONMENTS.steps
            self.points.append((steps, _score_of_point(self.run.model, agent, self.run.discount)))
            self.scoring_steps += ALL_ENVIRONMENTS.steps - steps_before
            self.seconds += time.perf_counter() - began

    def _is_due(self, steps: int) -> bool:
        """Return whether to score now.

        An agent that plans no steps is scored whenever it asks, and every agent at its end.
        """
        if not self.planned_steps:
            return True
        points_passed = steps * CURVE_POINTS // self.planned_steps
        return points_passed > self.steps * CURVE_POINTS // self.planned_steps and steps < self.planned_steps


def _score_of_point(model: Model, policy: PolicyLike, discount: float | None) -> Score:
    return score_policy(model, policy, Options(discount=discount, steps=CURVE_STEPS, looks_for_traps=False))


def carry_out(run: Run, progress: Callable[[int], None] | None = None, resumed: Trained | None = None) -> Files:
    """Train and score. The files are returned, not written, so that a worker needs no shared folder."""
    with _one_at_a_time, threadpool_limits(1):
        reference = reference_of(run.model, run.discount)
        curve = _Curve(run, progress)
        if run.settings.get("hold", 1) > 1:
            first_steps(run.model)  # they are kept from run to run, so they would count in some and not in others
        began = time.perf_counter()
        steps_before = ALL_ENVIRONMENTS.steps
        agent = _train(run, curve, resumed)
        counted_steps = ALL_ENVIRONMENTS.steps - steps_before - curve.scoring_steps
        seconds = time.perf_counter() - began - curve.seconds

        score = evaluate(run.model, agent, discount=run.discount)
        steps = curve.steps or curve.planned_steps or None
        earlier_points = [point for point in curve.points if point[0] != steps]
        baseline = _baseline(run.model, run.discount)
        points = [(at, each, baseline.of_point) for at, each in earlier_points] + [(steps or 0, score, baseline.final)]
        result = {
            **run.record(),
            "status": "finished",
            **score.summary(),
            "difference": difference(score, baseline.final),
            "steps": steps,
            "model_steps": max(counted_steps, _steps_by_own_account(curve, agent, resumed)),
            "seconds": seconds,
            "curve": [(at, each.gap) for at, each, _ in points],
            "cost_curve": [(at, each.cost, *each.interval, *difference(each, other)) for at, each, other in points],
            "versions": _versions(),
            **_maps(run, agent, score),
            "reference": reference,
        }

    files = {}
    try:
        name, content = agent_file(agent)
        files[name] = content
    except Exception as error:  # a user's policy may hold anything; its score is still worth keeping
        result["notes"] = [*score.notes, f"the agent could not be stored: {error!r}"]
    return files | {RESULT: json_text(result).encode()}


def _steps_by_own_account(curve: _Curve, agent: Trained, resumed: Trained | None) -> int:
    """Return the steps that the agent reports, since environments in other processes escape the count."""
    return max(curve.steps, int(getattr(agent, "num_timesteps", 0)) - int(getattr(resumed, "num_timesteps", 0)))


def _train(run: Run, curve: _Curve, resumed: Trained | None) -> Trained:
    settings = {name: value for name, value in run.settings.items() if name != RESUMED_AFTER}
    if is_own_training(run.algo):
        settings = present_settings(settings)
    if resumed is not None:
        return train(run.model, run.algo, run.seed, watch=curve, resume=resumed, **settings)
    # Not through `train`, since today's rule must add nothing to settings that a folder has stored.
    env = env_to_learn_in(run.model, run.algo)
    return run_job(TrainingJob(env=env, algo=run.algo, seed=run.seed, settings=settings, watch=curve))


def _maps(run: Run, agent: Trained, score: Score) -> Document:
    """Return what the agent does in each state and, where that can be told, what it loses there."""
    actor = actor_for(run.model, agent)
    generators = RandomGenerators(agent)
    with generators.seeded(0):
        actor.probe(generators)
    if actor.needs_simulation:
        return {"policy_map": None}

    views = views_of(actor.model)
    maps: Document = {"policy_map": views.policy_map(actor)}
    if score.method == "exact" and score.optimum and run.discount is None:
        explained = explanation(actor)
        if explained:
            maps["mistakes"] = explained.mistakes
            maps["gap_map"] = views.gap_map(100 * explained.by_state / abs(score.optimum))
    return maps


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


def is_finished(folder: Path) -> bool:
    return (folder / RESULT).exists() and read_json(folder / RESULT).get("status") == "finished"


class _Baseline(NamedTuple):
    """Holds the heuristics' scores, and the best one's as a run's last score and its earlier ones are simulated."""

    scores: dict[str, Score]
    final: Score
    of_point: Score


@cached(LRUCache(32), results_key)
def _baseline(model: Model, discount: float | None) -> _Baseline:
    rules = heuristics(model)
    scores = {name: evaluate(model, policy, discount=discount) for name, policy in rules.items()}
    best = min(scores, key=lambda name: scores[name].cost)
    is_noisy = scores[best].method == "simulation" and scores[best].gap is None
    return _Baseline(scores, scores[best], _score_of_point(model, rules[best], discount) if is_noisy else scores[best])


@cached(LRUCache(32), results_key)
def reference_of(model: Model, discount: float | None) -> Document:
    """Return what a report compares with. Each result holds it, so that reporting solves nothing."""
    scores, best_score, _ = _baseline(model, discount)
    summaries = {name: each.summary() | {"difference": difference(each, best_score)} for name, each in scores.items()}
    reference: Document = {"heuristics": summaries}
    with suppress(TooLargeError, NotConvergedError):
        best = optimum(*model_and_objective(model, discount))
        reference["optimum"] = {name: getattr(best, name) for name in ("cost", "lower", "upper", "exact", "method")}
        reference["policy_map"] = views_of(model).policy_map(Actor(model, best.policy))
    return reference


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "machine": platform.machine()}
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
