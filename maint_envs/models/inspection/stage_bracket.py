"""StageInspection: a proven lower bound on the optimum, and a policy close to it.

On a menu of intervals, the search for a controller gives both bounds. A lower bound that holds for all intervals, or
that is narrower, is the optimum of ever finer lattices of beliefs. If the controller is still far from that, the
policy that follows the last lattice's Q-values is tried too.
"""

from functools import partial
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from maint_envs.core.bounds import Iteration
from maint_envs.core.display import Progress
from maint_envs.core.solution import Solution, bracket_width
from maint_envs.core.types import Policy
from maint_envs.errors import NotConvergedError
from maint_envs.mdp.policy_iteration import policy_iteration
from maint_envs.mdp.table import Start, Table
from maint_envs.models.inspection.controller import search_controller
from maint_envs.models.inspection.improvement import act_by_stage, backward_pass, best_per_stage, optimal_intervals
from maint_envs.models.inspection.model import COST, NEGLIGIBLE_SURVIVAL, RENEWALS, TIME, cost_rate, excess
from maint_envs.models.inspection.observed import StageInspection
from maint_envs.models.inspection.scoring import evaluate_tree

# A lattice of beliefs, and the finite model on it whose optimum is a lower bound for StageInspection.
#
# The value is concave in the belief. Splitting each new belief among the corners of its cell in a lattice
# (Freudenthal's triangulation, as in Lovejoy's bound) therefore gives a finite model that is no harder than the true
# one: it is the true one with a little free information.
#
# Continuous intervals are put on a grid, and the finite model is relaxed so that the bound covers those in between.
# There P(t) differs from the chord by at most e = (step^2 / 8) |P''|. So the grid actions show the exact phase with
# up to 4e of each probability, and are given back the most that e can be worth.


CHORD_ERROR = 3e-5
MAX_RESOLUTION = 200


class Lattice:
    """The beliefs within each stage whose entries are multiples of 1 / resolution, at most `budget` a stage.

    A point is numbered by its cumulative sums, which form a non-decreasing sequence of whole numbers.
    """

    def __init__(self, model: StageInspection, budget: int) -> None:
        self.model = model
        sizes = model.in_stage.sum(axis=1)
        self.resolutions = [_finest_resolution(size, budget) for size in sizes]
        blocks = []
        for size, resolution in zip(sizes, self.resolutions, strict=True):
            sums = np.array(list(combinations_with_replacement(range(resolution + 1), size - 1)), int)
            sums = sums[np.argsort(_rank(sums))]
            blocks.append(np.diff(sums, prepend=0, append=resolution) / resolution)
        self.offsets = np.cumsum([0, *map(len, blocks)])
        self.points = sparse.block_diag(blocks).toarray()

    def split(self, weighted: np.ndarray) -> sparse.csr_array:
        """Return each row of probabilities by phase, as probabilities of lattice points with the same mean."""
        rows = np.arange(len(weighted))
        columns = []
        probabilities = []
        for own, resolution, offset in zip(self.model.in_stage, self.resolutions, self.offsets, strict=False):
            sums = weighted[:, own].cumsum(axis=1)
            mass = sums[:, -1:]
            scaled = np.minimum(sums[:, :-1] / np.maximum(mass, 1e-300), 1) * resolution
            corner = np.minimum(scaled.astype(int), resolution - 1)
            # The other corners raise one sum after another, the largest fraction first. Among equal fractions the
            # later sum goes first, which keeps each corner's sums in order.
            order = np.argsort(scaled - corner, axis=1, kind="stable")[:, ::-1]
            fractions = np.take_along_axis(scaled - corner, order, axis=1)
            probabilities.append(-np.diff(fractions, prepend=1, append=0) * mass)
            columns.append(offset + _rank(corner))
            for raised in order.T:
                corner[rows, raised] += 1
                columns.append(offset + _rank(corner))

        row_starts = np.arange(len(weighted) + 1) * self.model.n_phases
        entries = (np.hstack(probabilities).ravel(), np.column_stack(columns).ravel(), row_starts)
        matrix = sparse.csr_array(entries, shape=(len(weighted), len(self.points)))
        matrix.eliminate_zeros()
        return matrix


