"""ChoiceData: what was offered, and how often each option was chosen."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, TypeGuard, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import (
    ARRAY_EQ,
    Bools,
    Floats,
    Ints,
    StaysFrozen,
    boolean_matrix,
    distinct_rows,
    finite_array,
    frozen,
    with_outside,
)
from dfchoice.core.errors import InputError, message_of
from dfchoice.core.labels import Catalogue, Label, amount_text

if TYPE_CHECKING:
    from dfchoice.data.account import Account

_Data = TypeVar("_Data")


@attrs.frozen(init=False, repr=False, unsafe_hash=False, slots=False)
class ChoiceData(StaysFrozen):
    """What was offered, and how often each option was chosen.

    Equal assortments are merged, in the order in which they first come. Those without a choice
    are left out. ``len(data)`` counts the assortments. ``data[rows]`` takes some of them, by a
    position, a slice, a list of positions or a mask.

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    offered
        M x N booleans, with a row for each assortment.
    counts
        M x (N + 1). Column 0 counts no purchase, and the others follow ``products``. Counts
        need not be whole, so shares will do.

    Raises
    ------
    InputError
        If a count is negative, a product is chosen where it is not offered, or nothing is
        chosen at all.

    Examples
    --------
    >>> import dfchoice as dc
    >>> dc.ChoiceData(["cola", "tea"], [[1, 1], [0, 1]], [[5, 12, 3], [9, 0, 11]])
    ChoiceData(2 products, 2 assortments, 40 choices)
    """

    products: tuple[Label, ...]
    offered: Bools = attrs.field(eq=ARRAY_EQ)
    counts: Floats = attrs.field(eq=ARRAY_EQ)

    def __init__(self, products: Iterable[Label], offered: ArrayLike, counts: ArrayLike) -> None:
        labels = Catalogue(products).products
        if not labels:
            raise InputError("the data has no products")
        matrix = boolean_matrix(offered, len(labels))
        table = checked_counts(labels, matrix, counts)
        used = table.any(axis=1)
        if not used.any():
            raise InputError("the data records no choices")
        matrix = matrix[used]
        table = table[used]
        first, group = distinct_rows(matrix)
        merged = np.zeros((len(first), table.shape[1]))
        with np.errstate(over="ignore"):
            np.add.at(merged, group, table)
            if not np.isfinite(merged.sum()):
                raise InputError("the counts are too large to add up")
        self.__attrs_init__(labels, frozen(matrix[first]), frozen(merged))

    @classmethod
    def from_arrays(
        cls, offered: ArrayLike, counts: ArrayLike, products: Iterable[Label] | None = None
    ) -> Self:
        """Build data from arrays, with or without labels.

        Parameters
        ----------
        offered
            M x N booleans.
        counts
            M x (N + 1), with no purchase in column 0.
        products
            The labels. By default they are 1 to N.

        Returns
        -------
        ChoiceData

        Raises
        ------
        InputError
            As the constructor does.
        """
        if products is None:
            products = range(1, boolean_matrix(offered).shape[1] + 1)
        return cls(products, offered, counts)

    @property
    def account(self) -> "Account | None":
        """What the reader took from its table, or None if the data was not read from one."""
        return vars(self).get("_account")

    @property
    def shares(self) -> Floats:
        """The counts, with each row scaled to sum to 1."""
        return np.asarray(self.counts / self.counts.sum(axis=1, keepdims=True))

    def __len__(self) -> int:
        return len(self.offered)

    def __getitem__(self, rows: int | slice | Sequence[int] | Ints | Bools) -> Self:
        picked = picked_rows(rows, len(self), "choices are indexed by the positions of assortments")
        return attrs.evolve(self, offered=self.offered[picked], counts=self.counts[picked])

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return (
            f"ChoiceData({len(self.products)} products, {len(self.offered)} assortments, "
            f"{amount_text(self.counts.sum())} choices)"
        )


class InferredChoices(ChoiceData):
    """Choices whose no-purchases were inferred from a till log, and not counted.

    Their error is common to similar assortments, so holding assortments out cannot reveal it.
    """


def checked_counts(products: Sequence[Label], offered: Bools, counts: ArrayLike) -> Floats:
    """Check how often each option was chosen in each row of ``offered``."""
    table = finite_array(counts, "counts", (len(offered), len(products) + 1))
    for wrong, why in (
        (table < 0, "has a negative count"),
        ((table > 0) & ~with_outside(offered), "is chosen but not offered"),
    ):
        if wrong.any():
            row, option = np.argwhere(wrong)[0]
            name = repr(products[option - 1]) if option else "no purchase"
            raise InputError(f"counts, row {row}: {name} {why}")
    return table


def picked_rows(rows: int | slice | Sequence[int] | Ints | Bools, length: int, rule: str) -> Ints:
    """The positions that an index picks. ``rule`` begins the error for a wrong kind of index."""
    index = rows if isinstance(rows, slice) else np.asarray(rows)
    if isinstance(index, np.ndarray) and not index.size:
        index = slice(0)
    if isinstance(index, np.ndarray) and (index.dtype.kind not in "biu" or index.ndim > 1):
        raise InputError(f"{rule}; got {rows!r}")
    return np.ravel(np.arange(length)[index])


def with_account(data: _Data, account: "Account") -> _Data:
    """Attach the read report to data that has just been read. It plays no part in equality."""
    vars(data)["_account"] = account
    return data


def as_data(data: object) -> ChoiceData:
    """Check an argument that must be ChoiceData."""
    if not isinstance(data, ChoiceData):
        advice = ", whose pooled() gives that" if is_cases(data) else ""
        raise InputError(
            f"data must be ChoiceData, as read_choices returns; got {type(data).__name__}{advice}"
        )
    return data


def is_cases(data: object) -> TypeGuard[Any]:
    """Whether the data is Cases. Programs that never make any need not load their module."""
    module = sys.modules.get("dfchoice.data.cases")
    return module is not None and isinstance(data, module.Cases)


def are_counts(data: ChoiceData) -> bool:
    """Whether the data counts single choices, so that its sampling error is known."""
    return bool((data.counts == np.round(data.counts)).all())


class _Frame(Protocol):
    """A pandas, polars or pyarrow frame."""

    @property
    def columns(self) -> Any: ...

    @property
    def shape(self) -> Any: ...


Choices: TypeAlias = ChoiceData | _Frame


def as_choices(data: Any, others: str = "or a frame of choices") -> ChoiceData:
    """Check an argument that must be choices, and read it if it is a frame."""
    if isinstance(data, ChoiceData) or is_cases(data):
        return as_data(data)
    expected = f"data must be ChoiceData, as read_choices returns, {others}"
    refusal = f"{expected}; got {type(data).__name__}"
    if not hasattr(data, "columns"):
        raise InputError(refusal)
    from dfchoice.io.choices import read_choices

    try:
        return read_choices(data)
    except InputError as error:
        raise InputError(f"{refusal}, of which read_choices says: " + message_of(error)) from error
