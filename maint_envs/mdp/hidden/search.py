"""Narrowing the two bounds in rounds. A round goes to the bound that has had less work, and outgrows its last one."""

from collections.abc import Iterable

import numpy as np

from maint_envs.core.bounds import Iteration
from maint_envs.errors import NotConvergedError
from maint_envs.mdp.hidden.controller import Nodes, Witnesses, beliefs_met, count_moves, evaluated, improved
from maint_envs.mdp.hidden.imitation import affordable_nodes, following
from maint_envs.mdp.hidden.objective import WORK_PER_MOVE, Problem
from maint_envs.mdp.hidden.points import MOST_CELLS, Points
from maint_envs.mdp.hidden.pomdp import even_beliefs, keys_of, lowest_vectors, sizes_of

FEWEST_BELIEFS = 20
STATES_PER_WITNESS = 5  # at first. A large model can afford few controllers, so each must be a good one
GROWTH = 0.15
BACKUPS = 8
WORTHWHILE = 1e-4  # of the bracket
WIDE = 0.25  # of the lower bound
WORK_PER_ROUND = 10_000_000  # beside what grows with its size
NODES_PER_WITNESS = 4
WORK_PER_WALKED_NODE = 500_000
MOST_MOVES = 20_000_000
MOST_WITNESSES = 50_000


class Search:
    """Holds the `points` of the lower bound, and the `best` controller so far.

    Relinking may give a controller that is no better. The backups then go on from their own values.
    """

    def __init__(self, problem: Problem, first_nodes: Iterable[Nodes]) -> None:
        self._problem = problem
        self._failed_methods: set[str] = set()
        self.points = Points(problem)
        self.points.solve()
        controllers = (evaluated(problem, nodes, self._failed_methods) for nodes in first_nodes)
        best = min(filter(None, controllers), key=lambda controller: controller.values.level, default=None)
        if best is None:
            raise NotConvergedError("the equations of the first controllers are too stiff for their size")
        self.best = best
        self._values = self.best.values
        self._generator = np.random.default_rng(0)
        self._controller_work = 0

        sizes = sizes_of(problem.pomdp)
        self._most_witnesses = min(MOST_WITNESSES, MOST_CELLS // 4 // int(sizes.max()))
        self._fewest_beliefs = min(max(FEWEST_BELIEFS, len(sizes)), self._most_witnesses)
        by_size = min(int(sizes.max()) // STATES_PER_WITNESS, self._most_witnesses)
        self._witness_count = max(self._fewest_beliefs, by_size)

    @property
    def work(self) -> int:
        """Return about how many operations it has taken. One long round must not use up the other bound's share."""
        each = self.points.work, self._controller_work
        return min(sum(each), 3 * min(each))

    @property
    def estimates(self) -> Iteration:
        """Return the two bounds as plain floats give them."""
        return Iteration(self._problem.cost_at(self.points.level), self._problem.cost_at(self.best.values.level))

    def round(self) -> None:
        if self._controller_work <= self.points.work:
            self._improve_controller()
        else:
            self._refine_points()

    def _improve_controller(self) -> None:
        self._values, nodes, work = improved(self._problem, self._values, self._witnesses(), BACKUPS)
        self._controller_work += work + WORK_PER_ROUND
        if count_moves(self._problem.pomdp, nodes) > MOST_MOVES + len(self._problem.pomdp.entry_outcome):
            self._witness_count = self._most_witnesses = max(self._witness_count // 2, 1)
            return
        self._witness_count = min(int((1 + GROWTH) * self._witness_count), self._most_witnesses)

        # With weak readings, relinking is apt to close a loop that waits for ever. A walk gives no such loop.
        self._try(nodes)
        if self.best.values.level - self.points.level > WIDE * abs(self.points.level):
            most = min(NODES_PER_WITNESS * self._witness_count, affordable_nodes(self._problem.pomdp, MOST_MOVES))
            self._controller_work += WORK_PER_WALKED_NODE * (most + len(self._problem.pomdp.allowed))
            self._try(following(self._problem, self._greedy_action, most, goes_by_seen=False))

    def _try(self, nodes: Nodes) -> None:
        """Keep the controller if it is the best so far. If it is clearly that, go on from its values."""
        self._controller_work += WORK_PER_MOVE * count_moves(self._problem.pomdp, nodes)
        controller = evaluated(self._problem, nodes, self._failed_methods)
        if controller is None or controller.values.level >= self.best.values.level:
            return
        saving = self.best.values.level - controller.values.level
        if saving > WORTHWHILE * (self.best.values.level - self.points.level):
            self._values = controller.values
        self.best = controller

    def _greedy_action(self, situation: int, seen: int, belief: np.ndarray) -> int:
        nodes, _ = lowest_vectors(self._values.columns, np.array([situation]), belief[None])
        return int(self._values.actions[nodes[0]])

    def _refine_points(self) -> None:
        points = self.points
        new_points = 0 if points.is_full else max(int(GROWTH * points.inner_count), self._fewest_beliefs)
        points.refine(self._values, new_points)
        points.solve()
        points.work += WORK_PER_ROUND

    def _witnesses(self) -> Witnesses:
        """Return beliefs that either bound's policy meets, and an even one for each situation."""
        met = [
            self.points.witnesses(self._witness_count),
            beliefs_met(
                self._problem, self._values.columns, self._values.actions, self._witness_count, self._generator
            ),
            self.best.witnesses(),
        ]
        met = [each._replace(weights=each.weights / each.weights.sum()) for each in met]
        count = len(self._problem.pomdp.allowed)
        even = Witnesses(np.arange(count), even_beliefs(self._problem.pomdp), np.full(count, 1e-12))
        situations, beliefs, weights = map(np.concatenate, zip(*met, even, strict=True))
        _, first, group = np.unique(keys_of(situations, beliefs), return_index=True, return_inverse=True)
        return Witnesses(situations[first], beliefs[first], np.bincount(group, weights))
