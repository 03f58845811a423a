"""What a score says of traps: states that set a policy's long-run cost, although an episode seldom reaches them."""

import math
from contextlib import suppress
from dataclasses import replace

from maint_envs.core.family import family_of
from maint_envs.core.score import LEAST_GAP, Score, Trap, relative_gap
from maint_envs.core.solution import Objective, Solution
from maint_envs.errors import NotConvergedError, TooLargeError
from maint_envs.evaluation.actors import FunctionActor
from maint_envs.evaluation.simulation import SimulationRequest, simulated_trap
from maint_envs.mdp import traps

MOST_CHECKED_STATES = 200_000
NOT_RULED_OUT = (
    "no trap was found, but a run cannot rule out a rare one, so the interval holds for {time} units of time; "
    "raise steps to lengthen that"
)


def trap_behind(score: Score, actor: FunctionActor, request: SimulationRequest, best: Solution) -> Trap | None:
    """Return the trap of a policy whose long-run cost has been worked out without sampling."""
    if relative_gap(score.cost, best.cost) <= LEAST_GAP:
        return None
    markov_chain = family_of(actor.model).markov_chain
    if markov_chain and actor.maps is not None:
        with suppress(TooLargeError):
            chain = markov_chain(actor.model, actor)
            if hasattr(best, "values"):
                return traps.find_trap(chain, score, best)
    return simulated_trap(actor, request, score.cost)


def with_trap(score: Score, trap: Trap) -> Score:
    """Add any trap to the score. The score must have its gap already, if it gets one."""
    episode_gap = None if score.optimum is None else relative_gap(trap.episode_cost, score.optimum)
    note = (
        f"{_trap_in_words(trap)}. "
        f"Over an episode of {_rounded(trap.episode_time)} units of time, {_episode_in_words(trap, score.optimum)}"
    )
    return replace(
        score, trap=trap.state, time_to_trap=trap.mean_time, episode_gap=episode_gap, notes=(*score.notes, note)
    )


def checked_on_its_chain(
    simulated: Score, actor: FunctionActor, objective: Objective, best: Solution
) -> tuple[Score, Trap | None]:
    """Rule out a trap that the simulation may have missed, or find it, where the policy's chain is small."""
    model = actor.model
    family = family_of(model)
    is_small = model.grid is not None and model.grid.n_states <= MOST_CHECKED_STATES
    if actor.needs_simulation or not (family.markov_chain and family.score and is_small):
        return simulated, None
    try:
        chain = family.markov_chain(model, actor)
    except Exception:  # a policy that is to be simulated need not have an answer for states that it never meets
        return simulated, None
    if traps.has_no_trap(chain, model.time_limit):
        return replace(simulated, holds_for=None), None

    with suppress(TooLargeError, NotConvergedError):
        exact = family.score(model, actor, objective)
        trap = traps.find_trap(chain, exact, best) if exact and hasattr(best, "values") else None
        if exact and trap:
            ends = *simulated.interval, *exact.interval
            return replace(simulated, interval=(min(ends), max(ends)), holds_for=None), trap
    return simulated, None


def with_time_that_it_holds(score: Score) -> Score:
    if score.holds_for is None:
        return score
    return replace(score, notes=(*score.notes, NOT_RULED_OUT.format(time=_rounded(score.holds_for))))


def _trap_in_words(trap: Trap) -> str:
    if not trap.is_closed:
        finding = "its long-run cost arises in states that an episode seldom reaches"
    elif trap.time_per_entry:
        finding = "it can come to states that it was not seen to leave, as in a trap"
    else:
        finding = "it can fall into a trap"
    if trap.time_per_entry:
        when = f"which episodes enter once in {_range_in_words(*trap.time_per_entry)} units of time"
    else:
        when = f"after a mean time of {_range_in_words(*trap.mean_time)}"
    return f"{finding}, such as “{trap.state}”, {when}"


def _episode_in_words(trap: Trap, optimum: float | None) -> str:
    costs = [trap.episode_cost, *(trap.episode_interval or ())]
    if optimum is None:
        subject = "the cost"
        figures = [f"{cost:.4g}" for cost in costs]
    else:
        subject = "the gap"
        figures = [f"{relative_gap(cost, optimum):z.2%}" for cost in costs]
    interval = f" ({figures[1]} to {figures[2]})" if trap.episode_interval else ""
    return f"{subject} is {figures[0]}{interval}"


def _range_in_words(low: float, high: float) -> str:
    if math.isinf(high):
        return f"at least {_rounded(low)}"
    return _rounded(low) if high <= 1.01 * low else f"{_rounded(low)} to {_rounded(high)}"


def _rounded(time: float) -> str:
    text = f"{time:.3g}"
    return f"{float(text):,.0f}" if 1000 <= float(text) < 1e12 else text
