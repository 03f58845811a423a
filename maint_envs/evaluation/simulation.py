"""A policy's score by simulation, on the bare model or through copies of its stack.

With the optimal values as a control variate the steps count by their advantages, and the run stops once the gap is
known well enough.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from maint_envs.core.control_variate import ControlVariate
from maint_envs.core.family import family_of
from maint_envs.core.model import Model
from maint_envs.core.request import Objective
from maint_envs.core.score import Score
from maint_envs.core.solution import Solution
from maint_envs.envs.wrappers.kinds import Kind
from maint_envs.envs.wrappers.references import references_of
from maint_envs.evaluation.generators import RandomGenerators
from maint_envs.evaluation.preparation import PreparedPolicy
from maint_envs.evaluation.stack_runner import LeftItsSpace, StackRunner, copies_in, runs_users_code
from maint_envs.simulation.estimates import estimates
from maint_envs.simulation.intervals import Estimate
from maint_envs.simulation.plan import Simulation
from maint_envs.simulation.recorder import StepRecorder
from maint_envs.simulation.runner import BareRunner, Runner

STACKED_COPIES = 64
WANTED_POINTS = 5e-4  # of the gap, or else
WANTED_SHARE = 0.02  # of the gap itself
IN_EPISODES = (
    "a wrapper counts on episodes, so they are run as in training, and each is charged for how it leaves the machine"
)


@dataclass(frozen=True, kw_only=True)
class SimulationRequest:
    """`steps` and `seed` are as in `evaluate`. `best` supplies the control variate."""

    objective: Objective
    generators: RandomGenerators
    steps: int | None
    seed: int | None
    best: Solution | None = None
    needs_interval: bool = True


def simulate(policy: PreparedPolicy, request: SimulationRequest) -> Score:
    simulation = _planned(policy, request)
    in_episodes = policy.actor is None and bool(policy.stack.of_kind(Kind.CLOCKS)) and not simulation.is_total
    try:
        estimate = _estimate(policy, request, simulation, in_episodes)
    except LeftItsSpace:
        in_episodes = True
        estimate = _estimate(policy, request, simulation, in_episodes)
    notes = (*estimate.notes, IN_EPISODES) if in_episodes else estimate.notes
    return Score(cost=estimate.cost, method="simulation", interval=(estimate.low, estimate.high), notes=notes)


def _planned(policy: PreparedPolicy, request: SimulationRequest) -> Simulation:
    adapter = policy.adapter
    is_stacked = policy.actor is None
    generator_state = request.generators.state()
    digest = references_of(adapter.policy).digest if adapter.is_opaque else None

    def has_drawn() -> bool:
        may_draw = adapter.is_opaque or not adapter.is_built_in
        return may_draw and request.generators.state() != generator_state

    def has_memory() -> bool:
        if (adapter.has_memory and not adapter.is_built_in) or (is_stacked and runs_users_code(policy.stack)):
            return True
        return adapter.is_opaque and references_of(adapter.policy).digest != digest

    simulation = Simulation(
        model=policy.model,
        objective=request.objective,
        control_variate=_control_variate(policy.model, request.objective, request.best) if request.best else None,
        steps=request.steps,
        with_scouts=request.needs_interval,
        has_drawn=has_drawn,
        has_memory=has_memory,
    )
    if is_stacked:
        return replace(simulation, most_copies=STACKED_COPIES, batch_size=copies_in(policy.stack))
    return simulation


@lru_cache(maxsize=2)
def _control_variate(model: Model, objective: Objective, best: Solution) -> ControlVariate | None:
    make = family_of(model).control_variate
    return make(model, objective, best) if make else None


def _estimate(
    policy: PreparedPolicy, request: SimulationRequest, simulation: Simulation, in_episodes: bool
) -> Estimate:
    recorder = StepRecorder(simulation)
    runner: Runner
    if policy.actor is None:
        runner = StackRunner(policy.adapter, policy.stack, recorder, request.seed, in_episodes)
    else:
        runner = BareRunner(policy.actor, recorder, request.seed)

    for estimate in estimates(runner, recorder):
        if simulation.control_variate and request.best and _is_narrow_enough(estimate, request.best):
            break
    return estimate


def _is_narrow_enough(estimate: Estimate, best: Solution) -> bool:
    """Whether the gap is known as well as is wanted, the width of the optimum included where there is room for it."""
    wanted = 0.95 * max(WANTED_POINTS * abs(best.cost), WANTED_SHARE * abs(estimate.cost - best.cost))
    from_optimum = (best.upper - best.lower) / 2
    if from_optimum < 0.7 * wanted:
        wanted -= from_optimum
    return not estimate.notes and estimate.half_width <= wanted
