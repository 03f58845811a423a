"""An experiment: environments x agents x seeds, from a TOML file or from flags."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import Field, StrictInt, ValidationError, field_validator, model_validator

from maint_envs import catalog
from maint_envs.agents.algorithms import canonical
from maint_envs.agents.settings import OtherActionsError, is_own_training, resolve_settings
from maint_envs.benchmark.instances import random_model
from maint_envs.benchmark.runs import Run
from maint_envs.core.files import check_version
from maint_envs.core.model import Model
from maint_envs.core.model_file import read_toml
from maint_envs.core.parameters import KnownKeys
from maint_envs.core.types import Document, PathLike
from maint_envs.core.user_code import split_python_file
from maint_envs.errors import TooLargeError
from maint_envs.migrations import present_settings, stored_settings

FORMAT_VERSION = 1
MAX_RUNS = 10_000


class _Entry(KnownKeys):
    """Takes text for a table with only its first key."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: object) -> object:
        return {next(iter(cls.model_fields)): given} if isinstance(given, str) else given


class EnvEntry(_Entry):
    env: str
    name: str | None = None
    set: Document = Field(default_factory=dict)


class AgentEntry(_Entry):
    algo: str
    name: str | None = None
    settings: Document = Field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.name or canonical(self.algo)


class Problem(NamedTuple):
    name: str
    model: Model
    instance: int | None = None
    """The seed of `random_model`, for a model that it drew."""


class Experiment(_Entry):
    envs: list[EnvEntry] = Field(min_length=1)
    agents: list[AgentEntry] = Field(min_length=1)
    seeds: list[StrictInt] = Field(min_length=1)
    instances: Annotated[list[Annotated[StrictInt, Field(ge=0)]], Field(min_length=1)] | None = None

    @field_validator("instances", mode="before")
    @classmethod
    def _from_count(cls, given: object) -> object:
        return list(range(min(given, MAX_RUNS + 1))) if type(given) is int else given

    @classmethod
    def checked(cls, document: Document, source: object) -> Self:
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            faults = []
            for fault in error.errors():
                message = fault["msg"].removeprefix("Value error, ")
                where = ".".join(map(str, fault["loc"]))
                faults.append(f"{where}: {message}" if where else message)
            raise ValueError(f"{source}: {'; '.join(faults)}") from None

    def runs(self, parameters: Document, settings: Document) -> list[Run]:
        """Return every run, with the given changes to all models and all agents. Faults show before any run starts."""
        envs = self._listed_envs()
        count = len(envs) * len(self.agents) * len(self.seeds) * len(self.instances or [0])
        if count > MAX_RUNS:
            raise TooLargeError(f"the experiment has {count:,} runs; the limit is {MAX_RUNS:,}")
        problems = [problem_of(entry, parameters) for entry in envs]
        _require_distinct("envs", [problem.name for problem in problems])
        _require_distinct("agents", [agent.label for agent in self.agents])
        _require_distinct("seeds", [str(seed) for seed in self.seeds])

        runs = []
        for entry, problem in zip(envs, problems, strict=True):
            for instance in self._instances_of(entry, problem, parameters):
                for agent in self.agents:
                    runs += self._runs_of(instance, agent, settings)
        return runs

    def _listed_envs(self) -> list[EnvEntry]:
        envs = []
        for entry in self.envs:
            if entry.env == "all":
                envs += [EnvEntry(env=name) for name in catalog.BUILT_IN if not catalog.model_class(name).generic]
            else:
                envs.append(entry)
        return envs

    def _instances_of(self, entry: EnvEntry, problem: Problem, parameters: Document) -> Iterator[Problem]:
        if self.instances is None:
            yield problem
            return
        changes = entry.set | parameters
        for seed in dict.fromkeys(self.instances):
            drawn = random_model(entry.env, seed)
            yield Problem(f"{problem.name}-{seed}", drawn.replace(**changes) if changes else drawn, seed)

    def _runs_of(self, problem: Problem, agent: AgentEntry, settings: Document) -> list[Run]:
        """Return a run for each seed. With "all" environments, an agent is left out where it cannot run."""
        try:
            return planned_runs(problem, agent, settings, self.seeds)
        except (TooLargeError, OtherActionsError) as error:
            if any(entry.env != "all" for entry in self.envs):
                raise
            warnings.warn(f"{agent.label} is left out on {problem.name}: {error}", stacklevel=3)
            return []


def planned_runs(problem: Problem, agent: AgentEntry, settings: Document, seeds: list[int]) -> list[Run]:
    if not 0 <= min(seeds) <= max(seeds) < 2**31:
        raise ValueError("seeds must be whole numbers from 0 to 2^31 - 1")
    algo = canonical(agent.algo)
    changes = agent.settings | settings
    chosen = dict(resolve_settings(problem.model, algo, changes))
    if is_own_training(algo):
        chosen = stored_settings(chosen)
        changes = stored_settings(changes)
    given = tuple(sorted(changes))
    return [
        Run(problem.name, agent.label, problem.model, algo, chosen, seed, given, problem.instance) for seed in seeds
    ]


def problem_of(entry: EnvEntry, parameters: Document) -> Problem:
    model = catalog.resolve(entry.env, **entry.set | parameters)
    usual_name = Path(entry.env).stem if catalog.is_model_file(entry.env) else model.name
    return Problem(entry.name or usual_name, model)


def _require_distinct(key: str, names: list[str]) -> None:
    name, times = Counter(map(str.casefold, names)).most_common(1)[0]
    if times > 1:
        raise ValueError(f"{key}: {name!r} occurs {times} times; leave it out, or give each its own name")


def read_experiment(path: PathLike) -> Document:
    """Return the file's keys, with its model files found from its own folder."""
    document = read_toml(path)
    check_version(document.pop("format_version", None), FORMAT_VERSION, path)
    envs = document.get("envs")
    if isinstance(envs, list):
        for place, given in enumerate(envs):
            entry = given if isinstance(given, dict) else {"env": given}
            if _is_file(entry.get("env")):
                envs[place] = entry | {"env": str(Path(path).parent / entry["env"])}
    agents = document.get("agents")
    for entry in agents if isinstance(agents, list) else []:
        if _has_built_in_settings(entry):
            entry["settings"] = present_settings(entry["settings"])
    return document


def _has_built_in_settings(entry: object) -> bool:
    if not (isinstance(entry, dict) and isinstance(entry.get("algo"), str) and isinstance(entry.get("settings"), dict)):
        return False
    return is_own_training(entry["algo"])


def _is_file(env: object) -> bool:
    return isinstance(env, str) and (catalog.is_model_file(env) or split_python_file(env) is not None)
