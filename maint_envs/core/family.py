"""The interface through which shared code asks how a model is solved, scored, compared with heuristics and shown."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from maint_envs.core.advice import ActionCosts, Forecast, SolveLater, Today
from maint_envs.core.model import Model
from maint_envs.core.policies import Actor
from maint_envs.core.random_parameters import ParameterSampler
from maint_envs.core.sampling import Sampler
from maint_envs.core.score import GapExplanation, MarkovChain, Score
from maint_envs.core.simulation_support import ControlVariate, Extremes, extremes_of_draws
from maint_envs.core.solution import Objective, Request, Solution, own_objective_only
from maint_envs.core.types import Parameters, Policy
from maint_envs.core.views import Views
from maint_envs.errors import require_count

# What a family may tell the agents and the fitting about its models, beyond what defines the problem.


class ActionStructure(NamedTuple):
    """Says how a model's actions are made up, so that like actions can share a network's outputs.

    Attributes:
        spans: [action, k], the whole numbers that make up each Discrete action, such as lengths; 0 where one is absent.
        entries: [action, entry], all the MultiDiscrete actions that can be carried out, if there are few enough.
        limit: the most entries of a MultiDiscrete action that are carried out where they are 1.
    """

    spans: np.ndarray | None = None
    entries: np.ndarray | None = None
    limit: int | None = None


class FittedWear(NamedTuple):
    """The names of the conditions, a wear matrix and, where grades can be misread, the probabilities of readings."""

    conditions: tuple[str, ...]
    wear: np.ndarray
    readings: np.ndarray | None


def no_action_structure(model: object, most_entries: int) -> ActionStructure:
    return ActionStructure()


def as_wear_parameter(model_class: type, fitted: FittedWear, given: Parameters) -> Parameters:
    return {"condition_names": fitted.conditions, "wear": fitted.wear}


# The family


M = TypeVar("M", bound=Model)


class CostOf(Protocol):
    """The function with which `Family.rules` tunes its rules, without solving the model.

    It takes a policy and returns its cost. With `roughly=True` that comes from a short simulation, on the same random
    numbers every time.

    Example:
        >>> def best_of(candidates, cost_of: CostOf):
        ...     return min(candidates, key=lambda policy: cost_of(policy, roughly=True))
    """

    def __call__(self, policy: Policy, roughly: bool = False) -> float: ...


def _itself(model: Model) -> Model:
    return model


@dataclass(frozen=True)
class Family(Generic[M]):
    """The functions that belong to a class of models. Making one ties it to that class and to its subclasses.

    Only `model` and `solve` are needed. Every function takes the model as its first argument.

    Attributes:
        model: the class.
        solve: from a `Request` to the `Solution`.
        score: from an `Actor` without memory and an `Objective` to a `Score` without a gap. If there is none, or it
            returns None or raises TooLargeError, the policy is simulated.
        rules: from a `CostOf` to the heuristics by name. Acting at random is added to them.
        views: gives the `Views` that show the model's policies.
        explain: from an `Actor` and the `Solution` to the result of `explain_gap`, or None where that does not apply.
        control_variate: from an `Objective` and the `Solution` to the `ControlVariate` of simulations, or None.
        check_objective: raises ValueError for an `Objective` that the model does not take. By default it takes neither
            a discount nor a horizon.
        draw: from the class and a parameter sampler to a plausible model for `random_model`, or None for a draw on
            which there is next to nothing to decide.
        extremes: from the `Sampler` that a simulation steps, and the probability below which it will not meet an
            event, to the `Extremes`. By default they are the long draws of the sampler's distributions.
        action_structure: from the most MultiDiscrete actions worth listing to how the actions are made up, which the
            tuned agents use.
        fitted_parameters: from the class, fitted wear and the parameters given to the changes that put that wear into
            the model. By default they are `wear` and `condition_names`.
        finite_form: the `FiniteModel` or the table that `export_arrays` writes out. By default it is the model itself.
        most_conditions: the most working conditions that a grid of measured wear may give the model.
        work_list: from an `Objective`, the table of assets as they are `Today` and a function that solves the model to
            the `ActionCosts` of `advise`. By default there is none.
        markov_chain: from an `Actor` without memory to its `MarkovChain`, in which traps are found exactly. If there
            is none, or it raises TooLargeError, they are looked for by simulation.
        forecast: from the same table as `work_list`, a number of periods and the function that solves the model to the
            `Forecast`. By default there is none.
        special_case: the Family that serves this model in place of the present one, or None.

    Example:
        >>> import maint_envs as me
        >>> class Pump(me.RepairShop):
        ...     "A model with a solver of its own."
        >>> def solve(model, request):
        ...     return me.Solution(
        ...         model=model, cost=2.0, lower=2.0, upper=2.0, method="formula", exact=True, policy=lambda seen: seen
        ...     )
        >>> family = Family(Pump, solve)
        >>> me.solve(Pump()).method
        'formula'
    """

    model: type[M]
    solve: Callable[[M, Request], Solution]
    score: Callable[[M, Actor, Objective], Score | None] | None = None
    rules: Callable[[M, CostOf], dict[str, Policy]] | None = None
    views: Callable[[M], Views[Any]] = Views
    explain: Callable[[M, Actor, Solution], GapExplanation | None] | None = None
    control_variate: Callable[[M, Objective, Solution], ControlVariate | None] | None = None
    check_objective: Callable[[M, Objective], None] = own_objective_only
    draw: Callable[[type[M], ParameterSampler], M | None] | None = None
    _: KW_ONLY
    extremes: Callable[[M, Sampler, float], Extremes] = extremes_of_draws
    action_structure: Callable[[M, int], ActionStructure] = no_action_structure
    fitted_parameters: Callable[[type[M], FittedWear, Parameters], Parameters] = as_wear_parameter
    finite_form: Callable[[M], Any] = _itself
    most_conditions: int = 1000
    work_list: Callable[[M, Objective, Today, SolveLater], ActionCosts] | None = None
    markov_chain: Callable[[M, Actor], MarkovChain] | None = None
    forecast: Callable[[M, Today, int, SolveLater], Forecast] | None = None
    special_case: Callable[[M], "Family[M] | None"] | None = None

    def __post_init__(self) -> None:
        # On the class, and not in a table here, so that it goes along when the class is sent to another process.
        setattr(self.model, "__family__", self)  # noqa: B010


def family_of(model: M) -> Family[M]:
    family = getattr(type(model), "__family__", None)
    if family is None:
        raise TypeError(f"{model.name} has no Family, so it can be stepped but not solved or scored")
    return (family.special_case and family.special_case(model)) or family


def views_of(model: Model) -> Views[Any]:
    return family_of(model).views(model)


def model_and_objective(
    model: Model, discount: float | None = None, horizon: int | None = None
) -> tuple[Model, Objective]:
    """Return what the arguments and the model together ask for. An argument overrides the model's own parameter."""
    if model.own_horizon is not None:
        if horizon not in (None, model.own_horizon):
            require_count("horizon", horizon)
            model = model.with_objective(horizon=horizon)
        horizon = model.own_horizon
    if model.own_discount is not None:
        if discount is not None and discount != model.own_discount:
            model = model.with_objective(discount=discount)
        discount = None if model.own_discount == 1 else model.own_discount
    return model, checked_objective(model, discount, horizon)


def checked_objective(model: Model, discount: float | None = None, horizon: int | None = None) -> Objective:
    if horizon is not None:
        require_count("horizon", horizon)
    if discount is not None and not (isinstance(discount, Real) and 0 < float(discount) <= 1):
        raise ValueError(f"discount must be a number between 0 and 1, not {discount!r}")
    if discount == 1 and horizon is None:
        raise ValueError("discount must be below 1 unless there is a horizon; leave it out for the long-run cost")
    family_of(model).check_objective(model, Objective(discount, horizon))
    return Objective(None if discount == 1 else discount, horizon)
