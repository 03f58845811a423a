"""A policy's score by simulation, on the bare model or through copies of its stack.

With the optimal values as a control variate the steps count by their advantages, and the run stops once the gap is
known well enough.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from maint_envs.core.family import family_of
from maint_envs.core.model import Model
from maint_envs.core.policies import draw_actions
from maint_envs.core.score import LEAST_GAP, SLOW_STATES_MATTER, TRAP_MATTERS, Score, Trap
from maint_envs.core.simulation_support import ControlVariate
from maint_envs.core.simulator import Simulator
from maint_envs.core.solution import Objective, Solution
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Observation
from maint_envs.envs.references import references_of
from maint_envs.envs.stack import Stack, refuse, unpack
from maint_envs.envs.wrappers import (
    FIXED_MAPS,
    ONLY_WATCH,
    Kind,
    Layer,
    freeze_normalisers,
    innermost,
    masks_of,
    spaces_around,
    users_function,
    wrappers,
)
from maint_envs.evaluation.actors import FunctionActor, ObservationBatch
from maint_envs.evaluation.fixed_maps import FixedMaps, RandomGenerators, stacked
from maint_envs.mdp.simulation.estimates import estimates
from maint_envs.mdp.simulation.intervals import CONFIDENCE, Estimate
from maint_envs.mdp.simulation.plan import Simulation
from maint_envs.mdp.simulation.recorder import BareRunner, Runner, StepRecorder
from maint_envs.mdp.simulation.search import Findings, measure_trap, search

# Stepping many copies of a user's whole stack under a policy.


ROUNDS_BETWEEN_CHECKS = 64


class LeftItsSpace(Exception):
    """An unknown wrapper showed something outside its space once the episode's usual length had passed."""


def runs_users_code(stack: Stack) -> bool:
    """Return whether it does. Such a stack may keep a calendar, or show the policy what was paid."""
    has_function = any(users_function(layer) is not None for layer in stack.of_kind(*FIXED_MAPS))
    return has_function or bool(stack.of_kind(Kind.UNKNOWN, Kind.MASKS))


def copies_in(stack: Stack) -> int:
    return getattr(stack.env, "num_envs", 1)


