"""The cost of any policy, from the expected totals of a renewal cycle: g = E[its cost] / E[its time]."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from maint_envs.core.numerics import ApproximateCost
from maint_envs.core.policies import Actor
from maint_envs.core.score import QUADRATURE_TOLERANCE, GapExplanation, Score, score_by_quadrature, score_from_bounds
from maint_envs.core.solution import Objective, Solution
from maint_envs.errors import NotConvergedError
from maint_envs.mdp.scoring import explain_on_table
from maint_envs.mdp.table import Start, Table
from maint_envs.models.inspection.age_grid import Mixture, evaluate_ages
from maint_envs.models.inspection.improvement import cycle_bounds
from maint_envs.models.inspection.model import (
    COST,
    RENEWALS,
    TIME,
    TOTALS,
    InspectionModel,
    cost_rate,
    long_run_rates,
    totals_to_renewal,
)
from maint_envs.models.inspection.observed import AgeInspection, PhaseInspection, StageInspection

# The cost of any StageInspection policy, by walking the tree of observations of one renewal cycle.
#
# A node is held as its belief times its probability. Each step's totals and each branch's probability are exact.
# Branches lighter than a threshold are thinned by systematic sampling, which is unbiased; independent repeats measure
# what it costs in accuracy, and the threshold falls until the 99.9% confidence interval is narrow enough.


REPEATS = 12
MAX_DEPTH = 20_000
WIDTHS = (2**8, 2**10, 2**12, 2**14, 2**16)  # the nodes that a repeat keeps at each depth
LEAST_MASS = 0.05


class _Branches(NamedTuple):
    """A row for each node and each interval that the policy may choose there."""

    found: np.ndarray
    """[branch, phase]: the probability of taking the branch and finding the system in that phase."""
    node: np.ndarray


def evaluate_tree(
    model: StageInspection, mixture_for: Callable[[np.ndarray], Mixture], tolerance: float
) -> ApproximateCost:
    walker = _Walker(model, mixture_for)
    for width in WIDTHS:
        cycles = walker.cycle_totals(width)
        costs = cost_rate(cycles)
        error = float(stdtrit(REPEATS - 1, 0.9995) * costs.std(ddof=1) / np.sqrt(REPEATS))
        error += float(costs.mean()) * (1e-6 + 0.1 / width / REPEATS)  # for branches too light for any repeat to meet
        if error <= tolerance * costs.mean():
            break
    return long_run_rates(cycles.mean(axis=0), error)


class _Walker:
    def __init__(self, model: StageInspection, mixture_for: Callable[[np.ndarray], Mixture]) -> None:
        self.model = model
        self.mixture_for = mixture_for
        self.rng = np.random.default_rng(0)
        self.step_by_phase = cache(lambda interval: model.expect(np.eye(model.n_phases), np.array(interval)))

    def cycle_totals(self, width: int) -> np.ndarray:
        """Return the totals of a cycle, as [repeat, total]."""
        nodes = np.tile(np.eye(self.model.n_phases)[0], (REPEATS, 1))
        repeat_of = np.arange(REPEATS)
        cycles = np.zeros((REPEATS, len(TOTALS)))
        for _ in range(MAX_DEPTH):
            totals, branches = self._expand(nodes)
            visits = self._close_loops(nodes, totals, branches)
            in_repeat = repeat_of == np.arange(REPEATS)[:, None]
            cycles += (in_repeat * visits) @ totals
            nodes, repeat_of = self._thin(branches.found, repeat_of[branches.node], width)
            if not len(nodes):
                return cycles
        raise NotConvergedError(f'the policy inspects over {MAX_DEPTH:,} times in a cycle; use method="simulation"')

    def _expand(self, nodes: np.ndarray) -> tuple[np.ndarray, _Branches]:
        """Return the totals of each node's step, and its branches."""
        beliefs = nodes / nodes.sum(axis=1, keepdims=True)
        totals = np.zeros((len(nodes), len(TOTALS)))
        all_found = []
        all_taken = []
        for probability, intervals in self.mixture_for(self.model.observe(beliefs)):
            probabilities = np.broadcast_to(probability, len(nodes))
            taken = np.flatnonzero(probabilities)
            weights = nodes[taken] * probabilities[taken, None]
            if np.ndim(intervals):
                step_totals, found = self.model.expect(weights, intervals[taken])
            else:
                totals_by_phase, found_by_phase = self.step_by_phase(float(intervals))
                step_totals = weights @ totals_by_phase
                found = weights @ found_by_phase
            totals[taken] += step_totals
            all_found.append(found)
            all_taken.append(taken)
        return totals, _Branches(np.concatenate(all_found), np.concatenate(all_taken))

    def _close_loops(self, nodes: np.ndarray, totals: np.ndarray, branches: _Branches) -> np.ndarray:
        """Return how often each node is visited, where finding the same stage again leaves its belief as it was.

        Such a loop is taken out of `branches`, and the rest of the node's branches are multiplied by its visits.
        """
        found, node = branches
        mass = nodes.sum(axis=1)
        beliefs = (nodes / mass[:, None])[node]
        same_stage = self.model.in_stage[self.model.stage_of[nodes.argmax(axis=1)]][node]
        staying = found * same_stage
        drift = np.abs(staying - staying.sum(axis=1, keepdims=True) * beliefs).sum(axis=1)
        leaving = np.bincount(node, (found * ~same_stage).sum(axis=1), len(nodes)) + totals[:, RENEWALS]

        loops = (np.bincount(node, drift, len(nodes)) <= 1e-8 * leaving) & (leaving > 0)
        visits = np.ones(len(nodes))
        visits[loops] = mass[loops] / leaving[loops]
        found *= np.where(loops[node, None] & same_stage, 0, visits[node, None])
        return visits

    def _thin(self, found: np.ndarray, repeat_of: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next nodes, and the repeat of each.

        Each branch is split by the stage that is seen. A light part is kept with a probability in proportion to its
        mass.
        """
        model = self.model
        masses = found @ model.in_stage.T
        branch, stage = np.nonzero(masses > 1e-30)
        # In this order, similar beliefs stand in for one another.
        mean_phase = ((found * np.arange(model.n_phases)) @ model.in_stage.T)[branch, stage] / masses[branch, stage]
        order = np.argsort(repeat_of[branch] * model.n_phases + mean_phase)
        branch = branch[order]
        stage = stage[order]
        mass = masses[branch, stage]
        repeat = repeat_of[branch]

        # The threshold follows the mass that is left, but not so far down that a cycle's tail would take for ever.
        threshold = np.maximum(np.bincount(repeat, mass, REPEATS), LEAST_MASS)[repeat] / width
        keeping = np.minimum(mass / threshold, 1)
        running_sum = np.cumsum(np.where(keeping < 1, keeping, 0)) + self.rng.random(REPEATS)[repeat]
        passes_a_whole_number = np.floor(running_sum) > np.floor(running_sum - keeping)
        kept = np.flatnonzero((keeping == 1) | passes_a_whole_number)
        return found[branch[kept]] * model.in_stage[stage[kept]] / keeping[kept, None], repeat[kept]


# The score of each kind of model


def score_phase_seen(model: PhaseInspection, actor: Actor, objective: Objective) -> Score:
    return _by_phase(model, _mixture(model, actor, model.observe()))


def score_age_seen(model: AgeInspection, actor: Actor, objective: Objective) -> Score:
    return score_by_quadrature(evaluate_ages(model, partial(_mixture, model, actor), QUADRATURE_TOLERANCE))


def score_stage_seen(model: StageInspection, actor: Actor, objective: Objective) -> Score:
    if not model.belief:
        return _by_phase(model, _mixture(model, actor, model.observe(np.eye(model.n_phases))))
    return score_by_quadrature(evaluate_tree(model, partial(_mixture, model, actor), QUADRATURE_TOLERANCE))


def _mixture(model: InspectionModel, actor: Actor, observations: np.ndarray) -> Mixture:
    return ((probability, model.intervals_of(actions)) for probability, actions in actor.branches(observations))


def _by_phase(model: InspectionModel, mixture: Mixture) -> Score:
    """Score by the finite chain of the phases, since the action follows from the phase."""
    known_phase = np.eye(model.n_phases)
    totals = np.zeros_like(model.to_failure)
    found = np.zeros_like(known_phase)
    for probability, intervals in mixture:
        weights = np.reshape(probability, (-1, 1))
        branch_totals, branch_found = model.expect(known_phase, intervals)
        totals += weights * branch_totals
        found += weights * branch_found
    rates = long_run_rates(totals_to_renewal(totals, found)[0])
    return score_from_bounds(cycle_bounds(model, rates.cost), "rounding", components=rates.components, **rates.extras)


def explain(model: PhaseInspection, actor: Actor, optimal: Solution) -> GapExplanation | None:
    return None if model.continuous else explain_on_table(model, _phase_table(model), actor, optimal)


def _phase_table(model: PhaseInspection) -> Table:
    totals, found = model.expect(np.eye(model.n_phases), model.menu[:, None])
    found[..., 0] += totals[..., RENEWALS]
    actions, phases = found.shape[:2]
    return Table(
        cost=totals[..., COST],
        afterstate=np.arange(actions * phases).reshape(actions, phases),
        weight=totals[..., TIME],
        rows=sparse.csr_array(found.reshape(-1, phases)),
        effective=np.broadcast_to(np.arange(actions), (phases, actions)),
        start=Start.at(0),
    )