def _finest_resolution(phases: int, budget: int) -> int:
    for resolution in range(MAX_RESOLUTION, 1, -1):
        if comb(resolution + phases - 1, resolution) <= budget:
            return resolution
    return 1


def _rank(sums: np.ndarray) -> np.ndarray:
    """Return the number of each non-decreasing sequence, in the combinatorial number system."""
    place = np.arange(sums.shape[1])
    binomials = np.rint(special.comb(np.arange(MAX_RESOLUTION + 2)[:, None] + place, place + 1)).astype(np.int64)
    return binomials[sums, place].sum(axis=1)


class IntervalGrid(NamedTuple):
    """The actions of the finite model."""

    intervals: np.ndarray
    errors: np.ndarray
    """[interval, phase]: the most by which P(t) leaves a neighbouring chord."""
    error_price: float
    """The most that finding the system in one phase can change the value."""


def interval_grid(model: StageInspection, least_cost: float) -> IntervalGrid:
    """Return the intervals to try. `least_cost` is a lower bound on the optimum."""
    if not model.continuous:
        return IntervalGrid(model.menu, np.zeros((len(model.menu), model.n_phases)), 0.0)

    times = [model.shortest_interval]
    chord_errors = [np.zeros(model.n_phases)]
    while times[-1] < model.longest_interval:
        second_derivative = model.transition(np.array(times[-1])) @ model.rates @ model.rates
        size = np.abs(second_derivative).sum(axis=1)  # it only falls later
        step = min(times[-1], np.sqrt(8 * CHORD_ERROR / max(size.max(), 1e-300)))
        times.append(times[-1] + step)
        chord_errors.append(step**2 / 8 * size)
    chord_errors.append(np.full(model.n_phases, NEGLIGIBLE_SURVIVAL))  # from the longest interval to infinity

    on_either_side = np.maximum(chord_errors[:-1], chord_errors[1:])
    errors = np.vstack([chord_errors[0], on_either_side, chord_errors[-1]])
    highest_cost = float(cost_rate(model.to_failure[0]))
    error_price = max(_worth_of_a_phase(model, least_cost), _worth_of_a_phase(model, highest_cost))
    return IntervalGrid(np.array([0, *times, np.inf]), errors, error_price)


def _worth_of_a_phase(model: StageInspection, rate: float) -> float:
    best_values, _ = backward_pass(model, rate)
    return (excess(model.to_failure, rate) - best_values).max() + abs(excess(model.per_inspection, rate))


def relaxed_table(lattice: Lattice, grid: IntervalGrid) -> Table:
    """Return the finite model whose states are the lattice's points."""
    model = lattice.model
    points = lattice.points
    known_phase = np.eye(model.n_phases)
    totals, found = model.expect(known_phase, grid.intervals[:, None])
    found_hidden = np.maximum(found - 4 * grid.errors[..., None], 0)
    point_of_phase = lattice.split(known_phase)

    rows = []
    for action in range(len(grid.intervals)):
        phase_shown = points @ (found[action] - found_hidden[action])
        phase_shown[:, 0] += points @ totals[action, :, RENEWALS]  # a renewal is known to be in phase 0
        rows.append(lattice.split(points @ found_hidden[action]) + sparse.csr_array(phase_shown) @ point_of_phase)

    actions = len(grid.intervals)
    return Table(
        cost=(totals[..., COST] - grid.error_price * grid.errors) @ points.T,
        afterstate=np.arange(actions * len(points)).reshape(actions, len(points)),
        weight=totals[..., TIME] @ points.T,
        rows=sparse.vstack(rows, format="csr"),
        effective=np.broadcast_to(np.arange(actions), (len(points), actions)),
        start=Start.at(int(point_of_phase.indices[0])),
    )


