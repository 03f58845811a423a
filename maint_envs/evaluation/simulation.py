"""A policy's score by simulation, on the bare model or through copies of its stack.

With the optimal values as a control variate the steps count by their advantages, and the run stops once the gap is
known well enough.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from maint_envs.core.chain import LEAST_GAP, SLOW_STATES_MATTER, TRAP_MATTERS, Trap
from maint_envs.core.control_variate import ControlVariate
from maint_envs.core.family import family_of
from maint_envs.core.model import Model
from maint_envs.core.request import Objective
from maint_envs.core.score import Score
from maint_envs.core.solution import Solution
from maint_envs.envs.wrappers.kinds import Kind
from maint_envs.envs.wrappers.references import references_of
from maint_envs.evaluation.actors import FunctionActor
from maint_envs.evaluation.generators import RandomGenerators
from maint_envs.evaluation.stack_runner import LeftItsSpace, StackRunner, copies_in, runs_users_code
from maint_envs.simulation.estimates import estimates
from maint_envs.simulation.intervals import CONFIDENCE, Estimate
from maint_envs.simulation.plan import Simulation
from maint_envs.simulation.recorder import StepRecorder
from maint_envs.simulation.runner import BareRunner, Runner
from maint_envs.simulation.search import Findings, measure_trap, search

STACKED_COPIES = 64
WANTED_POINTS = 5e-4  # of the gap, or else
WANTED_SHARE = 0.02  # of the gap itself
IN_EPISODES = (
    "a wrapper counts on episodes, so they are run as in training, and each is charged for how it leaves the machine"
)


@dataclass(frozen=True, kw_only=True)
class SimulationRequest:
    """`steps` and `seed` are as in `evaluate`.

    `best` supplies the control variate, and `least_cost` is the optimum if that is known.
    """

    objective: Objective
    generators: RandomGenerators
    steps: int | None
    seed: int | None
    best: Solution | None = None
    needs_interval: bool = True
    looks_for_traps: bool = False
    least_cost: float = 0.0


def simulate(actor: FunctionActor, request: SimulationRequest) -> tuple[Score, Trap | None]:
    simulation = _planned(actor, request)
    in_episodes = actor.maps is None and bool(actor.stack.of_kind(Kind.CLOCKS)) and not simulation.is_total
    try:
        return _simulate(_Copies(actor, request, in_episodes), simulation)
    except LeftItsSpace:
        return _simulate(_Copies(actor, request, in_episodes=True), simulation)


def simulated_trap(actor: FunctionActor, request: SimulationRequest, long_run_cost: float) -> Trap | None:
    """Look for a trap that explains a long-run cost which is already known."""
    copies = _Copies(actor, request, in_episodes=False)
    simulation = _planned(actor, request)
    return _trap_behind(long_run_cost, copies, simulation, _search(copies, simulation))


class _Copies(NamedTuple):
    """Makes the copies of each run. A policy with memory gets batches of one size in all of them."""

    actor: FunctionActor
    request: SimulationRequest
    in_episodes: bool

    def start(self, simulation: Simulation, seed: int | None) -> tuple[Runner, StepRecorder]:
        recorder = StepRecorder(simulation)
        actor = self.actor
        if actor.maps is None:
            return StackRunner(actor, recorder, seed, self.in_episodes), recorder
        return BareRunner(actor, recorder, seed), recorder

    @property
    def second_seed(self) -> int | None:
        return None if self.request.seed is None else self.request.seed + 2**31


def _simulate(copies: _Copies, simulation: Simulation) -> tuple[Score, Trap | None]:
    request = copies.request
    findings = _search(copies, simulation) if request.looks_for_traps else Findings()
    for estimate in estimates(*copies.start(replace(simulation, costs_found=findings.step_costs), request.seed)):
        if simulation.control_variate and request.best and _is_narrow_enough(estimate, request.best):
            break

    notes = (*estimate.notes, IN_EPISODES) if copies.in_episodes else estimate.notes
    score = Score(cost=estimate.cost, method="simulation", interval=(estimate.low, estimate.high), notes=notes)
    if simulation.has_drawn() or simulation.has_memory():
        copies.actor.needs_simulation = True
    trap = _trap_behind(score.cost, copies, simulation, findings)
    if findings.held_rates is not None:
        ends = *score.interval, float(findings.held_rates.min()), float(findings.held_rates.max())
        score = replace(score, interval=(min(ends), max(ends)))
        return score, trap or _measure(copies, simulation, findings, score.cost)
    if estimate.exposure and request.looks_for_traps and trap is None:
        # Whatever its rate, a trap is missed by the run and then met within this time with a probability under 1%.
        share = min(1 - CONFIDENCE, 1 / simulation.counted_copies)
        score = replace(score, holds_for=share * estimate.exposure)
    return score, trap


def _trap_behind(long_run_cost: float, copies: _Copies, simulation: Simulation, findings: Findings) -> Trap | None:
    """Return one if an episode shows far less than that cost's excess over the optimum, or over 0 if none is known."""
    least_cost = copies.request.least_cost
    if math.isinf(long_run_cost):
        long_run_cost = findings.state_rate
    excess = long_run_cost - least_cost
    share = SLOW_STATES_MATTER if findings.held_rates is None else TRAP_MATTERS
    limit = least_cost + share * excess
    if excess <= LEAST_GAP * abs(least_cost) or not findings.highest_episode_cost <= limit <= findings.state_rate:
        return None
    trap = _measure(copies, simulation, findings, long_run_cost)
    return trap if trap.episode_cost <= limit else None


