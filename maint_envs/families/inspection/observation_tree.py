"""The cost of any StageInspection policy, by walking the tree of observations of one renewal cycle.

A node is a belief with its probability. Each step's totals and each branch's chance are exact. Branches lighter
than a threshold are thinned by systematic sampling, which is unbiased; independent repeats measure what it costs
in accuracy, and the threshold falls until the 99.9% confidence interval is narrow enough.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from maint_envs.core.errors import NotConvergedError
from maint_envs.core.solution import Measured
from maint_envs.families.inspection.age_grid import Mixture
from maint_envs.families.inspection.model import COST, RENEWALS, TIME, TOTALS
from maint_envs.families.inspection.observed import StageInspection
from maint_envs.families.inspection.phase_improvement import measured

REPEATS = 12
MAX_DEPTH = 20_000


def evaluate_tree(model: StageInspection, mixture_for: Callable[[np.ndarray], Mixture], tolerance: float) -> Measured:
    generator = np.random.default_rng(0)
    for nodes in (2**power for power in range(8, 17, 2)):
        cycles = _walk(model, mixture_for, nodes, generator)
        costs = cycles[:, COST] / cycles[:, TIME]
        error = float(stdtrit(REPEATS - 1, 0.9995) * costs.std(ddof=1) / np.sqrt(REPEATS))
        error += float(costs.mean()) * (1e-6 + 0.1 / nodes / REPEATS)  # for branches too light for any repeat to meet
        if error <= tolerance * costs.mean():
            break
    return measured(cycles.mean(axis=0), error)


def _walk(
    model: StageInspection, mixture_for: Callable[[np.ndarray], Mixture], nodes: int, generator: np.random.Generator
) -> np.ndarray:
    """The totals of a cycle, for each repeat. A node is held as its belief times its probability."""
    weighted, repeat = np.tile(np.eye(1, model.n_phases), (REPEATS, 1)), np.arange(REPEATS)
    cycles, phases = np.zeros((REPEATS, len(TOTALS))), np.eye(model.n_phases)
    known: dict[float, tuple[np.ndarray, np.ndarray]] = {}
    for _ in range(MAX_DEPTH):
        beliefs = weighted / weighted.sum(axis=1, keepdims=True)
        totals, owners, branches = np.zeros((len(beliefs), len(TOTALS))), [], []
        for probability, intervals in mixture_for(model.observe(beliefs)):
            taken = np.flatnonzero(np.broadcast_to(probability, len(weighted)))
            part = weighted[taken] * np.broadcast_to(probability, len(weighted))[taken, None]
            if np.ndim(intervals):
                step, found = model.expect(part, intervals[taken])
            else:
                known[float(intervals)] = known.get(float(intervals)) or model.expect(phases, intervals)
                step, found = (part @ by_phase for by_phase in known[float(intervals)])
            totals[taken] += step
            branches.append(found)
            owners.append(taken)
        found, owner = np.concatenate(branches), np.concatenate(owners)
        visits = _close_loops(model, weighted, totals, found, owner)
        cycles += ((repeat == np.arange(REPEATS)[:, None]) * visits) @ totals
        weighted, repeat = _thin(model, found, repeat[owner], nodes, generator)
        if not len(weighted):
            return cycles
    raise NotConvergedError(f'the policy inspects over {MAX_DEPTH:,} times in a cycle; use method="simulation"')


def _close_loops(
    model: StageInspection, weighted: np.ndarray, totals: np.ndarray, found: np.ndarray, owner: np.ndarray
) -> np.ndarray:
    """How often each node is visited, where finding the same stage again leaves its belief as it was.

    Those branches are taken out of `found`, and the node's others are multiplied by its visits.
    """
    mass, own = weighted.sum(axis=1), model.in_stage[model.stage_of[weighted.argmax(axis=1)]][owner]
    staying = found * own
    drift = np.abs(staying - staying.sum(axis=1, keepdims=True) * (weighted / mass[:, None])[owner]).sum(axis=1)
    leaving = np.bincount(owner, (found * ~own).sum(axis=1), len(mass)) + totals[:, RENEWALS]
    loops = (np.bincount(owner, drift, len(mass)) <= 1e-8 * leaving) & (leaving > 0)
    visits = np.where(loops, mass / np.where(loops, leaving, 1), 1)
    found *= np.where(loops[owner, None] & own, 0, visits[owner, None])
    return visits


def _thin(
    model: StageInspection, found: np.ndarray, repeat: np.ndarray, nodes: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Split each branch by the stage that is seen, and keep a light one with a chance in proportion to its weight."""
    masses = found @ model.in_stage.T
    branch, stage = np.nonzero(masses > 1e-30)
    mass, repeat = masses[branch, stage], repeat[branch]
    position = ((found * np.arange(model.n_phases)) @ model.in_stage.T)[branch, stage] / mass
    order = np.argsort(repeat * model.n_phases + position)  # similar beliefs then stand in for one another
    branch, stage, mass, repeat = branch[order], stage[order], mass[order], repeat[order]
    # The threshold follows the mass that is left, but not so far down that a cycle's tail would take for ever.
    threshold = np.maximum(np.bincount(repeat, mass, REPEATS), 0.05)[repeat] / nodes
    chance = np.minimum(mass / threshold, 1)
    reach = np.cumsum(np.where(chance < 1, chance, 0)) + generator.random(REPEATS)[repeat]
    kept = np.flatnonzero((chance == 1) | (np.floor(reach) > np.floor(reach - chance)))
    return found[branch[kept]] * model.in_stage[stage[kept]] / chance[kept, None], repeat[kept]