def act_by_lattice(lattice: Lattice, times: np.ndarray, q_values: np.ndarray, observations: ArrayLike) -> np.ndarray:
    """Take the interval whose interpolated Q-value is least."""
    beliefs = lattice.model.beliefs_in(observations)
    best = (lattice.split(np.atleast_2d(beliefs)) @ q_values).argmin(axis=1)
    return lattice.model.actions_for(times[best.reshape(beliefs.shape[:-1])])


# The bracket


TARGET_WIDTH = 1e-3
POINTS_PER_STAGE = (200, 800, 3200, 12_800)
MAX_PAIRS = 3_000_000  # of a lattice point and an interval


class _Candidate(NamedTuple):
    policy: Policy
    cost: float
    upper: float
    upper_is: str


def solve_stages(model: StageInspection, progress: Progress, max_iterations: int) -> Solution:
    if not model.belief:
        return _without_belief(model, progress, max_iterations)

    controller, lower_on_its_intervals = search_controller(model)
    proven_cost = controller.cost * (1 + 1e-9) + controller.error
    best = _Candidate(controller, controller.cost, proven_cost, "the proven cost of this policy")
    lower = max(optimal_intervals(model).history[-1].lower, 0.0)  # seeing the phase can only help
    grid = interval_grid(model, lower)
    if not model.continuous:
        lower = max(lower, lower_on_its_intervals)

    history: list[Iteration] = []
    for budget in POINTS_PER_STAGE:
        finer = Lattice(model, budget)
        is_too_large = len(finer.points) * len(grid.intervals) > MAX_PAIRS
        if best.upper <= lower * (1 + TARGET_WIDTH) or (history and is_too_large):
            break
        lattice = finer
        table = relaxed_table(lattice, grid)
        controllers_intervals = controller.intervals[controller.best_nodes(lattice.points)]
        start = np.searchsorted(grid.intervals, controllers_intervals).clip(max=len(grid.intervals) - 1)
        relaxed = policy_iteration(table, progress, max_iterations, start)
        lower = min(max(lower, relaxed.bounds.lower), best.cost)
        history.append(Iteration(lower, best.upper, best.cost))

    # A long run of inspections in one stage is more than a controller can count.
    if best.upper > lower * (1 + TARGET_WIDTH):
        q_values = table.q_values(relaxed.values, relaxed.gain).T.copy()
        best = _better_of(model, best, partial(act_by_lattice, lattice, grid.intervals, q_values), lower)

    lower = min(lower, best.cost)
    width = bracket_width(lower, best.upper)
    return Solution(
        model=model,
        cost=best.cost,
        lower=lower,
        upper=best.upper,
        method="belief_lattice",
        exact=False,
        policy=best.policy,
        history=(*history[:-1], Iteration(lower, best.upper, best.cost)),
        notes=(f"the optimum is bracketed to {width}: its lower bound is proven, and the upper is {best.upper_is}",),
    )


def _better_of(model: StageInspection, best: _Candidate, other: Policy, lower: float) -> _Candidate:
    try:
        score = evaluate_tree(model, lambda observations: [(1.0, model.intervals_of(other(observations)))], 2e-5)
    except NotConvergedError:
        return best
    upper = score.cost + score.error
    if upper < best.upper:
        upper_is = "an estimate of this policy's cost, with 99.9% confidence"
        return _Candidate(other, max(score.cost, lower), upper, upper_is)
    return best


def _without_belief(model: StageInspection, progress: Progress, max_iterations: int) -> Solution:
    cost, intervals = best_per_stage(model)
    lower = solve_stages(model.replace(belief=True), progress, max_iterations).lower
    return Solution(
        model=model,
        cost=cost,
        lower=min(lower, cost),
        upper=cost * (1 + 1e-12),
        method="belief_lattice",
        exact=False,
        policy=partial(act_by_stage, model, intervals),
        history=(Iteration(lower, cost, cost),),
        notes=("cost is that of the best one action per stage; lower also holds for policies with memory",),
    )
