"""Our solver beside Storm, mdpsolver and QuantEcon: python baselines/solver_speed.py (needs the extra [bench]).

Our time runs from the parameters to the answer. Each peer is handed a built model, and only its solve is timed.
The peers are built from QuantEcon's form of a model, which has a row for each state-action pair: `R` has the rewards,
`Q` the transitions, and `s_indices` and `a_indices` the state and the action.
"""

import statistics
from functools import partial
from itertools import pairwise
from typing import Any

import mdpsolver
import numpy as np
import stormpy
from measuring import Timing, median_time, print_header, print_row, time_once
from problem import problem
from quantecon.markov import DiscreteDP

import maint_envs as me

CAPACITY = (14, 14, 14)
TOLERANCE = 1e-6
DISCOUNT = 0.99

Pairs = dict[str, Any]


def first_pair_of_each_state(pairs: Pairs) -> np.ndarray:
    states = pairs["Q"].shape[1]
    return np.searchsorted(pairs["s_indices"], np.arange(states))


def time_ours(discount: float | None) -> Timing:
    def solve() -> float:
        return me.solve(problem(CAPACITY), discount=discount, tolerance=TOLERANCE, progress=False).cost

    return median_time(solve, repeats=15)


def storm_model(pairs: Pairs, start: int) -> Any:
    transitions = pairs["Q"].tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder(has_custom_row_grouping=True)
    builder.add_next_values(
        transitions.row.tolist(),
        transitions.col.tolist(),
        transitions.data.tolist(),
        first_pair_of_each_state(pairs).tolist(),
    )
    labels = stormpy.models.StateLabeling(transitions.shape[1])
    labels.add_label("init")
    labels.add_label_to_state("init", start)
    costs = stormpy.models.SparseRewardModel(optional_state_action_reward_vector=(-pairs["R"]).tolist())
    components = stormpy.models.SparseModelComponents(builder.build(*transitions.shape), labels, {"cost": costs})
    return stormpy.models.SparseMdp(components)


def time_storm(pairs: Pairs, start: int) -> Timing:
    model = storm_model(pairs, start)
    query = stormpy.parse_properties("Rmin=? [LRA]")[0]  # its default precision is 1e-6
    return median_time(lambda: stormpy.model_checking(model, query, only_initial_states=True).get_value(start))


def cut_into_lists(items: list[Any], starts: np.ndarray) -> list[list[Any]]:
    return [items[first:last] for first, last in pairwise([*starts, len(items)])]


def time_mdpsolver(pairs: Pairs, model: me.FiniteModel) -> Timing:
    """It takes nested lists, by state and then by action. It reports no cost, so its policy is scored afterwards."""
    transitions = pairs["Q"]
    row_starts = transitions.indptr[:-1]
    first_pairs = first_pair_of_each_state(pairs)
    rewards = cut_into_lists(pairs["R"].tolist(), first_pairs)
    probabilities = cut_into_lists(cut_into_lists(transitions.data.tolist(), row_starts), first_pairs)
    next_states = cut_into_lists(cut_into_lists(transitions.indices.tolist(), row_starts), first_pairs)

    seconds = []
    for _ in range(3):
        peer = mdpsolver.model()  # it would start a second solve from the first one's answer
        peer.mdp(rewards=rewards, tranMatProbs=probabilities, tranMatColumns=next_states)
        seconds.append(time_once(partial(peer.solve, criterion="average", tolerance=TOLERANCE)).seconds)
    actions = pairs["a_indices"][first_pairs + peer.getPolicy()]
    return Timing(statistics.median(seconds), me.evaluate(model, actions).cost)


def time_quantecon(pairs: Pairs, start: int) -> Timing:
    peer = DiscreteDP(**pairs | {"beta": DISCOUNT})
    return median_time(lambda: -peer.solve("modified_policy_iteration", epsilon=TOLERANCE).v[start])


def print_timing(objective: str, solver: str, timing: Timing, ours: Timing) -> None:
    print_row(
        objective, solver, f"{timing.result:.6f}", f"{timing.seconds:.3f}", f"{timing.seconds / ours.seconds:.1f}"
    )
    if abs(timing.result - ours.result) > 2 * TOLERANCE * ours.result:
        raise SystemExit(f"{solver} has another answer")


def main() -> None:
    model = problem(CAPACITY)
    arrays = me.export_arrays(model)
    pairs = arrays.for_quantecon()
    pairs["Q"].sort_indices()
    print(f"{model.n_states:,} states and {len(pairs['R']):,} state-action pairs\n")
    print_header("objective", "solver", "answer", "seconds", "times ours")

    ours = time_ours(discount=None)
    print_timing("long-run cost", "maint-envs", ours, ours)
    print_timing("", "Storm", time_storm(pairs, arrays.start), ours)
    print_timing("", "mdpsolver", time_mdpsolver(pairs, model), ours)

    ours = time_ours(DISCOUNT)
    print_timing(f"discounted at {DISCOUNT}", "maint-envs", ours, ours)
    print_timing("", "QuantEcon", time_quantecon(pairs, arrays.start), ours)


if __name__ == "__main__":
    main()
