"""Systems beside Storm and the memory's bandwidth: python baselines/system_speed.py [largest plant] (needs [bench])."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from solver_speed import TOLERANCE, storm, timed

import maint_envs as me
from maint_envs.families.systems.chain import listed_table
from maint_envs.families.systems.exact import backup_for
from maint_envs.families.systems.model import SeenSystem
from maint_envs.families.systems.passes import shared

REFERENCE = {6: 15.007457756, 8: 20.41138, 10: 25.84158}


def plant(n: int) -> me.ComponentSystem:
    return me.ComponentSystem(components=me.plant(n), required=n - 1, crews=2, downtime_cost=200, setup_cost=25)


def beside_storm(n: int) -> None:
    listed = listed_table(plant(n), None, limit=10**9)
    assert listed is not None
    table, states, sets = listed[0], plant(n).n_states, len(listed[1])
    pairs = {
        "Q": table.rows[table.after[:, :-1].T.ravel()][:, :-1],
        "R": -table.cost[:, :-1].T.ravel(),
        "s_indices": np.repeat(np.arange(states), sets),
    }
    pairs["Q"].sort_indices()
    seconds, cost = timed(lambda: me.solve(plant(n), tolerance=TOLERANCE, progress=False).cost, 15)
    peer_seconds, peer_cost = storm(pairs, 0)
    print(f"plant of {n}: ours {cost:.6f} in {seconds:.4f} s; Storm {peer_cost:.6f} in {peer_seconds:.2f} s")
    print(f"Storm takes {peer_seconds / seconds:.0f} times as long", flush=True)


def beside_the_memory(n: int) -> None:
    backup = backup_for(plant(n), None)
    values, copy = np.ones((2, backup.n_states))

    def copy_part(first: int, last: int) -> None:
        copy[first:last] = values[first:last]

    copying = timed(lambda: len(shared(copy_part, len(values), len(values))))[0]
    sweep = timed(lambda: backup.move(values, backup.ahead(values)).least)[0]
    # Arrays read or written: an outer axis takes 2 for wear and 4.2 for repairs, the blocks 4, and the new values 4.
    moved = (6.2 * (n - backup.in_block) + 8) * values.nbytes
    ours, peak = moved / sweep / 1e9, 2 * values.nbytes / copying / 1e9
    print(f"plant of {n}: a sweep takes {sweep:.3f} s, as long as {sweep / copying:.0f} copies of the values")
    print(f"it moves {ours:.1f} GB/s, {ours / peak:.0%} of a copy's {peak:.1f}", flush=True)


def solved(model: SeenSystem) -> str:
    began = time.perf_counter()
    best = me.solve(model, progress=False)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if isinstance(model, me.ComponentSystem) and abs(REFERENCE.get(len(model.units), best.cost) - best.cost) > 5e-6:
        raise SystemExit(f"{best.cost} is not the reference value")
    return (
        f"| {model.name} of {len(model.units):,} | {best.lower:.6f} to {best.upper:.6f} | {seconds:.1f} | {peak:,.0f} |"
    )


if __name__ == "__main__":
    largest = int(sys.argv[1]) if len(sys.argv) > 1 else 11
    print("| system | optimum | seconds | peak MB |\n|---|---|---|---|")
    for model in [me.Fleet(), me.Fleet(components=me.plant(1000), crews=60), *map(plant, [8, *range(10, largest + 1)])]:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:  # so that the peak is its own
            print(process.submit(solved, model).result(), flush=True)
    beside_the_memory(10)
    beside_storm(6)
