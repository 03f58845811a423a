"""Whether a policy's long-run cost arises in states that an episode seldom reaches, and how long it takes to get there.

An episode is charged for how it leaves the machine, by the optimal relative values h. So a step counts by

    excess(s) = cost(s) - optimum * duration(s) + E[h(next state)] - h(s),

whose mean rate tends to the policy's long-run cost minus the optimum.
"""

import numpy as np
from scipy import sparse

from maint_envs.core.policies import Actor
from maint_envs.core.score import LEAST_GAP, SLOW_STATES_MATTER, TRAP_MATTERS, MarkovChain, Score, Trap
from maint_envs.core.solution import Solution
from maint_envs.errors import TooLargeError
from maint_envs.mdp.chain import closed_classes, reachable
from maint_envs.mdp.elimination import Elimination
from maint_envs.mdp.linear import without_diagonal
from maint_envs.mdp.table import Tabulated
from maint_envs.mdp.table_policy import TablePolicy

SETTLED = 0.9  # a stretch of an episode that shows this share of the long-run excess has met all that matters
BRIEF = 0.02  # of an episode: first states that are left sooner are no reason to speak of a trap
FIRST_STRETCH = 8  # steps
MOST_WORK = 5e10  # products, in following one episode
WORK_FOR_TIME = 5e9
WORK_PER_STEP = 50_000  # what Python adds
TIME_PRECISION = 0.002


def markov_chain(model: Tabulated, actor: Actor) -> MarkovChain:
    table = model.as_table()
    policy = TablePolicy.of(table, actor.ask_states())
    return MarkovChain(
        transitions=policy.transitions(),
        costs=policy.mean_by_state(policy.costs),
        durations=policy.mean_by_state(policy.weights),
        start=table.start.distribution(table.n_states),
        describe=model.grid.describe,
    )


def find_trap(chain: MarkovChain, score: Score, best: Solution) -> Trap | None:
    """Raise TooLargeError if an episode has too many steps to be followed."""
    excess = score.cost - best.cost
    if excess <= LEAST_GAP * abs(best.cost):
        return None
    episode_time = best.model.time_limit
    episode = _follow_episode(chain, _excess_by_state(chain, best, excess), episode_time, excess)
    if episode is None:
        return None
    episode_excess, last_distribution = episode
    if episode_excess > TRAP_MATTERS * excess:
        return None

    is_recurrent, class_count = _recurrent_states(chain)
    shares = last_distribution if score.stationary_distribution is None else score.stationary_distribution
    state = _costliest(chain, shares, is_recurrent, best.cost)
    mean_time = mean_time_to(chain, is_recurrent)
    is_closed = class_count > 1 or mean_time[1] > BRIEF * episode_time
    if not is_closed:
        if episode_excess > SLOW_STATES_MATTER * excess:
            return None
        mean_time = mean_time_to(chain, np.arange(len(is_recurrent)) == state)
    return Trap(chain.describe(state), is_closed, mean_time, episode_time, best.cost + episode_excess)


def has_no_trap(chain: MarkovChain, episode_time: float) -> bool:
    """Return whether the chain has one closed class, and enters it at once."""
    is_recurrent, class_count = _recurrent_states(chain)
    return class_count == 1 and mean_time_to(chain, is_recurrent)[1] <= BRIEF * episode_time


def _excess_by_state(chain: MarkovChain, best: Solution, excess: float) -> np.ndarray:
    by_state = chain.costs - best.cost * chain.durations
    change_of_value = chain.transitions @ best.values - best.values
    is_precise = 1e-12 * np.abs(best.values) <= excess * chain.durations.max()  # or else it is lost in rounding
    return by_state + np.where(is_precise, change_of_value, 0)