class StackRunner:
    """Steps copies of a stack. Unless `in_episodes`, nothing is truncated, as the objective has no end."""

    def __init__(self, actor: FunctionActor, recorder: StepRecorder, seed: int | None, in_episodes: bool) -> None:
        self._actor = actor
        stack = actor.stack
        self._model = stack.model
        self._generator = np.random.default_rng(seed)
        self._size = recorder.simulation.all_copies
        recorder.policy_sees_costs = runs_users_code(stack)

        self._simulators: list[Simulator] = []
        packed = stack.packed(self._dropped_kinds(stack, in_episodes))
        self._envs = [self._new_copy(packed, recorder, in_episodes) for _ in range(self._size // copies_in(stack))]
        self._converters = FixedMaps([] if actor.is_built_in else stack.of_kind(Kind.CONVERTS))
        self._observation_space, self._action_space = spaces_around(self._envs[0])

        model_observations, model_actions = spaces_of(self._model)
        self._reads_the_model = actor.is_built_in and self._observation_space != model_observations
        if actor.is_built_in and self._action_space != model_actions:
            refuse(wrappers(self._envs[0]), "changes the actions; this policy is for the model's own")

        self._may_leave_its_space = runs_users_code(stack) and not (in_episodes or recorder.simulation.is_total)
        self._observations: list[Observation] = []
        self._ended = np.zeros((len(self._envs), copies_in(stack)), bool)
        self._round = 0

    def _dropped_kinds(self, stack: Stack, in_episodes: bool) -> set[Kind]:
        dropped = {*ONLY_WATCH, Kind.CONVERTS}
        if not in_episodes:
            dropped.add(Kind.LIMITS)
        if not runs_users_code(stack):
            dropped.add(Kind.REWARDS)
        if self._actor.is_built_in:
            dropped |= {*FIXED_MAPS, Kind.MASKS}
        return dropped

    def _new_copy(self, packed: bytes, recorder: StepRecorder, in_episodes: bool) -> Layer:
        env = unpack(packed, self._model, self._new_seed())
        freeze_normalisers(env)
        for base in innermost(env):
            simulator = recorder.new_simulator(getattr(base, "num_envs", 1))
            base.run_on(simulator, endless=not in_episodes)
            base.withhold_rate(self._actor.was_paid_costs)
            self._simulators.append(simulator)
        return env

    def _new_seed(self) -> int:
        return int(self._generator.integers(2**30))

    def restart(self) -> None:
        self._observations = [_reset(env, self._new_seed()) for env in self._envs]
        self._ended[:] = False
        self._actor.reset(np.ones(self._size, bool))

    def step(self, number: int | None) -> None:
        observations = self._converters.shown(self._batch_of_observations(), self._size)
        answer = self._actor.answer(ObservationBatch(observations, self._size, self._action_space, self._masks, number))
        actions = draw_actions(answer, self._action_space, self._generator)
        actions_by_env = actions.reshape(*self._ended.shape, *actions.shape[1:])

        starting = np.zeros(self._ended.shape, bool)
        for k, env in enumerate(self._envs):
            self._observations[k], starting[k] = _step(env, actions_by_env[k], self._ended[k])
        if starting.any():
            self._actor.reset(starting.ravel())
        self._round += 1

    def _batch_of_observations(self) -> Observation:
        if self._reads_the_model:
            return self._model.present(np.vstack([simulator.observations for simulator in self._simulators]))
        if isinstance(self._envs[0], gym.Env):
            observations = stacked(self._observation_space, self._observations)
        else:
            observations = _joined(self._observations)
        if self._may_leave_its_space and self._round % ROUNDS_BETWEEN_CHECKS == 0:
            self._check_space(observations)
        return observations

    def _check_space(self, observations: Observation) -> None:
        space = self._observation_space
        if not isinstance(space, spaces.Box) or ((observations >= space.low) & (observations <= space.high)).all():
            return
        if self._round > 0:
            raise LeftItsSpace
        self._may_leave_its_space = False  # it was never in it, so that is no sign of a clock

    def _masks(self) -> np.ndarray:
        return np.concatenate([masks_of(env) for env in self._envs])


def _joined(batches: list[Observation]) -> Observation:
    if isinstance(batches[0], dict):
        return {key: _joined([batch[key] for batch in batches]) for key in batches[0]}
    if isinstance(batches[0], tuple):
        return tuple(_joined(list(parts)) for parts in zip(*batches, strict=True))
    return np.concatenate(batches)


def _reset(env: Layer, seed: int) -> Observation:
    if isinstance(env, gym.Env | gym.vector.VectorEnv):
        return env.reset(seed=seed)[0]
    env.seed(seed)
    return env.reset()


def _step(env: Layer, actions: np.ndarray, ended: np.ndarray) -> tuple[Observation, np.ndarray | bool]:
    """Return the next observations, and which of them start an episode.

    `ended` is kept for a reset on the next step.
    """
    if isinstance(env, gym.Env):
        observation, _, terminated, truncated, _ = env.step(actions[0])
        if terminated or truncated:
            return env.reset()[0], True
        return observation, False
    if isinstance(env, gym.vector.VectorEnv):
        return _step_vector(env, actions, ended)
    observations, _, done, _ = env.step(actions)
    return observations, done


def _step_vector(env: Layer, actions: np.ndarray, ended: np.ndarray) -> tuple[Observation, np.ndarray]:
    observations, _, terminated, truncated, _ = env.step(actions)
    done = terminated | truncated
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    if mode == AutoresetMode.NEXT_STEP:
        starting = ended.copy()
        ended[:] = done
        return observations, starting
    if mode == AutoresetMode.DISABLED and done.any():
        observations = env.reset(options={"reset_mask": done})[0]
    return observations, done


# The simulation


STACKED_COPIES = 64
WANTED_POINTS = 5e-4  # of the gap, or else
WANTED_SHARE = 0.02  # of the gap itself
MOST_POINTS = 1e-3  # for a gap up to
MODERATE_GAP = 0.1
OVERTIME = 4  # times the usual steps, which such a gap may take
IN_EPISODES = (
    "a wrapper counts on episodes, so they are run as in training, and each is charged for how it leaves the machine"
)


@dataclass(frozen=True, kw_only=True)
class SimulationRequest:
    """Says how to simulate. `steps` and `seed` are as in `evaluate`.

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
    best = request.best if simulation.control_variate else None
    overtime = OVERTIME if best and request.steps is None and not simulation.is_total else 1
    plan = replace(simulation, costs_found=findings.step_costs, overtime=overtime)
    runner, recorder = copies.start(plan, request.seed)
    for estimate in estimates(runner, recorder):
        if best and _is_narrow_enough(estimate, best):
            break
        if best and overtime > 1 and recorder.round >= simulation.most_rounds and not _needs_overtime(estimate, best):
            break

    notes = (*estimate.notes, IN_EPISODES) if copies.in_episodes else estimate.notes
    interval = estimate.low, estimate.high
    score = Score(cost=estimate.cost, method="simulation", interval=interval, samples=estimate.samples, notes=notes)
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
    """Return whether the gap is known as well as is wanted. The optimum's own width counts, where there is room."""
    scale = abs(best.cost)
    excess = abs(estimate.cost - best.cost)
    wanted = max(WANTED_POINTS * scale, WANTED_SHARE * excess)
    if excess - wanted <= MODERATE_GAP * scale:
        wanted = min(wanted, MOST_POINTS * scale)
    wanted *= 0.95
    from_optimum = (best.upper - best.lower) / 2
    if from_optimum < 0.7 * wanted:
        wanted -= from_optimum
    return not estimate.notes and estimate.half_width <= wanted


def _needs_overtime(estimate: Estimate, best: Solution) -> bool:
    """Return whether only noise keeps a moderate gap to an exact optimum from being known well enough."""
    scale = abs(best.cost)
    is_moderate = estimate.low - best.cost <= MODERATE_GAP * scale
    return best.exact and is_moderate and not estimate.notes and estimate.half_width > MOST_POINTS * scale > 0
