"""StageInspection: a proven lower bound on the optimum, and a policy close to it.

The value is concave in the belief. Splitting each new belief among the corners of its cell in a lattice
(Freudenthal's triangulation, as in Lovejoy's bound) therefore gives a finite model that is no harder than the true
one: it is the true one with a little free information. Its optimum is the lower bound. The upper one is the cost of a
controller or, if that leaves them far apart and this does better, of the policy that follows the lattice's Q-values.

Continuous intervals are put on a grid, and the finite model is eased so that the bound covers those in between.
There P(t) differs from the chord by at most e = (step^2 / 8) |P''|. So the grid actions show the exact phase with
up to 4e of each chance, and are given back the most that e can be worth.
"""

from contextlib import suppress
from functools import partial
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import comb as combs

from maint_envs.core.errors import NotConvergedError
from maint_envs.core.progress import Progress
from maint_envs.core.solution import Iteration, Solution
from maint_envs.core.types import Policy
from maint_envs.families.inspection.controller import best_controller
from maint_envs.families.inspection.model import COST, RENEWALS, TIME
from maint_envs.families.inspection.observation_tree import evaluate_tree
from maint_envs.families.inspection.observed import StageInspection
from maint_envs.families.inspection.per_stage import act_by_stage, best_per_stage
from maint_envs.families.inspection.phase_improvement import backward_pass, excess, optimal_intervals
from maint_envs.finite.policy_iteration import policy_iteration
from maint_envs.finite.table import Table

TARGET = 1e-3
BUDGETS = (200, 800, 3200, 12_800)
MAX_PAIRS = 3_000_000
CHORD_ERROR = 3e-5


class Lattice:
    """The beliefs within each stage whose entries are multiples of 1 / resolution, at most `budget` a stage."""

    def __init__(self, model: StageInspection, budget: int) -> None:
        self.model = model
        sizes = model.in_stage.sum(axis=1)
        self.resolutions = [max(r for r in range(1, 201) if r == 1 or comb(r + n - 1, r) <= budget) for n in sizes]
        blocks = []
        for size, resolution in zip(sizes, self.resolutions, strict=True):
            sums = np.array(list(combinations_with_replacement(range(resolution + 1), size - 1)), int)
            sums = sums[np.argsort(_rank(sums))]
            blocks.append(np.diff(sums, prepend=0, append=resolution) / resolution)
        self.offsets = np.cumsum([0, *map(len, blocks)])
        self.points = sparse.block_diag(blocks).toarray()

    def split(self, weighted: np.ndarray) -> sparse.csr_array:
        """Each row of chances by phase, as chances of lattice points with the same mean."""
        columns, chances = [], []
        for own, resolution, offset in zip(self.model.in_stage, self.resolutions, self.offsets, strict=False):
            sums = weighted[:, own].cumsum(axis=1)
            mass = sums[:, -1:]
            scaled = np.minimum(sums[:, :-1] / np.maximum(mass, 1e-300), 1) * resolution
            corner = np.minimum(scaled.astype(int), resolution - 1)
            # Among equal fractions the later sum goes first, which keeps each corner's sums in order.
            order = np.argsort(scaled - corner, axis=1, kind="stable")[:, ::-1]
            fractions = np.take_along_axis(scaled - corner, order, axis=1)
            chances.append(-np.diff(fractions, prepend=1, append=0) * mass)
            columns.append(offset + _rank(corner))
            for raised in order.T:
                corner[np.arange(len(corner)), raised] += 1
                columns.append(offset + _rank(corner))
        starts = np.arange(len(weighted) + 1) * self.model.n_phases
        entries = np.hstack(chances).ravel(), np.column_stack(columns).ravel(), starts
        matrix = sparse.csr_array(entries, shape=(len(weighted), len(self.points)))
        matrix.eliminate_zeros()
        return matrix


def _rank(sums: np.ndarray) -> np.ndarray:
    """The number of each non-decreasing sequence, in the combinatorial number system."""
    place = np.arange(sums.shape[1])
    table = np.rint(combs(np.arange(202)[:, None] + place, place + 1)).astype(np.int64)
    return table[sums, place].sum(axis=1)


def _time_grid(model: StageInspection) -> tuple[np.ndarray, np.ndarray]:
    """The intervals, and for each [interval, phase] the most by which P(t) leaves a neighbouring chord."""
    if not model.continuous:
        return model.menu, np.zeros((len(model.menu), model.n_phases))
    times, errors = [model.shortest_interval], [np.zeros(model.n_phases)]
    while times[-1] < model.longest_interval:
        bend = np.abs(model.transition(np.array(times[-1])) @ model.rates @ model.rates).sum(axis=1)  # only falls later
        step = min(times[-1], np.sqrt(8 * CHORD_ERROR / max(bend.max(), 1e-300)))
        times.append(times[-1] + step)
        errors.append(step**2 / 8 * bend)
    errors.append(np.full(model.n_phases, 1e-13))  # from the longest interval to running to failure
    beside = np.maximum(errors[:-1], errors[1:])
    return np.array([0, *times, np.inf]), np.vstack([errors[0], beside, errors[-1]])


