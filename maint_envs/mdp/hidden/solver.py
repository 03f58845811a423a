"""The optimum of a model with hidden parts, proven from both sides.

The search works in plain floats. Its table of points and its controller are then solved as any table is, with verified
bounds: the first costs no more than the optimum, and the second no less.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maint_envs.core.bounds import EXACT, Iteration, VerifiedBounds
from maint_envs.core.display import Progress
from maint_envs.core.solution import Request, bracket_width
from maint_envs.core.types import Parameters
from maint_envs.mdp.hidden.controller import Controller, NodeChain, Nodes, chain_of
from maint_envs.mdp.hidden.objective import Problem
from maint_envs.mdp.hidden.points import Points
from maint_envs.mdp.hidden.pomdp import as_columns, sizes_of
from maint_envs.mdp.hidden.search import Search
from maint_envs.mdp.hidden.values import BeliefValues
from maint_envs.mdp.policy_iteration import policy_iteration
from maint_envs.mdp.table import Start, Table, table_of_pairs
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.valuation import FloatValuation
from maint_envs.mdp.verification import (
    ABOVE,
    BELOW,
    WorstResiduals,
    evaluate_from_start,
    evaluate_policy,
    verify,
    worst_residuals,
)

METHOD = "point_based"
USUAL_WORK = 2e10  # operations, which take five to ten seconds
CLOSED = 1e-9  # of the cost; the search's own floats tell no finer
NARROW = 1e-5  # of the cost, at the usual effort. Such a bracket gets only a tenth of the work.
SPLIT_ROUNDING = 2e-14  # the most by which a split's mean is off, in all


class Bracket(NamedTuple):
    """Holds the bounds, and the controller whose cost is the upper one.

    Attributes:
        cost_if_seen: the optimum if all parts were seen.
    """

    bounds: VerifiedBounds
    cost_if_seen: float
    history: tuple[Iteration, ...]
    values: BeliefValues

    def fields(self) -> Parameters:
        """Return those of a `Solution`."""
        width = bracket_width(self.bounds.lower, self.bounds.upper)
        note = f"the optimum is bracketed to {width}, with both bounds proven; more effort may narrow that"
        is_closed = self.bounds.exact or self.bounds.width <= 2 * CLOSED * abs(self.bounds.upper)
        return {**self.bounds._asdict(), "history": self.history, "notes": () if is_closed else (note,)}


def bracket_of(problem: Problem, first_nodes: Iterable[Nodes], request: Request) -> Bracket:
    """Search from the cheapest of these controllers."""
    progress = request.progress
    search = Search(problem, first_nodes)
    if_seen = policy_iteration(search.points.table(), progress, start=search.points.actions).bounds
    history = [search.estimates]
    while not _is_done(search, request.effort) and len(history) != request.max_iterations:
        search.round()
        history.append(search.estimates)
        progress(history[-1].lower, history[-1].upper)

    lower = max(_lower_bound(search.points, problem, progress), if_seen.lower)
    attained, values = _upper_bound(search.best, problem)
    is_exact = attained.exact and attained.upper - lower <= max(EXACT * abs(attained.cost), 2 * attained.width)
    history = [Iteration(min(each.lower, lower), max(each.upper, attained.upper)) for each in history[:-1]]
    return Bracket(
        bounds=attained._replace(lower=lower, exact=bool(is_exact)),
        cost_if_seen=if_seen.cost,
        history=(*history, Iteration(lower, attained.upper, attained.cost)),
        values=values,
    )


def cost_of_controller(problem: Problem, nodes: Nodes) -> VerifiedBounds:
    table = _table_of(problem, chain_of(problem.pomdp, nodes))
    return evaluate_from_start(TablePolicy.of(table, 0))[1]


def _is_done(search: Search, effort: float) -> bool:
    lower, upper, _ = search.estimates
    if upper - lower <= CLOSED * abs(upper):
        return True
    is_narrow = upper - lower <= NARROW / effort**2 * abs(upper)
    return search.work >= effort * USUAL_WORK * (0.1 if is_narrow else 1)


def _lower_bound(points: Points, problem: Problem, progress: Progress) -> float:
    table = points.table()
    if points.is_iterated:
        points.solve()
        h = points.h
        lower = _from_residuals(table, problem, points.level, h).lower
    else:
        result = policy_iteration(table, progress, start=points.actions)
        h = result.values
        lower = result.bounds.lower
    return float(lower - SPLIT_ROUNDING * np.ptp(h) * points.steps_counted())


def _upper_bound(controller: Controller, problem: Problem) -> tuple[VerifiedBounds, BeliefValues]:
    nodes = controller.nodes
    chain = chain_of(problem.pomdp, nodes)
    table = _table_of(problem, chain)
    if controller.is_iterated:
        level, alphas, *_ = controller.values
        h = alphas[np.arange(alphas.shape[1]) < np.diff(chain.first_row)[:, None]]
        attained = _from_residuals(table, problem, level, h)
        values = h if problem.is_long_run else level + h
        has_one_gain = True  # that bound holds from every node and state
    else:
        valuation, attained = evaluate_policy(TablePolicy.of(table, 0))
        values = valuation.values
        has_one_gain = bool(valuation.gain_range <= EXACT * valuation.absolute_cost)
    alphas = chain.by_node(values, int(sizes_of(problem.pomdp).max()))
    vectors = as_columns(problem.pomdp, nodes.situations, alphas)
    return attained, BeliefValues(problem, nodes, vectors, attained.cost if problem.is_long_run else 0.0, has_one_gain)


def _from_residuals(table: Table, problem: Problem, level: float, h: np.ndarray) -> VerifiedBounds:
    """Return the bounds on a table's optimum that the search's own values prove, without solving it again."""
    cost = problem.cost_at(level)
    gain, values = (cost, h) if problem.is_long_run else (0.0, level + h)
    greedy = TablePolicy.of(table, table.effective_actions(table.q_values(values, gain).argmin(axis=0)))
    valuation = FloatValuation(greedy, given=(np.full(len(h), gain), values))
    above = worst_residuals(greedy, valuation.residuals(greedy), None, ABOVE)
    below = WorstResiduals(0.0)
    for action in range(table.n_actions):
        always = TablePolicy.of(table, action)
        below = below.combined_with(worst_residuals(always, valuation.residuals(always), None, BELOW))
    return verify(table, valuation.cost, below, above, abs(cost))


def _table_of(problem: Problem, chain: NodeChain) -> Table:
    """Return the chain as a table with one action."""
    pomdp = problem.pomdp
    pairs = chain.states[:, None], chain.actions[:, None]
    weight = pomdp.duration if problem.is_long_run else problem.weight
    rows = np.arange(len(chain.states))[:, None]
    table = table_of_pairs(pomdp.cost[pairs], weight[pairs], rows, chain.moves, np.zeros_like(rows), Start.at(0))
    return replace(table, discounted=not problem.is_long_run)
