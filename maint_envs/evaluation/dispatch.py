"""`evaluate`: the way from any model to the most precise method that scores a policy on it."""

import math
from dataclasses import dataclass, replace

from maint_envs.catalog import resolve
from maint_envs.core.family import family_of, model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.request import Objective
from maint_envs.core.score import Score
from maint_envs.core.solution import Solution
from maint_envs.envs.wrappers.layers import names_of
from maint_envs.errors import NotConvergedError, TooLargeError, require_count, unknown
from maint_envs.evaluation.actors import FunctionActor, actor_for
from maint_envs.evaluation.gaps import behind_hiding_wrappers, with_gap, without_gap
from maint_envs.evaluation.generators import RandomGenerators
from maint_envs.evaluation.simulation import SimulationRequest, simulate
from maint_envs.evaluation.traps import checked_on_its_chain, trap_behind, with_time_that_it_holds, with_trap
from maint_envs.solving import optimum
from maint_envs.types import PolicyLike

METHODS = ("exact", "quadrature", "simulation")
STEP_NOT_GIVEN = "the policy takes `step`, which it is given only with a horizon; for a calendar, give it memory"

Failure = TooLargeError | NotConvergedError


def evaluate(
    env: EnvLike,
    policy: PolicyLike,
    method: str | None = None,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    steps: int | None = None,
    seed: int | None = 0,
    control_variate: bool = True,
) -> Score:
    """Work out what a policy costs, and how far that is from the optimum.

    Args:
        env: an environment with any wrappers, an id, a model file or a model. The policy is scored as it runs behind
            those wrappers. An agent brings its own if `env` has none.
        policy: a function from a batch of observations to a batch of actions or of action probabilities; the same as
            an array by state; or a Stable-Baselines3 model. A function that takes `action_masks` is given them. One
            with a method `reset(starting)` has memory: row k of each batch is then always the same machine, and
            `starting` marks the rows that begin anew.
        method: "exact", "quadrature" or "simulation". By default it is the most precise one that applies. A policy
            that has memory or draws at random is always simulated.
        discount: score the total cost, discounted by this factor per unit of time. By default it is the model's own
            objective, which for most is the long-run cost per unit of time.
        horizon: score the total cost of this many decisions. A function that takes `step` is then given it, from 0.
        deterministic: True, the default, lets an agent take its best action, and False draw from its distribution.
        steps: the length of a simulation, summed over its copies. By default it runs until the gap is known to 0.05
            points or to 2% of itself, and for about a million steps at most.
        seed: that of a simulation; 0 by default.
        control_variate: True, the default, uses the optimal values to take most of the noise out of a simulation. With
            False, the simulated cost is independent of the solver.

    Returns:
        The `Score`. Read its `notes`: they say whatever casts doubt on the numbers.

    Raises:
        ValueError: if the policy's answers do not fit the environment, a wrapper cannot be run, or `method` does not
            apply.
        TooLargeError, NotConvergedError: if the `method` that was asked for cannot be carried out. Without `method`,
            the policy is then simulated.

    Example:
        >>> import maint_envs as me
        >>> def maintain_when_half_worn(observations):
        ...     return (observations[:, 0] >= 0.5).astype(int)
        >>> score = me.evaluate("TimedRepairInstallation", maintain_when_half_worn)
        >>> print(score.method, f"{score.gap:.2%}")
        exact 1.39%
    """
    options = Options(
        method=method,
        discount=discount,
        horizon=horizon,
        deterministic=deterministic,
        steps=steps,
        seed=seed,
        control_variate=control_variate,
    )
    return score_policy(env, policy, options)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `evaluate`. `own_statistics` puts an agent's own normaliser before that of the environment.

    A point on a learning curve needs only the gap, and so need not look for traps.
    """

    method: str | None = None
    discount: float | None = None
    horizon: int | None = None
    deterministic: bool = True
    steps: int | None = None
    seed: int | None = 0
    control_variate: bool = True
    own_statistics: bool = False
    looks_for_traps: bool = True

    def __post_init__(self) -> None:
        if self.steps is not None:
            require_count("steps", self.steps)
        if self.method not in (None, *METHODS):
            raise ValueError(unknown("method", self.method, METHODS))


def score_policy(env: EnvLike, policy: PolicyLike, options: Options) -> Score:
    model, objective = model_and_objective(resolve(env), options.discount, options.horizon)
    generators = RandomGenerators(policy)
    with generators.seeded(options.seed):
        actor = actor_for(model, policy, env, options.deterministic, options.own_statistics)
        if actor.is_opaque and actor.takes_step and objective.horizon is None:
            actor.notes.append(STEP_NOT_GIVEN)
        outcome = _without_sampling(actor, options.method, objective, generators)
        best = _solved(model, objective)
        request = SimulationRequest(
            objective=objective,
            generators=generators,
            steps=options.steps,
            seed=options.seed,
            best=best if options.control_variate and isinstance(best, Solution) else None,
            looks_for_traps=options.looks_for_traps,
            least_cost=best.cost if isinstance(best, Solution) else 0.0,
        )
        if isinstance(outcome, Score):
            score = outcome
            trap = None
            if options.looks_for_traps and model.long_run and objective.is_own and isinstance(best, Solution):
                trap = trap_behind(score, actor, request, best)
        else:
            score, trap = simulate(actor, request)
            score = _as_fallback(score, outcome, best)
            if score.holds_for and outcome is None and isinstance(best, Solution):
                score, trap = checked_on_its_chain(score, actor, objective, best)
            score = with_time_that_it_holds(score)
        hiding = actor.hiding_wrappers(env)

    score = with_gap(score, best) if isinstance(best, Solution) else without_gap(score, best)
    if trap:
        score = with_trap(score, trap)
    if hiding:
        score = behind_hiding_wrappers(score, names_of(hiding))
    return replace(score, notes=(*actor.notes, *score.notes))


def _solved(model: Model, objective: Objective) -> Solution | Failure:
    try:
        return optimum(model, objective)
    except (TooLargeError, NotConvergedError) as error:
        return error


def _without_sampling(
    actor: FunctionActor, method: str | None, objective: Objective, generators: RandomGenerators
) -> Score | Failure | None:
    """The score by the family's own method, or why that failed. None where the policy is to be simulated anyway."""
    if method == "simulation":
        return None
    actor.probe(generators, may_change_itself=method is not None)
    score_with = family_of(actor.model).score
    if actor.needs_simulation or score_with is None:
        if method is not None:
            cause = f"for {actor.model.name}"
            if actor.needs_simulation:
                cause = "for a policy or wrappers with memory, random draws or masks of their own"
            raise ValueError(f'method must be "simulation" {cause}, not {method!r}')
        return None

    before = generators.state() if actor.is_opaque else None
    outcome: Score | Failure
    try:
        outcome = score_with(actor.model, actor, objective)
    except (TooLargeError, NotConvergedError) as error:
        outcome = error
    if before is not None and generators.state() != before:  # it draws, but only in states that the probe left out
        actor.mark_as_random()
        return _without_sampling(actor, method, objective, generators)
    if method is not None:
        _require_method(outcome, method, actor.model)
    return outcome