def _stake(model: StageInspection, lowest: float, highest: float) -> float:
    """The most that finding the system in one phase can change the value, for a cost rate in the given range."""
    return max(
        (excess(model.to_failure, rate) - backward_pass(model, rate)[0]).max() + abs(excess(model.per_inspection, rate))
        for rate in (lowest, highest)
    )


def _eased_table(lattice: Lattice, times: np.ndarray, errors: np.ndarray, stake: float) -> Table:
    model, points, phases = lattice.model, lattice.points, np.eye(lattice.model.n_phases)
    totals, found = model.expect(phases, times[:, None])
    hidden = np.maximum(found - 4 * errors[..., None], 0)
    pure = lattice.split(phases)
    start = int(pure.indices[0])
    rows = []
    for seen, all_found, renewed in zip(hidden, found, totals[..., RENEWALS], strict=True):
        shown = points @ (all_found - seen)
        shown[:, 0] += points @ renewed  # a renewal is known to be in phase 0
        rows.append(lattice.split(points @ seen) + sparse.csr_array(shown) @ pure)
    pairs = len(times), len(points)
    return Table(
        cost=(totals[..., COST] - stake * errors) @ points.T,
        after=np.arange(np.prod(pairs)).reshape(pairs),
        weight=totals[..., TIME] @ points.T,
        rows=sparse.vstack(rows, format="csr"),
        effective=np.broadcast_to(np.arange(len(times)), pairs[::-1]),
        start=start,
    )


def solve_stages(model: StageInspection, progress: Progress, max_iterations: int) -> Solution:
    if not model.belief:
        return _without_belief(model, progress, max_iterations)
    times, errors = _time_grid(model)
    phase_seen = optimal_intervals(model)[2][-1].lower
    stake = _stake(model, phase_seen, model.to_failure[0, COST] / model.to_failure[0, TIME]) if errors.any() else 0.0
    history: list[Iteration] = []
    controller = best_controller(model)
    policy: Policy = controller
    cost, upper, lower = controller.cost, controller.cost * (1 + 1e-9), phase_seen
    for budget in BUDGETS:
        lattice = Lattice(model, budget)
        if upper <= lower * (1 + TARGET) or (history and len(lattice.points) * len(times) > MAX_PAIRS):
            break
        table, lattice_used = _eased_table(lattice, times, errors, stake), lattice
        start = np.searchsorted(times, controller.intervals[controller.best_nodes(lattice.points)]).clip(
            max=len(times) - 1
        )
        eased = policy_iteration(table, progress, max_iterations, start)
        lower = min(max(lower, eased.verdict.lower), cost)
        history.append(Iteration(lower, upper, cost))
    if upper > lower * (1 + TARGET):  # a long run of inspections in one stage is more than a controller can count
        rival = partial(act_by_lattice, lattice_used, times, table.q_values(eased.values, eased.gain).T.copy())
        with suppress(NotConvergedError):
            score = evaluate_tree(model, lambda seen: [(1.0, model.intervals_of(rival(seen)))], 2e-5)
            if score.cost + score.error < upper:
                policy, cost, upper = rival, max(score.cost, lower), score.cost + score.error
    history[-1:] = [Iteration(min(lower, cost), upper, cost)]
    lower = history[-1].lower
    return Solution(
        model=model, cost=cost, lower=lower, upper=upper, method="belief_lattice", exact=False, policy=policy,
        history=tuple(history),
        notes=(f"the optimum is bracketed to {upper / max(lower, 1e-300) - 1:.3%}; upper is for this policy",),
    )  # fmt: skip


def _without_belief(model: StageInspection, progress: Progress, max_iterations: int) -> Solution:
    cost, intervals = best_per_stage(model)
    lower = solve_stages(model.replace(belief=True), progress, max_iterations).lower
    return Solution(
        model=model, cost=cost, lower=min(lower, cost), upper=cost * (1 + 1e-12), method="belief_lattice", exact=False,
        policy=partial(act_by_stage, model, intervals), history=(Iteration(lower, cost, cost),),
        notes=("cost is that of the best one action per stage; lower also holds for policies with memory",),
    )  # fmt: skip


def act_by_lattice(lattice: Lattice, times: np.ndarray, q_values: np.ndarray, observations: ArrayLike) -> np.ndarray:
    beliefs = lattice.model.beliefs_in(observations)
    best = (lattice.split(np.atleast_2d(beliefs)) @ q_values).argmin(axis=1)
    return lattice.model.actions_for(times[best.reshape(beliefs.shape[:-1])])
