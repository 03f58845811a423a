"""Time and peak memory from 10^4 to 10^7 states, and scoring a network on 10^6: python baselines/scale.py

Each size runs in a process of its own. It needs Linux, about 4 GB and the extra [train].
"""

from measuring import in_new_process, peak_megabytes, print_header, print_row, time_once
from problem import problem

import maint_envs as me

A_MILLION_STATES = (14, 14, 13, 13)
CAPACITIES = [(4, 4, 4, 3), (7, 7, 7, 8), A_MILLION_STATES, (25, 25, 25, 24)]


def time_solving(capacity: tuple[int, ...]) -> None:
    me.solve(problem((1, 1)), "modified_policy_iteration")  # loads the compiled code
    seconds, best = time_once(lambda: me.solve(problem(capacity), tolerance=1e-6))
    print_row(f"{len(best.values):,}", f"{best.cost:.6f}", f"{seconds:.2f}", f"{peak_megabytes():,.0f}")


def time_scoring(capacity: tuple[int, ...]) -> None:
    from maint_envs.agents import train  # torch would add to the memory of the other processes

    model = problem(capacity)
    agent = train(model, "ppo", steps=200_000)
    first = time_once(lambda: me.evaluate(model, agent))
    second = time_once(lambda: me.evaluate(model, agent))
    print(
        f"\nScoring a PPO network on {model.n_states:,} states ({first.result.method}): "
        f"{first.seconds:.1f} s with the solve, {second.seconds:.1f} s once the optimum is known"
    )


def main() -> None:
    print_header("states", "optimum", "seconds", "peak MB")
    for capacity in CAPACITIES:
        in_new_process(time_solving, capacity)
    in_new_process(time_scoring, A_MILLION_STATES)


if __name__ == "__main__":
    main()
