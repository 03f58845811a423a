"""The source's control-limit methods beside the general ones, and the structure of a solution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maint_envs.core.request import Request
from maint_envs.families.buffers.control_limits import by_regeneration, control_limit_iteration, on_embedded_states
from maint_envs.families.buffers.model import BufferModel
from maint_envs.finite.result import MethodResult
from maint_envs.finite.solver import FiniteSolution, FiniteSolver

OWN_METHODS = {"control_limit": on_embedded_states, "regenerative": by_regeneration}


@dataclass(frozen=True, kw_only=True, eq=False)
class BufferSolution(FiniteSolution):
    """`Solution` explains the attributes."""

    model: BufferModel

    @cached_property
    def _maintains(self) -> np.ndarray:
        """[condition up to failure, level of each buffer]"""
        maintains = (self.actions == self.model.pm_action).reshape(self.model.shape, order="F")
        return maintains[: self.model.working + 1]

    @property
    def limits(self) -> np.ndarray:
        """The critical numbers i*(x) by buffer level: the lowest condition that is maintained; m + 1 means never."""
        return self._maintains.argmax(axis=0)

    @property
    def is_control_limit(self) -> bool:
        """Whether every condition from the critical number on is maintained."""
        return bool((self._maintains[1:] >= self._maintains[:-1]).all())

    @property
    def broken_conditions(self) -> list[str]:
        return self.model.broken_conditions()


def solve(model: BufferModel, request: Request) -> FiniteSolution:
    return BufferSolver(model, request).solve()


class BufferSolver(FiniteSolver):
    methods = (*FiniteSolver.methods, *OWN_METHODS)
    solution_class = BufferSolution
    model: BufferModel

    def run(self, method: str) -> MethodResult:
        if method not in OWN_METHODS:
            return super().run(method)
        model = self.model
        if tuple(model.action_names) != ("run", "maintain") or self.table.discounted:
            raise ValueError(f"method={method!r} is for the long-run cost of single-buffer models with two actions")
        if method == "regenerative" and not model.regenerates:
            raise ValueError(
                f"method='regenerative' needs repairs that end in the start, which those of {model.name} do not"
            )
        return control_limit_iteration(
            self.table, model.working, OWN_METHODS[method], self.progress, **self.iteration_limit
        )

    def settle_ties(self, actions: np.ndarray, advantage: np.ndarray) -> np.ndarray:
        """Where maintaining ties with the best action, settle the tie so that the policy has control-limit form."""
        pm_action = self.model.pm_action
        of_others = np.where(self.table.allowed, advantage, np.inf)
        of_others[pm_action] = np.inf

        # These are [buffer levels, condition].
        may_maintain = (advantage[pm_action] == 0).reshape(self.table.blocks, -1)
        must_maintain = (of_others.min(axis=0) > 0).reshape(self.table.blocks, -1)
        may_in_all_worse = np.logical_and.accumulate(may_maintain[:, ::-1], axis=1)[:, ::-1]
        must_in_some_better = np.logical_or.accumulate(must_maintain, axis=1)
        maintains = must_maintain | (may_in_all_worse & must_in_some_better)
        return np.where(maintains.ravel(), pm_action, of_others.argmin(axis=0))
