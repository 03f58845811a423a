"""The maps and tables of a hidden model's policies. They show the beliefs that a policy meets in a simulation."""

from typing import NamedTuple, cast

import numpy as np

from maint_envs.core.policies import Actor, likeliest_actions
from maint_envs.core.sampling import RESTART
from maint_envs.core.simulator import Simulator
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Policy, Row, Rows
from maint_envs.core.views import MOST_CELLS, MOST_PANELS, NO_AXIS, NO_STATE, Axis, Map, Printed, Views
from maint_envs.mdp.hidden.controller import distinct_rows
from maint_envs.steps.beliefs.listing import ListedBeliefs
from maint_envs.steps.beliefs.parts import HiddenParts
from maint_envs.steps.beliefs.pipeline import HiddenPipeline
from maint_envs.steps.model import StepModel

COPIES = 100
STEPS = 200
MOST_BELIEF_CELLS = 10_000_000
MOST_LISTED_VALUES = 8
BINS = 30
FEW_VALUES = 3  # a seen entry with no more is shown as panels
PRINTED_ROWS = 15


class _Decisions(NamedTuple):
    """Holds by decision the state's seen entries, the belief over all hidden values, and the action."""

    rows: np.ndarray
    beliefs: np.ndarray
    actions: np.ndarray


def _listed(model: StepModel) -> ListedBeliefs:
    return cast(HiddenPipeline, model._pipeline).beliefs()


