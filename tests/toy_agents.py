"""Agents that a benchmark takes by import path, each misbehaving in its own way."""

import gc
import os
import time
import weakref
from pathlib import Path

import maint_envs as me

BUFFERS_ALIVE = weakref.WeakSet()


def never(env, seed, discount=None):
    return me.heuristics(env)["run to failure"]


def limit_at_seed(env, seed):
    return me.control_limit_policy(env, seed + 1)


def fails_on_seed_1(env, seed):
    if seed == 1:
        raise RuntimeError("<i>diverged")
    return limit_at_seed(env, seed)


def dies_on_seed_1(env, seed):
    if seed == 1:
        os._exit(9)
    return limit_at_seed(env, seed)


def waits_on_seed_1(env, seed):
    """Leaves a line in starts.txt, and waits for as long as there is a file named hold."""
    with Path("starts.txt").open("a") as starts:
        print(seed, file=starts)
    while seed == 1 and Path("hold").exists():
        time.sleep(0.1)
    return limit_at_seed(env, seed)


class Buffer:
    """Like a trained agent, it is part of a cycle of references."""

    def __init__(self):
        self.itself = self
        BUFFERS_ALIVE.add(self)


def leaves_a_buffer(env, seed):
    gc.disable()  # as in a long training, which makes few of the objects that set off a full collection
    if BUFFERS_ALIVE:
        raise MemoryError("the buffer of an earlier run is still there")
    Buffer()
    return limit_at_seed(env, seed)


def twice(number):
    return 2 * number
