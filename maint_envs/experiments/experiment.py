"""An experiment: environments x agents x seeds, from a TOML file or from flags."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, StrictInt, ValidationError, field_validator, model_validator

from maint_envs import catalog
from maint_envs.agents.settings import canonical
from maint_envs.agents.training import OtherActionsError, full_settings
from maint_envs.core.checks import KnownKeys
from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import Model
from maint_envs.core.types import Document, PathLike
from maint_envs.experiments.instances import random_model
from maint_envs.experiments.runs import Run
from maint_envs.formats.files import check_version
from maint_envs.formats.model_file import read_toml

FORMAT_VERSION = 1
MAX_RUNS = 10_000


class _Entry(KnownKeys):
    """Text stands for a table with only its first key."""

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
            faults = (
                ": ".join(filter(None, [".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")]))
                for fault in error.errors()
            )
            raise ValueError(f"{source}: {'; '.join(faults)}") from None

    def runs(self, parameters: Document, settings: Document) -> list[Run]:
        """Every run, with the given changes to all models and all agents. Faults show before any run starts."""
        everything = [EnvEntry(env=name) for name in catalog.BUILT_IN if not catalog.model_class(name).generic]
        envs = [each for entry in self.envs for each in (everything if entry.env == "all" else [entry])]
        if (count := len(envs) * len(self.agents) * len(self.seeds) * len(self.instances or [0])) > MAX_RUNS:
            raise TooLargeError(f"the experiment has {count:,} runs; the limit is {MAX_RUNS:,}")
        if not 0 <= min(self.seeds) <= max(self.seeds) < 2**31:
            raise ValueError("seeds must be whole numbers from 0 to 2^31 - 1")
        models = [catalog.resolve(entry.env, **entry.set | parameters) for entry in envs]
        env_names = [
            e.name or (Path(e.env).stem if _is_file(e.env) else m.name) for e, m in zip(envs, models, strict=True)
        ]
        agent_names = [entry.name or canonical(entry.algo) for entry in self.agents]
        for kind, names in (("envs", env_names), ("agents", agent_names), ("seeds", list(map(str, self.seeds)))):
            name, times = Counter(map(str.casefold, names)).most_common(1)[0]
            if times > 1:
                raise ValueError(f"{kind}: {name!r} occurs {times} times; leave it out, or give each its own name")
        runs = []
        for env, model, instance in self._instances(envs, env_names, models, parameters):
            for agent, entry in zip(agent_names, self.agents, strict=True):
                try:
                    chosen = full_settings(model, canonical(entry.algo), entry.settings | settings)
                except (TooLargeError, OtherActionsError) as error:
                    if any(each.env != "all" for each in self.envs):
                        raise
                    warnings.warn(f"{agent} is left out on {env}: {error}", stacklevel=2)
                    continue
                algo, given = canonical(entry.algo), tuple(sorted(entry.settings | settings))
                runs += [Run(env, agent, model, algo, chosen, seed, given, instance) for seed in self.seeds]
        return runs

    def _instances(
        self, envs: list[EnvEntry], names: list[str], models: list[Model], parameters: Document
    ) -> Iterator[tuple[str, Model, int | None]]:
        for entry, name, model in zip(envs, names, models, strict=True):
            if self.instances is None:
                yield name, model, None
            for seed in dict.fromkeys(self.instances or ()):
                drawn, changes = random_model(entry.env, seed), entry.set | parameters
                yield f"{name}-{seed}", drawn.replace(**changes) if changes else drawn, seed


def read_experiment(path: PathLike) -> Document:
    """The file's keys, with its model files found from its own folder."""
    document = read_toml(path)
    check_version(document.pop("format_version", None), FORMAT_VERSION, path)
    envs = document.get("envs")
    for place, entry in enumerate(envs if isinstance(envs, list) else ()):
        entry = entry if isinstance(entry, dict) else {"env": entry}
        if _is_file(entry.get("env")):
            document["envs"][place] = entry | {"env": str(Path(path).parent / entry["env"])}
    return document


def _is_file(env: object) -> bool:
    return isinstance(env, str) and env.lower().endswith(".toml")
