"""Frozen suites of tasks. NAME.toml fixes the tasks, the seeds and the budget, and NAME.csv has the stored results.

A suite's file is never changed once it is released. Other tasks get another version in their name.
"""

import csv
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

from maint_envs.core.types import Document
from maint_envs.errors import unknown

_FOLDER = files(__package__) / "frozen_suites"
LEEWAY = 0.01  # of the budget, so that a last rollout may be finished


class Outcome(NamedTuple):
    """Holds one run's result.

    The two gaps differ where the optimum or the policy's cost is only known within bounds.
    """

    task: str
    agent: str
    seed: int | None
    gap: float
    highest_gap: float
    model_steps: int


@dataclass(frozen=True, kw_only=True)
class Suite:
    name: str
    envs: list[Document]
    """As in an experiment file."""
    seeds: list[int]
    budget: int
    """The most steps of the model that one run may take."""

    @property
    def tasks(self) -> list[str]:
        return [entry["name"] for entry in self.envs]

    def is_over_budget(self, steps: int) -> bool:
        return steps > (1 + LEEWAY) * self.budget

    def stored_outcomes(self) -> list[Outcome]:
        rows = csv.DictReader(_FOLDER.joinpath(f"{self.name}.csv").read_text("utf-8").splitlines())
        return [
            Outcome(
                task=row["task"],
                agent=row["agent"],
                seed=int(row["seed"]) if row["seed"] else None,
                gap=float(row["gap"]),
                highest_gap=float(row["highest_gap"]),
                model_steps=int(row["model_steps"]),
            )
            for row in rows
        ]


def suite_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _FOLDER.iterdir() if file.name.endswith(".toml"))


def load_suite(name: str) -> Suite:
    if name not in suite_names():
        raise ValueError(unknown("suite", name, suite_names()))
    return Suite(name=name, **tomllib.loads(_FOLDER.joinpath(f"{name}.toml").read_text("utf-8")))
