"""`evaluate`: the way from any model to the most precise method that scores a policy on it."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.family import family_of, model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.policies import Actor
from maint_envs.core.score import GapExplanation, Score, relative_gap
from maint_envs.core.solution import Objective, Solution
from maint_envs.core.types import PolicyLike
from maint_envs.envs.wrappers import names_of
from maint_envs.errors import NotConvergedError, TooLargeError, require_count, unknown
from maint_envs.evaluation.actors import FunctionActor, actor_for
from maint_envs.evaluation.fixed_maps import RandomGenerators
from maint_envs.evaluation.simulation import SimulationRequest, simulate
from maint_envs.evaluation.traps import checked_on_its_chain, trap_behind, with_time_that_it_holds, with_trap
from maint_envs.solving import optimum

# A policy's cost set against the optimum.


NEAR_ZERO = "the optimum cannot be told from 0, and a gap divides by it; compare the costs"


def with_gap(score: Score, best: Solution) -> Score:
    notes = [*score.notes, *best.notes]
    if not best.exact and score.interval[1] < best.cost - 1e-4 * abs(best.cost):
        notes.append(f"it does better than the solution's own policy; the optimum is at least {best.lower:.7g}")
    if not best.exact and best.lower <= 0 <= best.upper and best.lower < best.upper:
        notes.append(NEAR_ZERO)

    costs = score.interval
    optima = (best.lower, best.upper)
    if best.exact and best.cost == 0:  # rounding error must not pass for an infinite gap
        optima = (0.0, 0.0)
        if score.method == "exact":
            costs = (score.cost, score.cost)
    gap = relative_gap(score.cost, best.cost)
    gap_interval = _gap_range((*costs, score.cost), (*optima, best.cost))
    return replace(score, optimum=best.cost, gap=gap, gap_interval=gap_interval, notes=tuple(notes))


def behind_hiding_wrappers(score: Score, names: str) -> Score:
    """Start the gap at 0, since the best policy behind them costs between the optimum and what this one does."""
    if score.gap_interval is None:
        return score
    low, high = score.gap_interval
    note = f"{names} may hide part of the state or limit the actions, so the optimum is only a lower bound"
    return replace(score, gap_interval=(min(low, 0.0), high), notes=(*score.notes, note))


def without_gap(score: Score, error: TooLargeError | NotConvergedError) -> Score:
    """Return the score on a model that was not solved. Any bounds that were proven on the way still bound the gap."""
    score = replace(score, notes=(*score.notes, f"no gap: {error}"))
    if isinstance(error, NotConvergedError) and math.isfinite(error.upper - error.lower):
        return replace(score, gap_interval=_gap_range(score.interval, (error.lower, error.upper)))
    return score


def _gap_range(costs: tuple[float, ...], optima: tuple[float, ...]) -> tuple[float, float]:
    if min(optima) < 0 < max(optima):  # the gap divides by the optimum
        optima = (*optima, 0.0)
    corners = [relative_gap(cost, optimum) for cost in costs for optimum in optima]
    return float(np.nanmin(corners)), float(np.nanmax(corners))


# The score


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
            points or to 2% of itself, but one under 10% at least to 0.1 points. It seldom takes over a million steps.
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
    """Return the score by the family's own method, or why that failed.

    None where the policy is to be simulated anyway.
    """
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
    outcome: Score | Failure | None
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


def _require_method(outcome: Score | Failure | None, method: str, model: Model) -> None:
    if outcome is None:
        raise ValueError(f'method must be "simulation" for this policy on {model.name}, not {method!r}')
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
    return replace(simulated, cost=cost, interval=(low, high), samples=None, notes=(note, *simulated.notes))


def policy_cost(model: Model, policy: PolicyLike, method: str | None = None, steps: int | None = None) -> float:
    """Return the cost alone, for tuning a rule, without solving the model."""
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


# `explain_gap`: where a gap comes from, for the models whose family can say.


def explain_gap(env: EnvLike, policy: PolicyLike, *, deterministic: bool = True) -> GapExplanation:
    """Split a policy's excess long-run cost over the states in which it is lost.

    With the relative values h and the Q-values of the optimal policy, the excess is the sum over states and actions of
    visit rate * (Q(s, a) - h(s)).

    Args:
        env: an environment, an id, a model file or a model, with finitely many states and actions.
        policy: as for `evaluate`, but without memory or draws of its own.
        deterministic: True, the default, lets an agent take its best action, and False draw from its distribution.

    Returns:
        The `excess` cost per unit of time, the `gap`, the part of the excess in each state as `by_state`, and the
        costliest `mistakes` in words.

    Raises:
        ValueError: if the model is not finite or has no long-run cost, or the policy or a wrapper has memory.
        NotConvergedError: if a large model is too stiff for the policy's visits to be found.

    Example:
        >>> import maint_envs as me
        >>> never_early = me.heuristics("MachineReplacement")["run to failure"]
        >>> explained = me.explain_gap("MachineReplacement", never_early)
        >>> print(round(explained.excess), "is lost in state", explained.by_state.argmax())
        256 is lost in state 2
    """
    model = resolve(env)
    generators = RandomGenerators(policy)
    with generators.seeded(0):
        actor = actor_for(model, policy, env, deterministic)
        actor.probe(generators)
        if actor.needs_simulation:
            raise ValueError("policy must depend on the observation alone; this one, or a wrapper, has memory or draws")
        found = _from_family(actor)
    if found is None:
        raise ValueError(
            f"env must have finitely many states and actions and a long-run cost, unlike this {model.name}"
        )
    for note in actor.notes:
        warnings.warn(note, stacklevel=2)
    return found


def explanation(actor: Actor) -> GapExplanation | None:
    """Return the explanation to show beside a score, or None, since the score is worth having without it."""
    try:
        return _from_family(actor)
    except NotConvergedError:
        return None


def _from_family(actor: Actor) -> GapExplanation | None:
    explain = family_of(actor.model).explain
    return explain(actor.model, actor, optimum(actor.model)) if explain else None
