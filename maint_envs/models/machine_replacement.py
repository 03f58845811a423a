"""A machine that is seen once a period, and is run, overhauled or replaced (Samaltani 2018, chapter 1)."""

from typing import Any

import numpy as np
from pydantic import Field
from scipy import sparse

from maint_envs.models.checks import Chances, Count, KnownKeys, NonNegative, Number, Numbers, require_shape
from maint_envs.models.finite import CONDITION_NAMES, FiniteModel, condition_names
from maint_envs.models.tabular import TabularModel


class Repair(KnownKeys):
    name: str
    cost: Number
    allowed_in: tuple[Count, ...]
    to: Count = 0
    duration: NonNegative = 1.0


def _usual_repairs(given: dict[str, Any]) -> list[dict[str, Any]]:
    failed = len(given["wear"])
    overhaul = {"name": "overhaul", "cost": 4000, "allowed_in": range(2, failed), "to": 1}
    return [overhaul, {"name": "replace", "cost": 6000, "allowed_in": range(1, failed + 1)}]


class MachineReplacement(FiniteModel):
    """Run, overhaul or replace a machine whose condition is seen every period."""

    wear: Chances = Field(
        np.array([[0, 7 / 8, 1 / 16, 1 / 16], [0, 3 / 4, 1 / 8, 1 / 8], [0, 0, 1 / 2, 1 / 2]]),
        description="next condition after a period of running: a row per working condition, a last column for failure",
    )
    running_cost: Numbers = Field(
        default_factory=lambda given: 500.0 * np.arange(len(given["wear"])) * np.arange(1, len(given["wear"]) + 1),
        description="per period, by working condition",
    )
    repairs: tuple[Repair, ...] = Field(
        default_factory=_usual_repairs,  # type: ignore[arg-type]
        description="each with a name, cost, conditions it is allowed_in, condition it leads to, and duration",
    )

    condition_names: tuple[str, ...] | None = Field(None, description=CONDITION_NAMES)

    def tabular(self) -> TabularModel:
        working = len(self.wear)
        require_shape("wear", self.wear, (working, working + 1), "working conditions x conditions with failure")
        require_shape("running_cost", self.running_cost, (working,), "one for each row of wear")
        names = condition_names(self.condition_names, working)
        conditions = np.arange(working + 1)
        allowed = [conditions < working]
        transitions = [np.vstack([self.wear, np.zeros(working + 1)])]
        for repair in self.repairs:
            if max([repair.to, *repair.allowed_in]) > working:
                raise ValueError(f"repairs: {repair.name!r} names a condition above {working}, which is failure")
            allowed.append(np.isin(conditions, repair.allowed_in))
            targets = conditions, np.full(working + 1, repair.to)
            transitions.append(sparse.csr_array((np.ones(working + 1), targets), shape=(working + 1,) * 2))
        if not any(working in repair.allowed_in for repair in self.repairs):
            raise ValueError(f"repairs: none is allowed in the failed condition {working}, so it has no allowed action")
        is_run = np.tile(np.arange(len(allowed)) == 0, (working + 1, 1))
        return TabularModel(
            transitions,
            costs={
                "running": is_run * np.append(self.running_cost, 0)[:, None],
                "repair": ~is_run * np.array([0, *(repair.cost for repair in self.repairs)]),
            },
            durations=np.tile([1, *(repair.duration for repair in self.repairs)], (working + 1, 1)),
            allowed=np.transpose(allowed),
            running=is_run,
            failed=conditions == working,
            state_labels=names,
            action_labels=("run", *(repair.name for repair in self.repairs)),
        )
