"""Stepping simulated copies under a policy, and recording their steps."""

from typing import NamedTuple, Protocol

import numpy as np

from maint_envs.core.policies import Actor, draw_actions
from maint_envs.core.sampling import RESTART, SKIP
from maint_envs.core.simulation_support import Expected, Steps
from maint_envs.core.simulator import Simulator
from maint_envs.mdp.simulation.plan import Simulation

# Records the steps that simulated copies take. It sits beneath any wrappers, and so sees the true costs.


NEGLIGIBLE_WEIGHT = 1e-9
NEGLIGIBLE_WEIGHT_OF_ADVANTAGE = 1e-6  # what is cut off is then this share of the gap, and not of the cost


class _Entry(NamedTuple):
    """One call of a sampler, or several of them joined. The first three arrays are from before the step."""

    states: np.ndarray
    observations: np.ndarray
    actions: np.ndarray
    copy: np.ndarray
    step_number: np.ndarray
    weight: np.ndarray
    paid: np.ndarray
    duration: np.ndarray


class RecordedSteps(NamedTuple):
    """Holds arrays by step. Without a control variate, `cost` and `duration` are as they fell."""

    copy: np.ndarray
    round: np.ndarray
    weight: np.ndarray
    """The discount factor from the start of the episode."""
    observations: np.ndarray
    paid: np.ndarray
    paid_duration: np.ndarray
    cost: np.ndarray
    duration: np.ndarray
    error: np.ndarray