def _simulated(model: StepModel, actor: Actor, explores: bool, only_step: int | None = None) -> _Decisions:
    """Return the decisions of a seeded simulation: those of all its steps, or else of one.

    If it `explores`, some copies stray from the policy, and so reach beliefs that the policy avoids.
    """
    listed = _listed(model)
    steps = min(STEPS, model.own_horizon or STEPS) if only_step is None else only_step + 1
    copies = COPIES if only_step is None else 20 * COPIES
    copies = max(min(copies, MOST_BELIEF_CELLS // (STEPS * listed.observer.parts.count)), 1)
    generator = np.random.default_rng(0)
    simulator = Simulator(model, copies)
    simulator.actions[:] = RESTART
    actor.reset(np.ones(copies, bool))
    straying = np.linspace(0, 1, copies) ** 3 * explores
    is_random = np.arange(copies) % 2  # the others stray to the first action, which mostly lets wear pile up
    met = []
    for step in range(steps):
        simulator.advance(generator)
        observations = simulator.observations.copy()
        wanted = likeliest_actions(actor.ask(observations, None if only_step is None else step), actor.space)
        actions = model.effective_actions(observations, wanted)
        if only_step in (None, step):
            beliefs = listed.by_value(*listed.in_states(simulator.states))
            met.append((listed.observer.rows_in(observations), beliefs, actions))
        is_astray = generator.random(copies) < straying
        simulator.actions[:] = np.where(
            is_astray, generator.integers(model.n_actions, size=copies) * is_random, actions
        )
    return _Decisions(*map(np.concatenate, zip(*met, strict=True)))


def belief_columns(parts: HiddenParts, beliefs: np.ndarray) -> dict[str, np.ndarray]:
    """Return the probability of each hidden value or, where those are many, the mean of each hidden entry."""
    names = parts.entry_names(hidden=True)
    if parts.count > MOST_LISTED_VALUES:
        return {f"mean {name}": means for name, means in zip(names, (beliefs @ parts.values()).T, strict=True)}
    values = [", ".join(f"{name}={value}" for name, value in zip(names, row, strict=True)) for row in parts.values()]
    return {f"P({value})": column for value, column in zip(values, beliefs.T, strict=True)}


def decision_table(model: StepModel, policy: Policy, step: int | None) -> Rows:
    """Return the distinct decisions, with the commonest first. Beliefs are rounded to three decimals."""
    parts = _listed(model).observer.parts
    program = model._pipeline.program
    met = _simulated(model, Actor(model, policy), False, step)
    believed = belief_columns(parts, met.beliefs)
    seen = met.rows[:, ~parts.is_hidden]
    rounded = np.column_stack(list(believed.values())).round(3)
    kept, kinds = distinct_rows(np.column_stack([seen, rounded, met.actions]))
    shares = np.bincount(kinds) / len(kinds)

    seen_names = parts.entry_names(hidden=False)
    action_names = [f"action.{name}" if name in seen_names else name for name in program.action_layout.entry_names]
    rows: list[Row] = [[*seen_names, *believed, *action_names, "share"]]
    for kind in np.argsort(-shares, kind="stable"):
        row = kept[kind]
        action = program.actions[met.actions[row]]
        rows.append([*seen[row].tolist(), *rounded[row].tolist(), *action.tolist(), float(shares[kind])])
    return rows


class HiddenViews(Views[StepModel]):
    """A map has the mean of the first hidden entry across, and the commonest action in each cell.

    Its rows and panels are the seen entries that matter for the future. Where the first has few values, the rows are
    the spread of the belief.
    """

    def axes(self) -> list[Axis] | None:
        listed = cast(HiddenPipeline, self.model._pipeline).beliefs_if_listable
        if listed is None:
            return None
        parts = listed.observer.parts
        name = parts.entry_names(hidden=True)[0]
        values = parts.values()[:, 0]
        across = _binned(f"mean of {name}, as believed", values.min(), values.max())
        spread = _binned(f"standard deviation of {name}", 0, np.ptp(values) / 2)

        entries = _entries_that_matter(self.model)
        counts = {entry: len(np.unique(listed.seen.rows()[:, entry])) for entry in entries}
        entries.sort(key=lambda entry: -counts[entry])
        if entries and counts[entries[0]] > FEW_VALUES:
            spread = _seen_axis(listed, entries.pop(0), MOST_CELLS)
        return [_seen_axis(listed, entries[0], MOST_PANELS) if entries else NO_AXIS, spread, across]

    def policy_map(self, actor: Actor) -> Map | None:
        axes = self.axes()
        if axes is None:
            return None
        met = _simulated(self.model, actor, explores=not actor.needs_simulation)
        values = _listed(self.model).observer.parts.values()[:, 0]
        means = met.beliefs @ values
        deviations = np.sqrt(np.maximum(met.beliefs @ values**2 - means**2, 0))
        places = []
        for axis, believed in zip(axes, (np.zeros(len(means)), deviations, means), strict=True):
            amounts = believed if axis.coordinate is None else met.rows[:, axis.coordinate]
            places.append(np.searchsorted((axis.picks[1:] + axis.picks[:-1]) / 2, amounts))

        shape = [len(axis.picks) for axis in axes]
        pairs, counts = np.unique(
            np.column_stack([np.ravel_multi_index(places, shape), met.actions]), axis=0, return_counts=True
        )
        cells = np.full(np.prod(shape), NO_STATE)
        for cell, action in pairs[np.argsort(counts, kind="stable")]:
            cells[cell] = action
        shown = self.action_map(axes, cells)
        if str(NO_STATE) in shown["names"]:
            shown["names"][str(NO_STATE)] = "not met"
        return shown

    def policy_rows(self, solution: Solution) -> Rows:
        return decision_table(self.model, solution.policy, 0 if getattr(solution, "_horizon", None) else None)

    def printed(self, solution: Solution) -> list[str | Printed]:
        return [
            f"If all parts were seen, the optimum would be {solution.cost_if_seen:.8g}.\n",
            "The commonest decisions in a simulation:",
            Printed(self.policy_rows(solution), PRINTED_ROWS),
        ]

    def summary(self, solution: Solution) -> Document:
        return {"cost_if_seen": solution.cost_if_seen}


def _entries_that_matter(model: StepModel) -> list[int]:
    """Return the seen entries that change what follows, as an age does and a mere reading does not."""
    listed = model._pipeline.table()
    table = listed.as_table()
    parts = _listed(model).observer.parts
    rows = listed.grid.index.rows()
    futures = np.vstack([table.afterstate, table.cost]).T
    entries = []
    for entry in np.flatnonzero(~parts.is_hidden).tolist():
        kept, kinds = distinct_rows(np.delete(rows, entry, axis=1))
        if (futures != futures[kept][kinds]).any():
            entries.append(entry)
    return entries


def _binned(title: str, low: float, high: float) -> Axis:
    step = float(f"{(high - low) / BINS:.1g}") or 1.0
    picks = np.arange(low, high + step / 2, step)
    return Axis(title, picks, [f"{pick:.4g}" for pick in picks])


def _seen_axis(listed: ListedBeliefs, entry: int, most: int) -> Axis:
    values = np.unique(listed.seen.rows()[:, entry])
    picks = values[:: -(-len(values) // most)]
    return Axis(listed.seen.layout.entry_names[entry], picks, [str(pick) for pick in picks], int(entry))
