"""The default method beside the others, and slow wear beside fast: python baselines/hard_speed.py"""

import time
from functools import partial

import numpy as np
from scipy import sparse

import maint_envs as me


def random_sparse(states: int) -> me.TabularModel:
    """Three actions, each leading to five random states."""
    draw, starts = np.random.default_rng(0), np.arange(states + 1) * 5
    entries = [(draw.dirichlet(np.ones(5), states).ravel(), draw.integers(states, size=states * 5)) for _ in range(3)]
    return me.TabularModel(
        [sparse.csr_array((*each, starts), (states, states)) for each in entries], draw.random((states, 3))
    )


def three_buffers(chance: float) -> me.MultiBufferInstallation:
    """Repairs are dearer where they are rarer, so that the decision stays as hard."""
    wear = (1 - chance) * np.eye(6, 7) + chance * np.eye(6, 7, 1)
    return me.MultiBufferInstallation(wear=wear, capacity=[20] * 3, pm_cost=10 / chance, cm_cost=30 / chance)


def timed(model: me.FiniteModel, method: str | None = None, repeats: int = 3) -> tuple[float, me.Solution]:
    seconds, solve = [], partial(me.solve, model, method, progress=False)
    for _ in range(repeats):
        began, best = time.perf_counter(), solve()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), best


if __name__ == "__main__":
    print("| states | default, seconds | exact | fastest other | its seconds | ratio |\n|---|---|---|---|---|---|")
    for states in (20_000, 1_000_000):
        model = random_sparse(states)
        seconds, best = timed(model)
        rivals = ["modified_policy_iteration", "value_iteration", *["policy_iteration"] * (states < 100_000)]
        least, rival = min((timed(model, method)[0], method) for method in rivals)
        print(f"| {states:,} | {seconds:.2f} | {best.exact} | {rival} | {least:.2f} | {seconds / least:.2f} |")
    (fast, _), (slow, best) = (timed(three_buffers(chance)) for chance in (1e-2, 1e-4))
    print(f"\n{len(best.values):,} states: {fast:.2f} s at 1e-2, and {slow:.2f} s at 1e-4 (exact: {best.exact})")
    print(f"ratio {slow / fast:.2f}")
