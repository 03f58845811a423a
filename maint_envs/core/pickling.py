"""Lets cloudpickle carry the caches of `functools`, which a model's class or its helpers may have.

A class from a script, a notebook or a model's file goes to a worker by value, and so must all that it refers to.
"""

import sys
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any

import cloudpickle


def install() -> None:
    cloudpickle.Pickler.dispatch_table[cached_property] = _reduce_cached_property
    cloudpickle.Pickler.dispatch_table[type(cache(install))] = _reduce_cached_function


def _reduce_cached_property(member: cached_property[Any]) -> tuple[Any, ...]:
    """In Python 3.11 it holds a lock."""
    return cached_property, (member.func,), {"attrname": member.attrname}


def _reduce_cached_function(function: Any) -> str | tuple[Any, ...]:
    """By itself it goes by its name, which a worker can look up only in a module that it can import."""
    importable = sys.modules.keys() - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if function.__module__ in importable and "<locals>" not in function.__qualname__:
        return function.__qualname__
    return cached_function, (function.__wrapped__, function.cache_parameters())


def cached_function(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)
