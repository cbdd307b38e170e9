"""How far apart products are in one attribute: 0 if they are the same, and 1 if they are unlike.

- Texts are levels, such as brands. Two are the same or unlike.
- Numbers are at the distance 1 - exp(-gap / standard deviation). If all are above 0, as sizes are,
  their logarithms are compared.
- Tuples are sets of words, at the distance 1 - shared words / sqrt(words x words).
- Values of two of those kinds are unlike.
- None is unknown. It is as far from a product as the known values are on average.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError

Value: TypeAlias = str | float | tuple[str, ...] | None


def checked_values(values: Iterable[object], name: str, size: int) -> tuple[Value, ...]:
    """Check an attribute's values, of which each product has one."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"the attribute {name!r} must be a list, with a value for each product")
    checked = tuple(_checked(value, name) for value in values)
    if len(checked) != size:
        raise InputError(f"the attribute {name!r} has {len(checked)} values for {size} products")
    return checked


def _checked(value: object, name: str) -> Value:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, int | float) and abs(value) < 1e100:
        return float(value)
    if isinstance(value, list | tuple) and all(isinstance(word, str) for word in value):
        return tuple(sorted(set(value))) or None
    raise InputError(
        f"the attribute {name!r} holds {value!r}; a value must be a text, a finite number, a list "
        "of words or None"
    )


def distances_between(values: Sequence[Value]) -> Floats:
    """N x N, symmetric, and 0 on the diagonal."""
    likeness = np.zeros((len(values), len(values)))
    for kind, compare in ((str, _of_levels), (float, _of_numbers), (tuple, _of_words)):
        if own := [k for k, value in enumerate(values) if isinstance(value, kind)]:
            likeness[np.ix_(own, own)] = compare([values[k] for k in own])  # type: ignore[misc]
    unknown = np.array([value is None for value in values], dtype=np.bool_)
    if unknown.all():
        return likeness
    likeness[unknown] = likeness[~unknown].mean(axis=0)
    likeness[:, unknown] = likeness[:, ~unknown].mean(axis=1, keepdims=True)
    np.fill_diagonal(likeness, 1)
    return 1 - likeness


def _of_levels(levels: Sequence[str]) -> Floats:
    numbers = {level: number for number, level in enumerate(levels)}
    codes = np.array([numbers[level] for level in levels])
    return np.asarray(1.0 * (codes[:, None] == codes))


def _of_numbers(numbers: Sequence[float]) -> Floats:
    places = np.log(numbers) if min(numbers) > 0 else np.array(numbers)
    return np.asarray(np.exp(-np.abs(places[:, None] - places) / (places.std() or 1)))


def _of_words(sets: Sequence[tuple[str, ...]]) -> Floats:
    vocabulary = sorted({word for words in sets for word in words})
    position = {word: column for column, word in enumerate(vocabulary)}
    vectors = np.zeros((len(sets), len(vocabulary)))
    for vector, words in zip(vectors, sets, strict=True):
        vector[[position[word] for word in words]] = len(words) ** -0.5
    return np.asarray(np.minimum(vectors @ vectors.T, 1))
