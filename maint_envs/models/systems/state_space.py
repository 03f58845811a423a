"""What the exact methods need of a system whose conditions are seen, however its states are numbered.

A period has two parts: the repairs lead from a state to an *afterstate*, and then all units wear. Units that a
numbering does not tell apart form a *group*. A *plan* says how many units of each group are repaired, and a *code* is
one number that stands for a state's plan.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from maint_envs.core.types import Policy
from maint_envs.errors import TooLargeError, about
from maint_envs.models.systems.bellman import Backup, SystemOperator
from maint_envs.models.systems.model import SeenSystem

GIGABYTE = 2**30
MAX_BYTES = 10 * GIGABYTE
MAX_WORK = 2 * 10**10  # operations in a sweep
MAX_OUTCOMES = 100_000_000
MAX_TRANSITIONS = 10_000_000  # of a table
PLANS_AT_ONCE = 512


class Repairs(NamedTuple):
    """Holds what some plans do."""

    leads_to: sparse.csr_array
    """[row, afterstate]"""
    prices: np.ndarray
    """With the set-up."""


class StateSpace(ABC):
    """Making one allocates nothing large. Conditions are [row, unit], and plans are [row, group]."""

    n_states: int
    n_afterstates: int
    code_type: type
    what_is_numbered: ClassVar[str] = "states"
    operator_class: ClassVar[type[SystemOperator]] = SystemOperator
    """For the long-run and the discounted cost."""

    def __init__(self, model: SeenSystem, discount: float | None) -> None:
        self.model = model
        self.discount = discount

    # States and plans

    @abstractmethod
    def conditions(self, states: np.ndarray) -> np.ndarray:
        """Return some that each state stands for."""

    @abstractmethod
    def states(self, conditions: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def groups(self, conditions: np.ndarray) -> np.ndarray:
        """Return the group of each unit."""

    @abstractmethod
    def group_sizes(self, states: np.ndarray) -> np.ndarray:
        """Return them as [row, group]."""

    @property
    @abstractmethod
    def most_useful_repairs(self) -> np.ndarray:
        """Return, by group, the most that any state can gain from."""

    @abstractmethod
    def plans(self, conditions: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Return what comes of asking for these entries."""

    @abstractmethod
    def encoded(self, states: np.ndarray, plans: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def decoded(self, states: np.ndarray, codes: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def policy(self, codes: np.ndarray) -> Policy:
        """Return the policy that follows the codes [step, state]."""

    def observe(self, states: np.ndarray) -> np.ndarray:
        return self.model.present(self.model.box_observations(self.conditions(states)))

    # A period

    @abstractmethod
    def start(self) -> np.ndarray:
        """Return the probability of each state at time 0."""

    @abstractmethod
    def repairs(self, states: np.ndarray, plans: np.ndarray) -> Repairs: ...

    @abstractmethod
    def after_wear(self, values: np.ndarray) -> np.ndarray:
        """Return, by afterstate, the expected value of the next state, discounted."""

    @abstractmethod
    def wear_matrix(self) -> sparse.csr_array:
        """Return the probabilities as [afterstate, state]."""

    @abstractmethod
    def staying(self) -> np.ndarray:
        """Return, by state, the probability that no unit wears."""

    @property
    def unabridged(self) -> Self:
        """Return the same space, in which not even negligible probabilities are left out."""
        return self

    # Solving

    @property
    @abstractmethod
    def backup(self) -> Backup:
        """Return one that serves the sweeps of a given policy."""

    @abstractmethod
    def best_backup(self) -> Backup:
        """Return one that finds the best plans. Call `check_size` first."""

    @property
    @abstractmethod
    def needed_bytes(self) -> int:
        """Return about how many a solve takes."""

    @property
    @abstractmethod
    def work(self) -> int:
        """Return about how many operations a sweep takes."""

    @property
    def can_be_solved(self) -> bool:
        return self.needed_bytes <= MAX_BYTES and self.work <= MAX_WORK

    def check_size(self) -> None:
        if self.can_be_solved:
            return
        cause = f"each sweep over them would take {about(self.work)} operations, and the limit is {MAX_WORK:,}"
        if self.needed_bytes > MAX_BYTES:
            gigabytes = about(self.needed_bytes // GIGABYTE + 1)
            cause = f"solving it would need {gigabytes} GB of memory, and the limit is {MAX_BYTES // GIGABYTE} GB"
        states = f"{about(self.n_states)} {self.what_is_numbered}"
        raise TooLargeError(f"this system has {states}; {cause}. It can still be simulated and trained on")

    @property
    @abstractmethod
    def fits_a_table(self) -> bool: ...


def check_outcomes(outcomes: int, rows: int) -> None:
    if outcomes > MAX_OUTCOMES:
        raise TooLargeError(f"this policy's repairs have {outcomes // rows:,} outcomes in a state, too many to list")


def plans_within(limits: np.ndarray, crews: int, begun: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Yield all plans that keep to a limit for each group and to the crews, a few at a time."""
    plans = np.zeros((1, 0), np.int32) if begun is None else begun
    while plans.shape[1] < len(limits) and len(plans) <= PLANS_AT_ONCE:
        plans = with_each_choice(plans, np.minimum(limits[plans.shape[1]], crews - plans.sum(axis=1)))
    if len(plans) <= PLANS_AT_ONCE:
        yield plans
        return
    for half in np.array_split(plans, 2):
        yield from plans_within(limits, crews, half)


def with_each_choice(rows: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Return each row once for each number from 0 to its `highest`, with that number in a further column."""
    choices = highest.astype(np.int64) + 1
    chosen = np.arange(choices.sum()) - np.repeat(choices.cumsum() - choices, choices)
    return np.column_stack([np.repeat(rows, choices, axis=0), chosen.astype(rows.dtype)])
