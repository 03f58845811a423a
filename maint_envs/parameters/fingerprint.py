"""A digest of a model's parameters, by which models are compared and hashed."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy import sparse

from maint_envs.parameters.durations import Duration
from maint_envs.types import Parameters


def fingerprint_of(model_class: type, parameters: Parameters) -> str:
    digest = hashlib.sha256(f"{model_class.__module__}.{model_class.__qualname__}".encode())
    for piece in _as_bytes(parameters):
        digest.update(piece)
    return digest.hexdigest()


def _as_bytes(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, dict):
        value = list(value.items())
    if sparse.issparse(value):
        value = (value.shape, value.indptr.astype(np.int64), value.indices.astype(np.int64), value.data)
    if isinstance(value, Duration):
        yield repr(value.identity).encode() + b";"
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _as_bytes(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.shape}{value.dtype}".encode() + value.tobytes()
    else:
        yield repr(value).encode() + b";"
