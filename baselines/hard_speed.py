"""The default method beside the others, and slow wear beside fast: python baselines/hard_speed.py"""

import numpy as np
from measuring import Timing, median_time, print_header, print_row
from scipy import sparse

import maint_envs as me

ACTIONS = 3
NEXT_STATES = 5
MOST_STATES_FOR_POLICY_ITERATION = 100_000


def random_sparse(states: int) -> me.TabularModel:
    """Each action leads to a few random states."""
    generator = np.random.default_rng(0)
    row_starts = np.arange(states + 1) * NEXT_STATES
    transitions = []
    for _ in range(ACTIONS):
        probabilities = generator.dirichlet(np.ones(NEXT_STATES), states).ravel()
        next_states = generator.integers(states, size=states * NEXT_STATES)
        transitions.append(sparse.csr_array((probabilities, next_states, row_starts), (states, states)))
    return me.TabularModel(transitions, costs=generator.random((states, ACTIONS)))


def three_buffers(wear_probability: float) -> me.MultiBufferInstallation:
    """Repairs are costlier where they are rarer, so that the decision stays as hard."""
    return me.MultiBufferInstallation(
        wear=(1 - wear_probability) * np.eye(6, 7) + wear_probability * np.eye(6, 7, k=1),
        capacity=[20, 20, 20],
        pm_cost=10 / wear_probability,
        cm_cost=30 / wear_probability,
    )


def time_solving(model: me.FiniteModel, method: str | None = None) -> Timing:
    return median_time(lambda: me.solve(model, method, progress=False), repeats=3)


def compare_methods(states: int) -> None:
    model = random_sparse(states)
    seconds, best = time_solving(model)

    others = ["modified_policy_iteration", "value_iteration"]
    if states < MOST_STATES_FOR_POLICY_ITERATION:
        others.append("policy_iteration")
    least_seconds, fastest = min((time_solving(model, method).seconds, method) for method in others)
    print_row(
        f"{states:,}", f"{seconds:.2f}", best.exact, fastest, f"{least_seconds:.2f}", f"{seconds / least_seconds:.2f}"
    )


def compare_speeds_of_wear() -> None:
    fast = time_solving(three_buffers(1e-2))
    slow = time_solving(three_buffers(1e-4))
    states = len(slow.result.values)
    print(f"\n{states:,} states: {fast.seconds:.2f} s at 1e-2, and {slow.seconds:.2f} s at 1e-4")
    print(f"ratio {slow.seconds / fast.seconds:.2f} (exact: {slow.result.exact})")


if __name__ == "__main__":
    print_header("states", "default, seconds", "exact", "fastest other", "its seconds", "ratio")
    compare_methods(20_000)
    compare_methods(1_000_000)
    compare_speeds_of_wear()
