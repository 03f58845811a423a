"""A model with a seen and a hidden part, in the arrays that its solver and its sampler read.

After the action a, the decision maker sees the next seen value x', and updates the belief b by Bayes' rule:

    b'(h') = sum over h of b(h) P(x', h' | x, h, a) / P(x' | b, a).

Seen values after which all goes on alike, such as the readings of an alarm, form one *situation*. A *state* here is a
situation with one of its hidden values, and a belief is a row over the states of one situation. A *branch* of a
situation and an action is one seen value that may follow, and an *outcome* is a branch with one next state.

The last situation stands before the start. Its one step is free, takes no time, and leads to the first beliefs.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.compiling import compiled, index, inlined
from maint_envs.errors import TooLargeError
from maint_envs.mdp.table import Start, Table, table_of_pairs

MAX_ENTRIES = 40_000_000


class Pomdp(NamedTuple):
    """Holds the arrays. Each `first_` array says where the items of each owner begin, and last where all end.

    Attributes:
        first_state: by situation.
        allowed: [situation, action].
        cost, duration: [state, action], their expectations.
        first_branch: by situation * actions + action.
        branch_seen, branch_situation: by branch, what is seen and the situation that follows.
        first_outcome: by branch.
        outcome_state: by outcome, the next state's place within its situation.
        first_entry: by state * actions + action.
        entry_outcome, entry_probability: by entry, an outcome that is possible and its probability.
    """

    first_state: np.ndarray
    allowed: np.ndarray
    cost: np.ndarray
    duration: np.ndarray
    first_branch: np.ndarray
    branch_seen: np.ndarray
    branch_situation: np.ndarray
    first_outcome: np.ndarray
    outcome_state: np.ndarray
    first_entry: np.ndarray
    entry_outcome: np.ndarray
    entry_probability: np.ndarray


class Situations(NamedTuple):
    """Ties a `Pomdp` to the table that it was made from.

    Attributes:
        of_seen: by seen value, its situation.
        listed_state: by state, one of the table's states that it stands for. That before the start has none.
    """

    of_seen: np.ndarray
    listed_state: np.ndarray


def sizes_of(pomdp: Pomdp) -> np.ndarray:
    """Return the number of states of each situation."""
    return np.diff(pomdp.first_state)


def owners(first_item: np.ndarray) -> np.ndarray:
    """Return the owner of each item, from a `first_` array."""
    return np.repeat(np.arange(len(first_item) - 1), np.diff(first_item))


def even_beliefs(pomdp: Pomdp, situations: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return, for these situations or for all, the belief that gives each state the same probability."""
    sizes = sizes_of(pomdp)
    chosen = sizes[situations, None]
    return (np.arange(sizes.max()) < chosen) / chosen


def branch_keys(pomdp: Pomdp, seen_count: int) -> np.ndarray:
    """Return, in rising order, (situation * actions + action) * seen_count + seen value for each branch."""
    return owners(pomdp.first_branch) * seen_count + pomdp.branch_seen


def _firsts(owner_of_item: np.ndarray, count: int) -> np.ndarray:
    return np.append(0, np.bincount(owner_of_item, minlength=count).cumsum())


