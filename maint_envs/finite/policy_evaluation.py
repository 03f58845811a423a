"""A policy's cost with verified bounds: first in pairs of floats, and failing that in more and more digits."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from maint_envs.errors import NotConvergedError, TooLargeError
from maint_envs.finite.decimal_valuation import DecimalValuation, WorkBudget
from maint_envs.finite.float_valuation import FloatValuation
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.finite.valuation import Valuation
from maint_envs.finite.verification import verify_any_class, verify_policy
from maint_envs.numerics.bounds import VerifiedBounds

DIGITS = (60, 240, 960, 3840)
MakeValuation = Callable[[TablePolicy], Valuation]


class EvaluatedPolicy(NamedTuple):
    valuation: Valuation
    bounds: VerifiedBounds


def ways_to_value() -> Iterator[MakeValuation]:
    """Each is slower and more precise than the last. The later ones may raise TooLargeError."""
    yield FloatValuation
    budget = WorkBudget()
    for digits in DIGITS:
        yield partial(DecimalValuation, digits=digits, budget=budget)


def evaluate_policy(policy: TablePolicy) -> EvaluatedPolicy:
    """With as many digits as it takes for the bounds to close, or else with the narrowest."""
    attempts: list[EvaluatedPolicy] = []
    for make_valuation in ways_to_value():
        try:
            valuation = make_valuation(policy)
            attempt = EvaluatedPolicy(valuation, verify_policy(valuation))
        except TooLargeError:
            if not attempts:
                raise
            break
        if attempt.bounds.exact:
            return attempt
        attempts.append(attempt)
    return min(attempts, key=lambda attempt: attempt.bounds.width)


def evaluate_from_start(policy: TablePolicy) -> tuple[Valuation | None, VerifiedBounds]:
    """For where only the cost from the start is wanted. The valuation may cover fewer states, or be missing.

    A learnt policy often has a trap, which it enters so rarely that the equations of its transient states are too
    stiff. But in the long run those states only decide in which closed class it ends.
    """
    policy = policy.from_start()
    if policy.table.discounted:
        return evaluate_policy(policy)
    has_one_class = not policy.classes.labels.any()
    if has_one_class:
        return evaluate_policy(policy.in_closed_classes())

    try:
        valuation, bounds = evaluate_policy(policy)
    except NotConvergedError:
        return None, _in_any_class(policy)
    if bounds.exact:
        return valuation, bounds
    with suppress(NotConvergedError):
        in_any_class = _in_any_class(policy)
        if in_any_class.width < bounds.width:
            return None, in_any_class
    return valuation, bounds


def _in_any_class(policy: TablePolicy) -> VerifiedBounds:
    return verify_any_class(FloatValuation(policy.in_closed_classes()))
