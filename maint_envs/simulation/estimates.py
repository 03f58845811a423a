"""The way into a simulation, for any objective."""

from collections.abc import Iterator

from maint_envs.core.actor import Actor
from maint_envs.simulation.episodes import EpisodeEstimator
from maint_envs.simulation.intervals import Estimate
from maint_envs.simulation.long_run import LongRunEstimator
from maint_envs.simulation.plan import Simulation
from maint_envs.simulation.recorder import StepRecorder
from maint_envs.simulation.runner import BareRunner, Runner
from maint_envs.types import Policy


def estimates(runner: Runner, recorder: StepRecorder) -> Iterator[Estimate]:
    """Ever better estimates of the cost. The caller may stop at any of them."""
    estimator = EpisodeEstimator if recorder.simulation.is_total else LongRunEstimator
    return estimator(runner, recorder).estimates()


def simulate_policy(simulation: Simulation, policy: Policy, seed: int) -> Estimate:
    """For a solver that has no other way to bound the cost of its policy."""
    recorder = StepRecorder(simulation)
    runner = BareRunner(Actor(simulation.model, policy), recorder, seed)
    *_, last = estimates(runner, recorder)
    return last