def pomdp_of(table: Table, seen: np.ndarray, hidden: np.ndarray) -> tuple[Pomdp, Situations]:
    """Hide a part of an undiscounted table's states. `seen` and `hidden` number the two parts of each, from 0."""
    situations, first_state = _situations(table, seen, hidden)
    listed = situations.listed_state
    states = len(listed) + 1
    actions = table.n_actions
    first_state = np.append(first_state, states)
    situation_of_state = owners(first_state)
    is_allowed = np.vstack([table.allowed.T[listed], np.arange(actions) == 0])

    # Each entry is a state, an action and one of the table's next states.
    pairs = np.flatnonzero(is_allowed[:-1])
    afterstates = table.afterstate.T[listed].ravel()[pairs]
    _check_entries(int(np.diff(table.rows.indptr)[afterstates].sum(dtype=np.int64)))
    first_step = sparse.csr_array(table.start.distribution(table.n_states)[None])
    rows = sparse.vstack([table.rows[afterstates], first_step], format="csr")
    pair_of_entry = np.append(pairs, (states - 1) * actions)[owners(rows.indptr)]

    # Outcomes are sorted by situation and action, then by what is seen, and then by what is hidden.
    in_order = np.lexsort((hidden, seen))
    rank = np.argsort(in_order)
    choice_of_entry = situation_of_state[pair_of_entry // actions] * actions + pair_of_entry % actions
    outcomes, entry_outcome = np.unique(choice_of_entry * table.n_states + rank[rows.indices], return_inverse=True)
    choice_of_outcome, next_rank = np.divmod(outcomes, table.n_states)
    next_states = in_order[next_rank]
    seen_count = len(situations.of_seen)
    branches, first_outcome = np.unique(choice_of_outcome * seen_count + seen[next_states], return_index=True)
    choice_of_branch, branch_seen = np.divmod(branches, seen_count)

    hidden_count = int(hidden.max()) + 1
    next_situations = situations.of_seen[seen[next_states]]
    keys = situation_of_state[:-1] * hidden_count + hidden[listed]
    places = np.searchsorted(keys, next_situations * hidden_count + hidden[next_states]) - first_state[next_situations]
    before_start = np.zeros(actions)
    pomdp = Pomdp(
        first_state=first_state,
        allowed=is_allowed[first_state[:-1]],
        cost=np.ascontiguousarray(np.vstack([table.cost.T[listed], before_start])),
        duration=np.ascontiguousarray(np.vstack([table.weights.T[listed], before_start])),
        first_branch=_firsts(choice_of_branch, (len(first_state) - 1) * actions),
        branch_seen=branch_seen,
        branch_situation=situations.of_seen[branch_seen],
        first_outcome=np.append(first_outcome, len(outcomes)),
        outcome_state=places,
        first_entry=_firsts(pair_of_entry, states * actions),
        entry_outcome=entry_outcome,
        entry_probability=rows.data,
    )
    return pomdp, situations


def pomdp_of_outcomes(outcomes: sparse.csr_array, costs: np.ndarray, start: np.ndarray) -> Pomdp:
    """Return a model with one situation, whose states are all hidden, and whose steps all take 1.

    `outcomes` is [action * states + state, signal * states + next state], and `costs` is [state, action].
    """
    count, actions = costs.shape
    keys = np.union1d(np.arange(count), outcomes.indices)  # the first signal has all states, and stands for the start
    seen, hidden = np.divmod(keys, count)
    entries = outcomes.data, np.searchsorted(keys, outcomes.indices), outcomes.indptr
    rows = sparse.csr_array(entries, shape=(actions * count, len(keys)))
    every_action = np.tile(np.arange(actions), (len(keys), 1))
    first = Start(np.flatnonzero(start), start[start > 0])
    row_of_pair = every_action * count + hidden[:, None]
    table = table_of_pairs(costs[hidden], np.ones(every_action.shape), row_of_pair, rows, every_action, first)
    return pomdp_of(table, np.unique(seen, return_inverse=True)[1], hidden)[0]


def _situations(table: Table, seen: np.ndarray, hidden: np.ndarray) -> tuple[Situations, np.ndarray]:
    """Let a seen value join the situation of another that has all its hidden values, with the very same futures."""
    futures = np.vstack([hidden, table.afterstate, table.cost, table.weights, table.allowed]).T
    as_bytes = np.ascontiguousarray(futures).view(f"V{futures.itemsize * futures.shape[1]}").ravel()
    future_of = np.unique(as_bytes, return_inverse=True)[1]
    in_order = np.lexsort((hidden, seen))
    states_by_seen = np.split(in_order, np.bincount(seen).cumsum()[:-1])

    of_seen = np.empty(len(states_by_seen), np.int64)
    members: list[np.ndarray] = []
    situations_with: dict[int, list[tuple[int, frozenset[int]]]] = {}
    for value in np.argsort([-len(states) for states in states_by_seen], kind="stable"):
        own = frozenset(future_of[states_by_seen[value]].tolist())
        rarest = min(own, key=lambda future: len(situations_with.get(future, ())))
        found = next((number for number, theirs in situations_with.get(rarest, ()) if own <= theirs), None)
        if found is None:
            found = len(members)
            members.append(states_by_seen[value])
            for future in own:
                situations_with.setdefault(future, []).append((found, own))
        of_seen[value] = found
    return Situations(of_seen, np.concatenate(members)), np.cumsum([0, *map(len, members)])


def _check_entries(count: int) -> None:
    if count > MAX_ENTRIES:
        raise TooLargeError(f"its beliefs would follow {count:,} transitions, and the limit is {MAX_ENTRIES:,}")


def unrolled(pomdp: Pomdp, horizon: int) -> Pomdp:
    """Return a copy of each situation for each decision, with the copy k of the situation i at k * situations + i.

    The last copies lead to themselves. The step before the start leads to the first.
    """
    _check_entries(horizon * len(pomdp.entry_outcome))
    situations = len(pomdp.allowed)

    def with_offsets(items: np.ndarray, stride: int) -> np.ndarray:
        return (items + stride * np.arange(horizon)[:, None]).ravel()

    def firsts(first_item: np.ndarray) -> np.ndarray:
        return np.append(with_offsets(first_item[:-1], first_item[-1]), horizon * first_item[-1])

    is_start = owners(pomdp.first_branch) // pomdp.allowed.shape[1] == situations - 1
    next_copy = np.minimum(np.arange(horizon) + 1, horizon - 1)[:, None] * ~is_start
    return Pomdp(
        first_state=firsts(pomdp.first_state),
        allowed=np.tile(pomdp.allowed, (horizon, 1)),
        cost=np.tile(pomdp.cost, (horizon, 1)),
        duration=np.tile(pomdp.duration, (horizon, 1)),
        first_branch=firsts(pomdp.first_branch),
        branch_seen=np.tile(pomdp.branch_seen, horizon),
        branch_situation=(pomdp.branch_situation + situations * next_copy).ravel(),
        first_outcome=firsts(pomdp.first_outcome),
        outcome_state=np.tile(pomdp.outcome_state, horizon),
        first_entry=firsts(pomdp.first_entry),
        entry_outcome=with_offsets(pomdp.entry_outcome, pomdp.first_outcome[-1]),
        entry_probability=np.tile(pomdp.entry_probability, horizon),
    )


@inlined
def branches_of(pomdp: Pomdp, situation: int, action: int) -> range:
    choice = situation * pomdp.allowed.shape[1] + action
    return range(pomdp.first_branch[choice], pomdp.first_branch[choice + 1])


@compiled
def predict(pomdp: Pomdp, situation: int, belief: np.ndarray, action: int, joint: np.ndarray) -> int:
    """Write the probability of each outcome of the action into `joint`, and return the operations that it took."""
    actions = pomdp.allowed.shape[1]
    choice = situation * actions + action
    joint[pomdp.first_outcome[pomdp.first_branch[choice]] : pomdp.first_outcome[pomdp.first_branch[choice + 1]]] = 0
    first = pomdp.first_state[situation]
    entry_outcome = pomdp.entry_outcome
    entry_probability = pomdp.entry_probability
    operations = 0
    for place in range(pomdp.first_state[situation + 1] - first):
        share = belief[place]
        if share > 0:
            pair = (first + place) * actions + action
            for entry in range(index(pomdp.first_entry[pair]), index(pomdp.first_entry[pair + 1])):
                joint[index(entry_outcome[entry])] += share * entry_probability[entry]
            operations += pomdp.first_entry[pair + 1] - pomdp.first_entry[pair]
    return operations


@inlined
def branch_probability(pomdp: Pomdp, joint: np.ndarray, branch: int) -> float:
    total = 0.0
    for outcome in range(pomdp.first_outcome[branch], pomdp.first_outcome[branch + 1]):
        total += joint[outcome]
    return total


@compiled
def write_posterior(pomdp: Pomdp, joint: np.ndarray, branch: int, posterior: np.ndarray) -> float:
    """Write the belief after a branch, and return its probability. If that is 0, so is the belief."""
    probability = branch_probability(pomdp, joint, branch)
    posterior[:] = 0
    if probability > 0:
        for outcome in range(pomdp.first_outcome[branch], pomdp.first_outcome[branch + 1]):
            posterior[pomdp.outcome_state[outcome]] = joint[outcome] / probability
    return probability


@compiled
def drawn_branch(pomdp: Pomdp, situation: int, action: int, joint: np.ndarray, draw: float, evenness: float) -> int:
    """Return the branch for a uniform draw. An `evenness` above 0 is added to each probability that is not 0."""
    total = 0.0
    for branch in branches_of(pomdp, situation, action):
        probability = branch_probability(pomdp, joint, branch)
        total += probability + evenness * (probability > 0)
    left = draw * total
    drawn = -1
    for branch in branches_of(pomdp, situation, action):
        probability = branch_probability(pomdp, joint, branch)
        if probability > 0:
            drawn = branch
            left -= probability + evenness
            if left < 0:
                break
    return drawn


@inlined
def expected(by_pair: np.ndarray, first_state: np.ndarray, situation: int, belief: np.ndarray, action: int) -> float:
    """Return the mean of an array [state, action] under a belief. An amount that is the same in all is not rounded."""
    first = first_state[situation]
    usual = by_pair[first, action]
    total = 0.0
    for place in range(first_state[situation + 1] - first):
        total += belief[place] * by_pair[first + place, action]
        if by_pair[first + place, action] != usual:
            usual = np.nan
    return total if np.isnan(usual) else usual


@compiled
def means_of(by_pair: np.ndarray, first_state: np.ndarray, situations: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """Return the mean of an array [state, action] under each belief, as [belief, action]."""
    means = np.empty((len(beliefs), by_pair.shape[1]))
    for row in range(len(beliefs)):
        for action in range(by_pair.shape[1]):
            means[row, action] = expected(by_pair, first_state, situations[row], beliefs[row], action)
    return means


@compiled
def posteriors_of(
    pomdp: Pomdp, situations: np.ndarray, beliefs: np.ndarray, actions: np.ndarray, branches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the belief after each row's action and branch, and the probability of that branch."""
    joint = np.empty(len(pomdp.outcome_state))
    posteriors = np.empty(beliefs.shape)
    probabilities = np.empty(len(beliefs))
    for row in range(len(beliefs)):
        predict(pomdp, situations[row], beliefs[row], actions[row], joint)
        probabilities[row] = write_posterior(pomdp, joint, branches[row], posteriors[row])
    return posteriors, probabilities


class Columns(NamedTuple):
    """Holds beliefs or value vectors by situation, and so that a loop over them runs through adjacent memory.

    Attributes:
        first: by situation.
        numbers: [place within a situation, column].
        row: by column, where it stood before it was sorted.
    """

    first: np.ndarray
    numbers: np.ndarray
    row: np.ndarray


def as_columns(pomdp: Pomdp, situations: np.ndarray, vectors: np.ndarray, rows: np.ndarray | None = None) -> Columns:
    """Sort all the vectors, or else these rows of them."""
    if rows is None:
        rows = np.arange(len(situations))
    rows = rows[np.argsort(situations[rows], kind="stable")]
    return Columns(_firsts(situations[rows], len(pomdp.allowed)), np.ascontiguousarray(vectors[rows].T), rows)


@compiled
def lowest_vector(vectors: Columns, situation: int, belief: np.ndarray, products: np.ndarray) -> tuple[int, float]:
    """Return the row of the situation's vector whose mean is least, and that mean. `products` is work space."""
    first = vectors.first[situation]
    count = vectors.first[situation + 1] - first
    products[:count] = 0
    for place in range(len(belief)):
        share = belief[place]
        if share > 0:
            numbers = vectors.numbers[place, first : first + count]
            for column in range(count):
                products[column] += share * numbers[column]
    best = 0
    least = products[0]
    for column in range(1, count):
        if products[column] < least:
            best = column
            least = products[column]
    return vectors.row[first + best], least


@compiled
def lowest_vectors(vectors: Columns, situations: np.ndarray, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do as `lowest_vector` does, for each belief."""
    products = np.empty(len(vectors.row))
    rows = np.empty(len(beliefs), np.int64)
    means = np.empty(len(beliefs))
    for row in range(len(beliefs)):
        rows[row], means[row] = lowest_vector(vectors, situations[row], beliefs[row], products)
    return rows, means


def keys_of(situations: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """Return a number for each belief, which those share that differ only by rounding."""
    direction = np.random.default_rng(0).random(beliefs.shape[1])
    return situations + np.round(np.sqrt(beliefs) @ direction / np.sqrt(beliefs.shape[1] + 1), 9)
