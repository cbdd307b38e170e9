"""Array types, and the few array idioms that several layers need."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfchoice.core.errors import InputError

Floats: TypeAlias = NDArray[np.floating[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]

ARRAY_EQ = attrs.cmp_using(eq=np.array_equal)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array that nobody else holds read-only."""
    array.flags.writeable = False
    return array


class StaysFrozen:
    """A base for classes whose arrays are read-only. Pickling and deep copies would undo that."""

    __slots__ = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            for each in value.values() if isinstance(value, dict) else (value,):
                if isinstance(each, np.ndarray):
                    frozen(each)
            object.__setattr__(self, name, value)


def finite_array(
    values: ArrayLike, name: str, shape: tuple[int | None, ...], labels: Sequence[object] = ()
) -> Floats:
    """Copy values into a read-only float array. None in shape allows any length.

    ``labels`` name the positions of the first axis in an error.
    """
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.ndim != len(shape) or any(
        want not in (None, got) for want, got in zip(shape, array.shape, strict=True)
    ):
        expected = " x ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {array.shape}; expected {expected}")
    bad = ~np.isfinite(array)
    if bad.any():
        where = np.argwhere(bad)[0].tolist()
        place = f"{name}{where}" + (f", for {labels[where[0]]!r}," if labels else "")
        raise InputError(f"{place} is {array[tuple(where)]}; it must be a finite number")
    return frozen(array)


def distribution(values: ArrayLike, size: int, name: str = "weights") -> Floats:
    """Check that values are size probabilities. A rounding error in their sum is removed."""
    weights = finite_array(values, name, (size,))
    if (weights < 0).any():
        raise InputError(f"{name} must not be negative; got {weights.min()}")
    with np.errstate(over="ignore"):
        total = float(weights.sum())
    if abs(total - 1) > 1e-6:
        raise InputError(f"{name} must sum to 1; they sum to {total:.9g}")
    # Dividing only when needed keeps the bits of a model that is saved and loaded.
    return weights if abs(total - 1) < 1e-12 else frozen(weights / total)


def boolean_matrix(values: ArrayLike, n_products: int | None = None) -> Bools:
    """Check an M x N matrix that says which products each assortment offers."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("offered must be a matrix; its rows differ in length") from None
    if array.ndim != 2 or n_products not in (None, array.shape[1]):
        raise InputError(
            f"offered has shape {array.shape}; expected one row per assortment "
            f"and {n_products or 'N'} columns, one per product"
        )
    if array.dtype != np.bool_ and not ((array == 0) | (array == 1)).all():
        raise InputError("offered must hold only True and False; give labels as lists instead")
    return array.astype(np.bool_, copy=False)


def with_outside(offered: Bools) -> Bools:
    """Put the no-purchase option, which is always there, in front as column 0."""
    return np.concatenate([np.ones((len(offered), 1), dtype=np.bool_), offered], axis=1)


def subsets(numbers: Ints, n_products: int) -> Bools:
    """The assortments whose bit p offers product p."""
    return ((numbers[:, None] >> np.arange(n_products)) & 1).astype(np.bool_)


def all_subsets(n_products: int) -> Bools:
    """Every assortment, in the order of `subsets`."""
    return subsets(np.arange(1 << n_products), n_products)


def distinct_rows(rows: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first index of each distinct row, in order of appearance, and each row's group."""
    if rows.size == 0:
        return np.arange(min(len(rows), 1)), np.zeros(len(rows), dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(rows, axis=1) if rows.dtype == np.bool_ else rows)
    keys = packed.view(f"V{packed.shape[1] * packed.itemsize}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return first[order], rank[group]


def blocks(length: int, width: int, budget: int = 1 << 20) -> Iterator[slice]:
    """Cut rows of the given width into slices of about budget elements."""
    step = max(1, budget // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges [start, start + length), one after another."""
    shifts = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return np.asarray(shifts + np.arange(len(shifts)))


def sum_by(groups: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values in each of size groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def sums_of_others(rows: Floats) -> Floats:
    """For each row, the sum of all other rows. Subtracting would lose those beside a large row."""
    sums = np.zeros(rows.shape)
    np.cumsum(rows[:-1], axis=0, out=sums[1:])
    sums[:-1] += np.cumsum(rows[:0:-1], axis=0)[::-1]
    return sums


def stable_order(keys: Ints) -> Ints:
    """The positions that sort keys of at least 0. Equal keys keep their order."""
    is_small = keys.max(initial=0) < 2**16  # NumPy sorts 16-bit keys in linear time
    return np.argsort(keys.astype(np.uint16) if is_small else keys, kind="stable")


def group_keys(keys: NDArray[np.integer[Any]]) -> tuple[Ints, Ints]:
    """The index of one example of each distinct key, and each key's number among those.

    This hashes where ``numpy.unique`` sorts, which is several times faster if keys repeat.
    """
    bits = min(max(len(keys).bit_length(), 4), 18)
    # Multiplying by 2^64 over the golden ratio spreads any keys over the high bits.
    slots = (keys.astype(np.uint64, copy=False) * _GOLDEN >> np.uint64(64 - bits)).view(np.int64)
    holders = np.full(1 << bits, -1, dtype=np.intp)
    holders[slots] = np.arange(len(keys))
    taken = np.flatnonzero(holders >= 0)
    examples = holders[taken]
    holders[taken] = np.arange(len(taken))
    numbers = holders.take(slots)
    # Keys that lost their slot to another key are sorted after all.
    if len(lost := np.flatnonzero(keys[examples].take(numbers) != keys)):
        _, first, rest = np.unique(keys[lost], return_index=True, return_inverse=True)
        numbers[lost] = len(examples) + rest
        examples = np.append(examples, lost[first])
    return examples, numbers