def _search(copies: _Copies, simulation: Simulation) -> Findings:
    if not simulation.scouts:
        return Findings()
    with copies.request.generators.seeded(copies.second_seed):
        plan = replace(simulation, fixed_copies=simulation.all_copies, is_search=True)
        return search(*copies.start(plan, copies.second_seed))


def _measure(copies: _Copies, simulation: Simulation, findings: Findings, long_run_cost: float) -> Trap:
    plan = replace(simulation, fixed_copies=simulation.all_copies, with_scouts=False)
    runner, recorder = copies.start(plan, copies.second_seed)
    if findings.held_rates is None:
        return measure_trap(runner, recorder, findings.state, long_run_cost)._replace(is_closed=False)
    return measure_trap(runner, recorder, findings.state, findings.state_rate)


def _planned(actor: FunctionActor, request: SimulationRequest) -> Simulation:
    is_stacked = actor.maps is None
    generator_state = request.generators.state()
    digest = references_of(actor.policy).digest if actor.is_opaque else None

    def has_drawn() -> bool:
        may_draw = actor.is_opaque or not actor.is_built_in
        return may_draw and request.generators.state() != generator_state

    def has_memory() -> bool:
        if (actor.has_memory and not actor.is_built_in) or (is_stacked and runs_users_code(actor.stack)):
            return True
        return actor.is_opaque and references_of(actor.policy).digest != digest

    simulation = Simulation(
        model=actor.model,
        objective=request.objective,
        control_variate=_control_variate(actor.model, request.objective, request.best) if request.best else None,
        steps=request.steps,
        with_scouts=request.needs_interval,
        has_drawn=has_drawn,
        has_memory=has_memory,
    )
    if is_stacked:
        return replace(simulation, most_copies=STACKED_COPIES, batch_size=copies_in(actor.stack))
    return simulation


@lru_cache(maxsize=2)
def _control_variate(model: Model, objective: Objective, best: Solution) -> ControlVariate | None:
    make = family_of(model).control_variate
    return make(model, objective, best) if make else None


def _is_narrow_enough(estimate: Estimate, best: Solution) -> bool:
    """Whether the gap is known as well as is wanted, the width of the optimum included where there is room for it."""
    wanted = 0.95 * max(WANTED_POINTS * abs(best.cost), WANTED_SHARE * abs(estimate.cost - best.cost))
    from_optimum = (best.upper - best.lower) / 2
    if from_optimum < 0.7 * wanted:
        wanted -= from_optimum
    return not estimate.notes and estimate.half_width <= wanted
