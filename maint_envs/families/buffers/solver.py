"""The source's control-limit methods beside the general ones, and the structure of a solution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maint_envs.core.family import Request
from maint_envs.families.buffers import control_limits
from maint_envs.families.buffers.model import BufferModel
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.solver import FiniteSolution, FiniteSolver

OWN_METHODS = {"control_limit": control_limits.on_embedded_states, "regenerative": control_limits.by_regeneration}


@dataclass(frozen=True, kw_only=True, eq=False)
class BufferSolution(FiniteSolution):
    model: BufferModel

    @cached_property
    def _maintains(self) -> np.ndarray:
        return (self.actions == self.model.pm_action).reshape(self.model.shape, order="F")[: self.model.working + 1]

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

    def run(self, method: str) -> Outcome:
        model, table = self.model, self.table
        if method not in OWN_METHODS:
            return super().run(method)
        if tuple(model.action_names) != ("run", "maintain") or table.discounted:
            raise ValueError(f"method={method!r} is for the long-run cost of single-buffer models with two actions")
        if method == "regenerative" and not model.regenerates:
            raise ValueError(
                f"method='regenerative' needs repairs that end in the start, which those of {model.name} do not"
            )
        return control_limits.control_limit_iteration(
            table, model.working, OWN_METHODS[method], self.progress, **self.limit
        )

    def settle_ties(self, actions: np.ndarray, advantage: np.ndarray) -> np.ndarray:
        """Where maintaining ties with the best action, settle the tie so that the policy has control-limit form."""
        model, table = self.model, self.table
        may_maintain = (advantage[model.pm_action] == 0).reshape(table.blocks, -1)
        from_here_on = np.logical_and.accumulate(may_maintain[:, ::-1], axis=1)[:, ::-1].ravel()
        others = np.where(table.allowed & (np.arange(len(advantage)) != model.pm_action)[:, None], advantage, np.inf)
        must = (others.min(axis=0) > 0).reshape(table.blocks, -1)
        maintain = must.ravel() | (from_here_on & np.logical_or.accumulate(must, axis=1).ravel())
        return np.where(maintain, model.pm_action, others.argmin(axis=0))
