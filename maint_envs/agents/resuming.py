"""Going on with an agent: which algorithm it is, what it was trained for, and behind which wrappers."""

from maint_envs.agents.algorithms import Learner, canonical, is_network, learner_for
from maint_envs.agents.q_learning import QTable
from maint_envs.core.model import Model
from maint_envs.envs.wrappers.kinds import ONLY_WATCH, Kind
from maint_envs.envs.wrappers.stack import Stack
from maint_envs.evaluation.agent_stack import STORED_STACK, TRAINING, stack_for_agent, stack_of_agent
from maint_envs.types import Trained


def algorithm_of(agent: Trained) -> str | Learner:
    if isinstance(agent, QTable):
        return "q-learning"
    if not is_network(type(agent)):
        raise ValueError(f"resume must be a Stable-Baselines3 model or a Q-learning table, not {agent!r}")
    return type(agent)


def require_algorithm(agent: Trained, asked: str | Learner) -> None:
    own = algorithm_of(agent)
    if canonical(asked) == canonical(own):
        return
    if canonical(asked) == "q-learning" or not _is_class_of(agent, asked):
        raise ValueError(f"resume is an agent of {canonical(own)}, not of {canonical(asked)}; leave out algo")


def _is_class_of(agent: Trained, algo: str | Learner) -> bool:
    """An import path may name the agent's own class, or the stock class behind a tuned one, in another way."""
    return canonical(learner_for(algo)) == canonical(type(agent))


def stack_to_resume_in(agent: Trained, model: Model) -> Stack:
    """A copy of the wrappers that an agent was trained in, with those that change its rewards."""
    stack_for_agent(agent, Stack(model), [], own_statistics=True)  # refuses one that lacks what it needs to act
    stored = vars(agent).get(STORED_STACK)
    if stored is not None:
        stack = stored.around(model)
        if stack.lost_rewards:
            raise ValueError(
                f"resume was trained behind {stack.lost_rewards}, which could not be stored; pass env with its wrappers"
            )
        return stack.copy({Kind.RECORDS}, model)
    if TRAINING in vars(agent):
        return Stack(model)

    try:
        own = stack_of_agent(agent, model)
    except (ValueError, TypeError) as error:
        advice = "pass env with those wrappers, or set its env to None to go on without any"
        raise ValueError(f"the wrappers that resume was trained in are not known: {error}; {advice}") from None
    if not own.other_than(ONLY_WATCH):
        return Stack(model)
    return own.copy({Kind.RECORDS}, model)
