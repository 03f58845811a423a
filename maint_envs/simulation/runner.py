"""What steps the copies under a policy."""

from typing import Protocol

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.answers import draw_actions
from maint_envs.sampling.sampler import RESTART, SKIP
from maint_envs.simulation.recorder import StepRecorder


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
