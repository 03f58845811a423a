"""An optimal policy as rows that an engineer can read. The first row is the header."""

from itertools import groupby
from typing import Any

import numpy as np

from maint_envs.errors import TooLargeError
from maint_envs.models.base import GridModel, Model
from maint_envs.models.buffers import BufferModel
from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.models.inspection import InspectionModel, interval_name
from maint_envs.models.inspection_views import PhaseInspection
from maint_envs.reports.maps import policy_map

MAX_ROWS = 1_000_000
Rows = list[list[Any]]


def policy_table(solution: Any) -> Rows:
    model = solution.model
    if row_count(model) > MAX_ROWS:
        raise TooLargeError(f"the policy table would have {row_count(model):,} rows; the limit is {MAX_ROWS:,}")
    if isinstance(model, BufferModel):
        return _by_buffer_level(model, solution.actions)
    if isinstance(model, PhaseInspection):
        return [["state", "action"], *([model.describe(k), interval_name(t)] for k, t in enumerate(solution.intervals))]
    if isinstance(model, InspectionModel):
        return _by_age(solution)
    names = model.action_names
    if isinstance(model, DemandInspection):
        actions = solution.actions.reshape(model.shape, order="F")
        header = ["period", "condition", *(f"demand {demand:g}" for demand in model.demands)]
        return [
            header,
            *([k + 1, s, *(names[a] for a in actions[k, s])] for k, s in np.ndindex(model.periods, model.shape[1])),
        ]
    if isinstance(model, GridModel):
        return [["state", "action"], *([model.describe(k), names[action]] for k, action in enumerate(solution.actions))]
    workloads = np.linspace(0, model.break_even, 21)
    return [
        ["workload", "repair if it takes at most"],
        *([float(f"{x:.4g}") for x in (w, solution.boundary(w))] for w in workloads),
    ]


def row_count(model: Model) -> int:
    """About how long `policy_table` is."""
    if isinstance(model, BufferModel):
        return model.n_states // model.shape[0]
    return model.n_states if isinstance(model, GridModel) else 0


def limit_table(solution: Any) -> Rows:
    """The critical numbers of two buffers: buffer 1 across, buffer 2 down."""
    limits = np.where(solution.limits < solution.model.working, solution.limits, "never")
    return [["", *range(len(limits))], *([level, *row] for level, row in enumerate(limits.T))]


def _by_buffer_level(model: BufferModel, actions: np.ndarray) -> Rows:
    """For each action, the working conditions in which it is taken. Ranges say "to", lest they be read as dates."""
    conditions = model.condition_names or [str(condition) for condition in range(model.working)]
    by_level = actions.reshape(-1, model.shape[0])[:, : model.working]
    used, buffers = np.unique(by_level).tolist(), len(model.shape) - 1
    rows: Rows = [[f"buffer {j + 1}" if buffers > 1 else "buffer level" for j in range(buffers)]]
    rows[0] += [f"{model.action_names[action]} in condition" for action in used]
    for levels, line in zip(
        model.coordinates(np.arange(0, model.n_states, model.shape[0]))[:, 1:], by_level, strict=True
    ):
        spans: dict[int, list[str]] = {action: [] for action in used}
        for action, run in groupby(zip(line.tolist(), conditions, strict=False), key=lambda pair: pair[0]):
            first, *rest = (name for _, name in run)
            spans[action].append(f"{first} to {rest[-1]}" if rest else first)
        rows.append([*levels.tolist(), *(" and ".join(span) for span in spans.values())])
    return rows


def _by_age(solution: Any) -> Rows:
    shown = policy_map(solution.model, solution.policy)
    assert shown is not None
    title, ages = shown["axes"][2]
    rows: Rows = [["stage", f"from {title}", "action"]]
    for stage, intervals in enumerate(shown["cells"][0]):
        named = [(interval_name(float(f"{interval:.2g}")), age) for interval, age in zip(intervals, ages, strict=True)]
        rows += [[stage, next(run)[1], name] for name, run in groupby(named, key=lambda pair: pair[0])]
    return rows
