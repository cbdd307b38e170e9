"""The values that a model file may hold, checked the same way going in and coming out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError

MAX_NESTING = 32
_TYPES = {"float64": "<f8", "int32": "<i4", "int64": "<i8"}


def plain(value: object, level: int = 0) -> Any:
    """A JSON-like copy with sorted keys, so that equal values give equal bytes."""
    if level > MAX_NESTING:
        raise InputError(f"values nest deeper than the limit of {MAX_NESTING} levels")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            raise InputError("the keys of a map must be strings")
        return {str(key): plain(value[key], level + 1) for key in sorted(value)}
    if isinstance(value, list) or type(value) is tuple:
        return [plain(item, level + 1) for item in value]
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return value
    raise InputError(f"a value of type {type(value).__name__} cannot be stored")


def pack_field(value: object) -> Any:
    """One payload field. An array becomes a map of its type, shape and little-endian bytes."""
    if isinstance(value, Mapping):
        raise InputError("a payload field cannot be a map, as maps stand for arrays there")
    if not isinstance(value, np.ndarray):
        return plain(value)
    if value.dtype.name not in _TYPES:
        raise InputError(f"an array must be one of {', '.join(_TYPES)}; got {value.dtype}")
    data = (value + 0).astype(_TYPES[value.dtype.name]).tobytes()  # + 0 turns -0.0 into 0.0
    return {"data": data, "dtype": value.dtype.name, "shape": list(value.shape)}


def unpack_field(name: str, value: object) -> Any:
    """The inverse of pack_field. An array's claimed shape is checked before anything is made."""
    if not isinstance(value, dict):
        return plain(value)
    data = value.get("data")
    dtype = value.get("dtype")
    shape = value.get("shape")
    if not (
        isinstance(data, bytes)
        and isinstance(dtype, str)
        and dtype in _TYPES
        and isinstance(shape, list)
        and len(shape) <= 8
        and all(type(size) is int and 0 <= size < 2**31 for size in shape)
    ):
        raise InputError(f"{name!r} is not a valid array")
    if math.prod(shape) * np.dtype(dtype).itemsize != len(data):
        raise InputError(f"{name!r} claims shape {shape} but holds {len(data)} bytes")
    return np.frombuffer(data, dtype=_TYPES[dtype]).astype(dtype, copy=False).reshape(shape)


def integers_in(payload: Mapping[str, Any], name: str) -> Ints:
    array = payload[name]
    if not isinstance(array, np.ndarray) or array.dtype != np.int32 or array.ndim != 1:
        raise InputError(f"{name} must be a one-dimensional int32 array")
    return array


def list_in(payload: Mapping[str, Any], name: str) -> list[Any]:
    if not isinstance(values := payload[name], list):
        raise InputError(f"{name} must be a list")
    return values


def with_nils(amounts: Floats) -> list[float | None]:
    """The format's numbers are finite, so an unknown amount is nil."""
    return [None if math.isnan(amount) else amount for amount in amounts.tolist()]


def with_nans(payload: Mapping[str, Any], name: str) -> Floats:
    amounts = list_in(payload, name)
    return np.array([math.nan if amount is None else number(amount, name) for amount in amounts])


def flag_in(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false")
    return value
