"""Our solver beside Storm, mdpsolver and QuantEcon: python baselines/solver_speed.py (needs the extra [bench]).

Our time runs from the parameters to the answer. Each peer is handed a built model, and only its solve is timed.
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import mdpsolver
import numpy as np
import stormpy
from problem import problem
from quantecon.markov import DiscreteDP

import maint_envs as me

CAPACITY, TOLERANCE, DISCOUNT = (14, 14, 14), 1e-6, 0.99


def timed(work: Callable[[], float], repeats: int = 5) -> tuple[float, float]:
    """The median time and the answer. A first run, which may compile, is left out."""
    seconds, answer = [], work()
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), answer


def ours(discount: float | None) -> float:
    return me.solve(problem(CAPACITY), discount=discount, tolerance=TOLERANCE, progress=False).cost


def storm(pairs: dict[str, Any], start: int) -> tuple[float, float]:
    moves, states = pairs["Q"], pairs["Q"].shape[1]
    builder = stormpy.datastructures.SparseMatrixBuilder(has_custom_row_grouping=True)
    rows = np.repeat(np.arange(moves.shape[0]), np.diff(moves.indptr))
    groups = np.searchsorted(pairs["s_indices"], np.arange(states))
    builder.add_next_values(rows.tolist(), moves.indices.tolist(), moves.data.tolist(), groups.tolist())
    labels = stormpy.models.StateLabeling(states)
    labels.add_label("init")
    labels.add_label_to_state("init", start)
    costs = stormpy.models.SparseRewardModel(optional_state_action_reward_vector=(-pairs["R"]).tolist())
    parts = stormpy.models.SparseModelComponents(builder.build(*moves.shape), labels, {"cost": costs})
    model = stormpy.models.SparseMdp(parts)
    query = stormpy.parse_properties("Rmin=? [LRA]")[0]  # its default precision is 1e-6
    return timed(lambda: stormpy.model_checking(model, query, only_initial_states=True).get_value(start))


def mdp_solver(pairs: dict[str, Any], model: Any) -> tuple[float, float]:
    """It reports no cost, so its policy is scored afterwards."""
    moves, firsts = pairs["Q"], np.flatnonzero(np.diff(pairs["s_indices"], prepend=-1, append=-1))

    def by_state(by_pair: list[Any]) -> list[Any]:
        return [by_pair[first:last] for first, last in pairwise(firsts)]

    chances, columns = (
        by_state([row.tolist() for row in np.split(part, moves.indptr[1:-1])]) for part in (moves.data, moves.indices)
    )
    seconds = []
    for _ in range(3):  # it would start a second solve from the first one's answer
        peer = mdpsolver.model()
        peer.mdp(rewards=by_state(pairs["R"].tolist()), tranMatProbs=chances, tranMatColumns=columns)
        began = time.perf_counter()
        peer.solve(criterion="average", tolerance=TOLERANCE)
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), me.evaluate(model, pairs["a_indices"][firsts[:-1] + peer.getPolicy()]).cost


def quantecon(pairs: dict[str, Any], start: int) -> tuple[float, float]:
    peer = DiscreteDP(**pairs | {"beta": DISCOUNT})
    return timed(lambda: -peer.solve("modified_policy_iteration", epsilon=TOLERANCE).v[start])


def compare(work: str, discount: float | None, peers: Mapping[str, Callable[[], tuple[float, float]]]) -> None:
    seconds, cost = timed(partial(ours, discount), 15)
    print(f"| {work} | maint-envs | {cost:.6f} | {seconds:.3f} | 1 |")
    for name, peer in peers.items():
        peer_seconds, peer_cost = peer()
        print(f"| | {name} | {peer_cost:.6f} | {peer_seconds:.3f} | {peer_seconds / seconds:.1f} |")
        if abs(peer_cost - cost) > 2 * TOLERANCE * cost:
            raise SystemExit(f"{name} has another answer")


if __name__ == "__main__":
    model = problem(CAPACITY)
    arrays = me.export_arrays(model)
    pairs = arrays.for_quantecon()
    pairs["Q"].sort_indices()
    print(f"{model.n_states:,} states and {len(pairs['R']):,} state-action pairs\n")
    print("| objective | solver | answer | seconds | times ours |\n|---|---|---|---|---|")
    long_run = {"Storm": partial(storm, pairs, arrays.start), "mdpsolver": partial(mdp_solver, pairs, model)}
    compare("long-run cost", None, long_run)
    compare(f"discounted at {DISCOUNT}", DISCOUNT, {"QuantEcon": partial(quantecon, pairs, arrays.start)})
