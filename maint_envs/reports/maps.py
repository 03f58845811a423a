"""A policy, its critical numbers or its gap as a map. Maps are plain data, so results can store them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from maint_envs.evaluation.actors import Actor
from maint_envs.models.base import GridModel, Model
from maint_envs.models.buffers import BufferModel
from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.models.finite import FiniteModel
from maint_envs.models.inspection import InspectionModel
from maint_envs.models.inspection_views import AgeInspection, StageInspection
from maint_envs.models.repair_shop import RepairShop

MOST_CELLS = 60  # along one axis; a longer one is thinned
MOST_PANELS = 12


class Map(TypedDict):
    kind: str
    """One of "actions", "intervals", "limits" and "gap"."""
    cells: Any
    """[panel, row, column]"""
    axes: list[tuple[str, list[str]]]
    """For panels, rows and columns: a title, and a label for each."""
    names: NotRequired[dict[str, str]]
    """The name of each action that occurs."""


class _Axis(NamedTuple):
    title: str
    picks: np.ndarray
    labels: list[str]
    coordinate: int | None = None


_NO_AXIS = _Axis("", np.zeros(1, int), [""])


def _numbered(title: str, coordinate: int, labels: Sequence[Any], most: int = MOST_CELLS) -> _Axis:
    picks = np.arange(0, len(labels), -(-len(labels) // most))
    return _Axis(title, picks, [str(labels[pick]) for pick in picks.tolist()], coordinate)


def _times(title: str, end: float) -> _Axis:
    step = float(f"{end / MOST_CELLS:.1g}")
    picks = np.arange(0, end, step)
    return _Axis(title, picks, [f"{pick:.4g}" for pick in picks])


def _axes(model: Model) -> list[_Axis]:
    if isinstance(model, BufferModel):
        conditions = model.condition_names[:-1] if model.condition_names else range(model.working)
        if len(model.shape) == 2:
            return [
                _NO_AXIS,
                _numbered("condition", 0, conditions),
                _numbered("buffer level", 1, range(model.shape[1])),
            ]
        buffers = [_numbered(f"buffer {j}", j, range(model.shape[j])) for j in (2, 1)]
        return [_numbered("condition", 0, conditions, MOST_PANELS), *buffers]
    if isinstance(model, DemandInspection):
        periods = _numbered("period", 0, range(1, model.periods + 1), MOST_PANELS)
        demands = _numbered("demand", 2, [f"{demand:g}" for demand in model.demands])
        return [periods, _numbered("condition", 1, range(model.shape[1])), demands]
    if isinstance(model, FiniteModel) and model.n_states <= 12:
        return [_NO_AXIS, _numbered("", 0, [model.describe(state) for state in range(model.n_states)]), _NO_AXIS]
    if isinstance(model, GridModel):
        title = "phase" if isinstance(model, InspectionModel) else "state"
        return [_NO_AXIS, _NO_AXIS, _numbered(title, 0, range(model.n_states), 10 * MOST_CELLS)]
    if isinstance(model, RepairShop):
        return [_NO_AXIS, _times("repair time", model.break_even * 0.6), _times("workload", model.break_even)]
    assert isinstance(model, InspectionModel)
    title = "time in the stage" if isinstance(model, AgeInspection) else "time in the stage that would give this belief"
    return [_NO_AXIS, _numbered("stage", 0, range(model.n_stages)), _times(title, 1.2 * model.stage_means.max())]


def _observations(model: Model, axes: list[_Axis]) -> np.ndarray:
    grids = [grid.ravel() for grid in np.meshgrid(*(axis.picks for axis in axes), indexing="ij")]
    if isinstance(model, GridModel):
        start = model.factors.start if isinstance(model, BufferModel) else (0,) * len(model.shape)
        coordinates = np.tile(start, (len(grids[0]), 1))  # any further buffers stay at their starting level
        for axis, grid in zip(axes, grids, strict=True):
            if axis.coordinate is not None:
                coordinates[:, axis.coordinate] = grid
        return model.present(model.boxes(coordinates))
    if isinstance(model, RepairShop):
        return model.observe(grids[2], grids[1])
    if isinstance(model, AgeInspection):
        return np.vstack([model.observe(stage, axes[2].picks) for stage in axes[1].picks])
    assert isinstance(model, StageInspection)
    return model.observe(model.beliefs_at(grids[1], grids[2]))


def _map(kind: str, cells: np.ndarray, axes: list[_Axis]) -> Map:
    shape = [len(axis.picks) for axis in axes]
    return {"kind": kind, "cells": cells.reshape(shape), "axes": [(axis.title, axis.labels) for axis in axes]}


def policy_map(model: Model, policy: Any) -> Map | None:
    """The likeliest action in each cell; None for a policy with memory."""
    actor, axes = Actor(model, policy), _axes(model)
    if actor.needs_simulation:
        return None
    observations = _observations(model, axes)
    actions = actor.ask(observations)
    if actions.ndim == 2 and not model.action_size:
        actions = actions.argmax(axis=1)
    if isinstance(model, InspectionModel):
        return _map("intervals", model.intervals_of(actions).round(4), axes)
    if isinstance(model, FiniteModel | DemandInspection):
        effective = model.factors.effective if isinstance(model, FiniteModel) else model.effective
        actions = effective[model.observed_coordinates(observations)[:, 0], actions]
    found, names = _map("actions", actions, axes), model.action_names
    found["names"] = {str(action): names[action] for action in np.unique(actions)}
    return found


def gap_map(model: GridModel, by_state: np.ndarray) -> Map:
    """Each cell holds the sum over the states that it stands for."""
    axes, amounts = _axes(model), by_state.reshape(model.shape, order="F")
    shown = [axis for axis in axes if axis.coordinate is not None]
    amounts = np.einsum(amounts, list(range(amounts.ndim)), [axis.coordinate for axis in shown])
    for place, axis in enumerate(shown):
        amounts = np.add.reduceat(amounts, axis.picks, axis=place)
    return _map("gap", amounts, axes)


def limit_map(solution: Any) -> Map:
    """The critical numbers by the level of the first two buffers; any further ones are empty."""
    limits = solution.limits
    limits = limits.reshape(len(limits), limits.shape[1] if limits.ndim > 1 else 1, -1)[..., 0].T
    several = len(solution.model.shape) > 2
    rows = _numbered("buffer 2", 2, range(len(limits))) if several else _NO_AXIS
    columns = _numbered("buffer 1" if several else "buffer level", 1, range(limits.shape[1]))
    return _map("limits", limits[np.ix_(rows.picks, columns.picks)], [_NO_AXIS, rows, columns])