def _follow_episode(
    chain: MarkovChain, excess_by_state: np.ndarray, episode_time: float, long_run_excess: float
) -> tuple[float, np.ndarray] | None:
    """Return the excess per unit of time and the last distribution, or None once the long-run excess shows early."""
    arrivals = chain.transitions.T
    distribution = chain.start
    most_steps = MOST_WORK / (arrivals.nnz + WORK_PER_STEP)
    steps = 0
    time = 0.0
    excess = 0.0
    settled_stretches = 0
    while time < episode_time:
        time_before = time
        excess_before = excess
        for _ in range(max(steps, FIRST_STRETCH)):
            time += float(distribution @ chain.durations)
            excess += float(distribution @ excess_by_state)
            distribution = arrivals @ distribution
            steps += 1
            if time >= episode_time * (1 - 1e-12):
                return excess / time, distribution

        is_settled = excess - excess_before >= SETTLED * long_run_excess * (time - time_before)
        settled_stretches = settled_stretches + 1 if is_settled else 0
        if settled_stretches == 2 and time < episode_time / 4:
            return None
        if steps >= 1000 and steps * episode_time > most_steps * time:
            break
    raise TooLargeError("an episode has too many steps to be followed")


def _recurrent_states(chain: MarkovChain) -> tuple[np.ndarray, int]:
    """Return which states the chain can reach and then never leaves for good, and how many classes those form."""
    moves = without_diagonal(chain.transitions)
    reached = reachable(moves, np.flatnonzero(chain.start))
    classes = closed_classes(moves[reached][:, reached])
    is_recurrent = np.zeros(len(chain.start), bool)
    is_recurrent[reached[classes.recurrent]] = True
    return is_recurrent, int(classes.labels.max()) + 1


def _costliest(chain: MarkovChain, time_shares: np.ndarray, is_candidate: np.ndarray, optimum: float) -> int:
    """Return the state that adds most to the cost rate, beyond the optimum."""
    rates = chain.costs / np.where(chain.durations > 0, chain.durations, np.inf)
    added = (time_shares + np.finfo(float).tiny) * (rates - optimum)
    return int(np.where(is_candidate, added, -np.inf).argmax())


def mean_time_to(chain: MarkovChain, is_target: np.ndarray) -> tuple[float, float]:
    """Return bounds on the mean time until the chain enters some states, which it surely does."""
    starts_outside = np.flatnonzero((chain.start > 0) & ~is_target)
    if not len(starts_outside):
        return 0.0, 0.0
    stopped = sparse.csr_array(sparse.diags_array((~is_target).astype(float)) @ chain.transitions)
    stopped.eliminate_zeros()
    reached = reachable(stopped, starts_outside)
    before = reached[~is_target[reached]]
    transitions = stopped[before][:, before]
    entering = stopped[before] @ is_target.astype(float)
    start = chain.start[before]

    moves = without_diagonal(transitions)
    system = Elimination(moves, moves.data, entering, budget=10**8 + 100 * moves.nnz, room=10**6 + 5 * moves.nnz)
    if system.finished:
        mean_time = float(start @ system.solve(chain.durations[before]))
        return mean_time, mean_time
    low, high = _cycle_time(transitions, entering, chain.durations[before], start / start.sum())
    return low * float(start.sum()), high * float(start.sum())


def _cycle_time(
    transitions: sparse.csr_array, entering: np.ndarray, durations: np.ndarray, start: np.ndarray
) -> tuple[float, float]:
    """Bound the time between entries, if each entry leads back to the start.

    It is the ratio of two long-run means, and so lies between the least and the greatest ratio of their expectations
    after any number of steps. Nothing is subtracted, so even an entry of probability 1e-30 keeps its digits.
    """
    expected = np.column_stack([durations, entering])
    for _ in range(int(WORK_FOR_TIME / (2 * transitions.nnz + WORK_PER_STEP)) + 1):
        one_step_on = transitions @ expected + np.outer(entering, start @ expected)
        expected = 0.1 * expected + 0.9 * one_step_on  # some stay, in case it is periodic
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = expected[:, 0] / expected[:, 1]
        low = float(np.nanmin(ratios))
        high = float(np.nanmax(ratios))
        if np.isfinite(high) and high <= (1 + TIME_PRECISION) * low:
            break
    return low, high
