"""Keeping what a function has worked out for a model, for as long as it holds."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, TypeVar

from maint_envs.core.model import Model

T = TypeVar("T")


def kept_for_models(count: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return a decorator like `lru_cache`, for a function whose first argument is a model."""

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @lru_cache(count)
        def by_key(key: Hashable, model: Model, *arguments: Hashable) -> T:
            return function(model, *arguments)

        @wraps(function)
        def kept(model: Model, *arguments: Any) -> T:
            return by_key(model.results_key, model, *arguments)

        return kept

    return decorate
