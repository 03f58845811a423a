"""The repair shop's sampler, and the backward sweep that solves for its relative values."""

import numpy as np

from maint_envs.kernels import RESTART, SKIP, compiled
from maint_envs.kernels.draws import draws_left, exponential, take
from maint_envs.kernels.inspection import squash

WORKLOAD, JOB = 1, 2  # columns of a state


@compiled
def advance(
    source: int,
    seat: int,
    pool: np.ndarray,
    states: np.ndarray,
    commands: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    prices: np.ndarray,
    settings: np.ndarray,
) -> int:
    arrival_rate, scale = settings[0], settings[1]
    for e in range(len(commands)):
        action = int(commands[e])
        if action == SKIP:
            continue
        workload = cost = gap = 0.0
        if action != RESTART:
            workload = states[e, WORKLOAD] + action * states[e, JOB]
            cost = prices[action, 0] + prices[action, 1] * workload
            gap = exponential(source, seat) / arrival_rate
        states[e, WORKLOAD], states[e, JOB] = max(workload - gap, 0.0), take(pool, 0)
        observations[e, 0], observations[e, 1] = squash(states[e, WORKLOAD], scale), squash(states[e, JOB], scale)
        outcome[0, e], outcome[1, e] = cost, gap
    return draws_left(pool)


@compiled
def sweep_slopes(
    grid: np.ndarray, jobs: np.ndarray, accepted: np.ndarray, sources: np.ndarray, tail: np.ndarray
) -> np.ndarray:
    """Solve u(w) = sources(w) + sum over jobs S of accepted(w, S) * (integral of u from w to w + S).

    u is linear between grid points, and tail[0] + tail[1] * (w - last point) beyond them. It can grow past any
    float where the shop is overloaded, so the result is right up to one common positive factor.
    """
    count, columns = sources.shape
    slopes, tail, scale = np.zeros((count, columns)), tail.copy(), 1.0
    slopes[-1] = tail[0]
    total, passed = np.empty(columns), np.empty(columns)
    for k in range(count - 2, -1, -1):
        total[:], passed[:] = scale * sources[k], 0.0
        own, cell, first_width = 0.0, k, grid[k + 1] - grid[k]
        for q in range(len(jobs)):
            if accepted[k, q] == 0:
                continue
            while cell < count - 1 and grid[cell + 1] - grid[k] <= jobs[q]:
                for c in range(columns):
                    passed[c] += (slopes[cell, c] + slopes[cell + 1, c]) / 2 * (grid[cell + 1] - grid[cell])
                cell += 1
            rest = jobs[q] - (grid[cell] - grid[k])
            for c in range(columns):
                if cell < count - 1:
                    bend = (slopes[cell + 1, c] - slopes[cell, c]) / (grid[cell + 1] - grid[cell])
                else:
                    bend = tail[1, c]
                total[c] += accepted[k, q] * (passed[c] + rest * (slopes[cell, c] + bend * rest / 2))
            near = min(jobs[q], first_width)
            own += accepted[k, q] * near * (1 - near / first_width / 2)
        # Across a wide, overloaded cell the true growth is exponential: any large factor gives the same ratios.
        slopes[k] = total / max(1 - own, 1e-9)
        if np.abs(slopes[k]).max() > 1e100:
            slopes[k:] *= 1e-100
            tail *= 1e-100
            scale *= 1e-100
    return slopes
