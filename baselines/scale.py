"""Time and peak memory from 10^4 to 10^7 states, and scoring a network on 10^6: python baselines/scale.py

Each size runs in a process of its own. It needs Linux, about 4 GB and the extra [train].
"""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

from problem import problem

import maint_envs as me

CAPACITIES = [(4, 4, 4, 3), (7, 7, 7, 8), (14, 14, 13, 13), (25, 25, 25, 24)]


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def solving(capacity: tuple[int, ...]) -> str:
    me.solve(problem((1, 1)), "modified_policy_iteration")  # loads the compiled code
    began = time.perf_counter()
    best = me.solve(problem(capacity), tolerance=1e-6)
    seconds = time.perf_counter() - began
    return f"| {len(best.values):,} | {best.cost:.6f} | {seconds:.2f} | {peak_megabytes():,.0f} |"


def scoring(capacity: tuple[int, ...]) -> str:
    from maint_envs.agents import train

    model = problem(capacity)
    agent = train(model, "ppo", steps=200_000)
    times = []
    for _ in range(2):
        began = time.perf_counter()
        score = me.evaluate(model, agent)
        times.append(time.perf_counter() - began)
    return (
        f"Scoring a PPO network on {model.n_states:,} states ({score.method}): {times[0]:.1f} s with the solve, "
        f"{times[1]:.1f} s once the optimum is known"
    )


if __name__ == "__main__":
    print("| states | optimum | seconds | peak MB |\n|---|---|---|---|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(solving, CAPACITIES):
            print(line, flush=True)
        print("\n" + pool.submit(scoring, CAPACITIES[2]).result())