class StepRecorder:
    """Hands out the simulators that a runner steps, and collects what they do."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.round = 0
        self.policy_sees_costs = False
        self.weight = np.ones(simulation.all_copies)
        """By copy, the discount factor so far; 0 once its episode is over."""
        self._step_number = np.zeros(simulation.all_copies, int)
        self._is_total = simulation.is_total
        self._handed_out = 0
        self._entries: list[_Entry] = []
        self._rounds: list[int] = []

    def new_simulator(self, width: int) -> Simulator:
        """Return a simulator for the next `width` copies."""
        copies = np.arange(self._handed_out, self._handed_out + width)
        self._handed_out += width
        return _RecordedSimulator(self, copies)

    def begin_episodes(self) -> None:
        self.round = 0
        self.weight[:] = 1
        self._step_number[:] = 0

    def record(self, copies: np.ndarray, before: tuple[np.ndarray, ...], simulator: Simulator) -> None:
        states, observations, actions = before
        paid, duration = simulator.outcome.copy()
        step_number = self._step_number[copies]
        entry = _Entry(states, observations, actions, copies, step_number, self.weight[copies], paid, duration)
        self._entries.append(entry)
        self._rounds.append(self.round)
        if self._is_total:
            self._discount(entry, ended=simulator.states[:, 0] == simulator.model.final_key)

    def _discount(self, entry: _Entry, ended: np.ndarray) -> None:
        discount, horizon = self.simulation.objective
        if ((entry.actions == RESTART) & (entry.step_number > 0) & (entry.weight > 0)).any():
            raise ValueError("a wrapper around env ends episodes before the objective does, so their cost is not known")
        stepped = entry.actions >= 0
        step_number = entry.step_number + stepped
        weight = entry.weight * np.where(stepped, (discount or 1.0) ** entry.duration, 1)
        negligible = NEGLIGIBLE_WEIGHT_OF_ADVANTAGE if self.simulation.control_variate else NEGLIGIBLE_WEIGHT
        is_over = ended | (weight <= negligible) | (step_number == horizon)
        self._step_number[entry.copy] = step_number
        self.weight[entry.copy] = np.where(is_over, 0, weight)

    def collect(self) -> RecordedSteps | None:
        """Return the steps since the last call, if there were any."""
        if not self._entries:
            return None
        rounds = np.repeat(self._rounds, [len(entry.copy) for entry in self._entries])
        joined = _Entry(*(np.concatenate(column) for column in zip(*self._entries, strict=True)))
        self._entries = []
        self._rounds = []

        counted = np.flatnonzero((joined.actions >= 0) & (joined.weight > 0))
        if not len(counted):
            return None
        steps = joined if len(counted) == len(rounds) else _Entry(*(column[counted] for column in joined))
        expected = self._expected(steps)
        return RecordedSteps(
            copy=steps.copy,
            round=rounds[counted],
            weight=steps.weight,
            observations=steps.observations,
            paid=steps.paid,
            paid_duration=steps.duration,
            cost=expected.cost,
            duration=np.broadcast_to(expected.duration, len(counted)),
            error=np.broadcast_to(expected.error, len(counted)),
        )

    def _expected(self, steps: _Entry) -> Expected:
        control_variate = self.simulation.control_variate
        if control_variate is None:
            return Expected(steps.paid, steps.duration)
        return control_variate.expect(
            Steps(
                steps.states, steps.observations, steps.actions, steps.step_number, steps.paid, self.policy_sees_costs
            )
        )


class _RecordedSimulator(Simulator):
    def __init__(self, recorder: StepRecorder, copies: np.ndarray) -> None:
        simulation = recorder.simulation
        super().__init__(simulation.model, len(copies), simulation.sampler)
        self._recorder = recorder
        self._copies = copies
        self._schedule = simulation.acceleration_schedule[:, copies]
        self._last_accelerated_round = int(simulation.accelerated_rounds[copies].max())
        self._accelerated = {
            number: self.with_sampler(simulation.extremes.accelerations[number].sampler)
            for number in np.unique(self._schedule[self._schedule >= 0]).tolist()
        }

    def advance(self, generator: np.random.Generator) -> None:
        before = self.states.copy(), self.observations.copy(), self.actions.copy()
        if self._recorder.round < self._last_accelerated_round:
            self._advance_scouts(generator)
        super().advance(generator)
        self._recorder.record(self._copies, before, self)

    def _advance_scouts(self, generator: np.random.Generator) -> None:
        """Step the scouts that are still accelerated, and leave the other copies for the true sampler."""
        acceleration = self._schedule[self._recorder.round]
        is_accelerated = (acceleration >= 0) & (self.actions >= 0)
        for number, simulator in self._accelerated.items():
            scouts = is_accelerated & (acceleration == number)
            if scouts.any():
                simulator.actions[:] = np.where(scouts, self.actions, SKIP)
                simulator.advance(generator)
        self.actions[is_accelerated] = SKIP

    def place(self, copies: np.ndarray | int, state: tuple[np.ndarray, np.ndarray]) -> None:
        if self._recorder.simulation.is_total:
            raise ValueError("a wrapper around env starts episodes in states of its own, and the optimum does not")
        super().place(copies, state)


# What steps the copies under a policy.


class Runner(Protocol):
    """Steps the simulators that it got from a recorder."""

    def restart(self) -> None:
        """Start a new episode in every copy."""

    def step(self, number: int | None) -> None:
        """Take one decision in every copy. `number` counts the decisions where there is a horizon."""


class BareRunner:
    """Steps the model itself, with no environment or wrapper in between."""

    def __init__(self, actor: Actor, recorder: StepRecorder, seed: int | None) -> None:
        self._actor = actor
        self._recorder = recorder
        self._simulator = recorder.new_simulator(recorder.simulation.all_copies)
        self._model_generator, self._action_generator = np.random.default_rng(seed).spawn(2)

    def restart(self) -> None:
        self._simulator.actions[:] = RESTART
        self._simulator.advance(self._model_generator)
        self._actor.reset(np.ones(self._simulator.width, bool))

    def step(self, number: int | None) -> None:
        observations = self._actor.model.present(self._simulator.observations.copy())
        answer = self._actor.ask(observations, number)
        self._simulator.set_actions(draw_actions(answer, self._actor.space, self._action_generator))
        self._simulator.actions[self._recorder.weight == 0] = SKIP
        self._simulator.advance(self._model_generator)