def _require_method(outcome: Score | Failure, method: str, model: Model) -> None:
    if isinstance(outcome, NotConvergedError):
        raise NotConvergedError(f"{outcome}; leave out method, to simulate", outcome.lower, outcome.upper)
    if isinstance(outcome, TooLargeError):
        raise TooLargeError(f"{outcome}; leave out method, to simulate")
    if method == "exact" and outcome.method == "bounds":
        raise NotConvergedError(f"{outcome.notes[0]}; leave out method to get these bounds", *outcome.interval)
    if method == "exact" and outcome.method != method:
        raise ValueError(f'method: {model.name} is scored by "quadrature" or "simulation", not "exact"')


def _as_fallback(simulated: Score, failure: Failure | None, best: Solution | Failure) -> Score:
    """Says that a simulation took the place of a better method, and keeps whatever bounds that one had proven."""
    is_solved_exactly = isinstance(best, Solution) and best.exact
    if failure is None or (isinstance(failure, TooLargeError) and not is_solved_exactly):
        return simulated  # on a model of this size, simulation is the usual method

    note = f"it is simulated, since the cost could not be worked out: {failure}"
    if isinstance(failure, TooLargeError) or not math.isfinite(failure.upper - failure.lower):
        return replace(simulated, notes=(note, *simulated.notes))

    low = max(simulated.interval[0], failure.lower)
    high = min(simulated.interval[1], failure.upper)
    if simulated.notes or low > high:  # a simulation that is in doubt cannot narrow a proof
        low = failure.lower
        high = failure.upper
    note += f". It is proven to lie in [{failure.lower:.7g}, {failure.upper:.7g}]"
    cost = min(max(simulated.cost, low), high)
    return replace(simulated, cost=cost, interval=(low, high), notes=(note, *simulated.notes))


def policy_cost(model: Model, policy: PolicyLike, method: str | None = None, steps: int | None = None) -> float:
    """The cost alone, for tuning a rule, without solving the model."""
    objective = model_and_objective(model)[1]
    generators = RandomGenerators()
    with generators.seeded(0):
        actor = actor_for(model, policy)
        outcome = _without_sampling(actor, method, objective, generators)
        if isinstance(outcome, Score):
            return outcome.cost
        request = SimulationRequest(
            objective=objective, generators=generators, steps=steps, seed=0, needs_interval=False
        )
        return simulate(actor, request)[0].cost
