"""Cases: single choices, each with its prices, its features and its customer."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfchoice.core.arrays import (
    Bools,
    Floats,
    Ints,
    StaysFrozen,
    boolean_matrix,
    distinct_rows,
    frozen,
)
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, as_label, counted, listing, spelling
from dfchoice.data.choices import ChoiceData, checked_counts, picked_rows

if TYPE_CHECKING:
    from dfchoice.data.account import Account

# Numbers with NaN for a blank, or texts (as objects) with "" for a blank.
Values: TypeAlias = NDArray[Any]

_LARGEST = 1e100  # of a value, so that squares and sums of values stay finite


@attrs.frozen(init=False, repr=False, eq=False, slots=False)
class Cases(StaysFrozen):
    """Choices with prices, features or returning customers. ``read_choices`` returns these.

    A *case* is one occasion on which a customer chose. Cases keep their order, so that a customer's
    earlier cases are those further up. ``len(cases)`` counts them. ``cases[rows]`` takes some, by a
    position, a slice, a list of positions or a mask.

    Parameters
    ----------
    products
        The N labels: distinct strings or integers.
    offered
        T x N booleans, with a row for each case.
    counts
        T x (N + 1), with no purchase in column 0. A case has a 1 at its choice, or else the number
        of times that each option was chosen. A row of zeros is a case whose choice is not known,
        and None says that of all cases.
    prices
        T x N, with NaN for a blank.
    features
        By name: T x N values for a feature of the options, or T values for a feature of the
        customer. A feature that never differs within a case becomes the customer's. Values are
        numbers, flags or texts, and NaN, None and an empty text are blanks.
    customers
        A label for each case. A case with None belongs to a customer who never returns.
    ids
        A label for each case, by which a table names it.

    Raises
    ------
    InputError
        If an array has the wrong shape, a value is infinite, or a product is chosen where it is not
        offered.

    Examples
    --------
    >>> import dfchoice as dc
    >>> cases = dc.Cases(
    ...     ["cola", "tea"],
    ...     offered=[[1, 1], [0, 1]],
    ...     counts=[[0, 1, 0], [1, 0, 0]],
    ...     prices=[[1.2, 0.9], [None, 1.1]],
    ...     features={"weather": ["hot", "cold"]},
    ...     customers=["h1", "h1"],
    ... )
    >>> cases
    Cases(2 products, 2 cases, 1 customer, with prices, 'weather')
    """

    products: tuple[Label, ...]
    offered: Bools
    counts: Floats
    prices: Floats | None
    features: Mapping[str, Values]
    customers: Values | None
    ids: Values | None

    def __init__(
        self,
        products: Iterable[Label],
        offered: ArrayLike,
        counts: ArrayLike | None = None,
        *,
        prices: ArrayLike | None = None,
        features: Mapping[str, ArrayLike] | None = None,
        customers: Iterable[Label | None] | None = None,
        ids: Iterable[Label | None] | None = None,
    ) -> None:
        labels = Catalogue(products).products
        if not labels:
            raise InputError("the data has no products")
        matrix = frozen(boolean_matrix(offered, len(labels)).copy())
        if counts is None:
            counts = np.zeros((len(matrix), len(labels) + 1))
        if not hasattr(features := {} if features is None else features, "items"):
            raise InputError("features must map names to values, such as {'income': [45, 30]}")
        self.__attrs_init__(
            labels,
            matrix,
            checked_counts(labels, matrix, counts),
            None if prices is None else _checked_prices(prices, matrix),
            {name: _checked_feature(name, values, matrix) for name, values in features.items()},
            _checked_labels(customers, "customers", len(matrix)),
            _checked_labels(ids, "ids", len(matrix)),
        )

    @property
    def account(self) -> "Account | None":
        """What the reader took from the table that these cases come from, or else None."""
        return vars(self).get("_account")

    def of_customer(self, customer: Label) -> Self:
        """One customer's cases, as a model's ``at`` takes them for its ``history``.

        Parameters
        ----------
        customer
            One of ``customers``.

        Returns
        -------
        Cases

        Raises
        ------
        InputError
            If the cases have no such customer.
        """
        if self.customers is None:
            raise InputError("these cases name no customers; read them with customer='NAME'")
        number = self._numbering[0].get(spelling(customer))
        if number is None:
            raise InputError(f"unknown customer {customer!r}; a new customer needs no history")
        return self[customer_numbers(self) == number]

    def pooled(self) -> ChoiceData:
        """The choices added up by assortment, without prices, features and customers.

        Returns
        -------
        ChoiceData

        Raises
        ------
        InputError
            If no choice is known.
        """
        return ChoiceData(self.products, self.offered, self.counts)

    @cached_property
    def _numbering(self) -> tuple[dict[object, int], Ints]:
        """The number of each customer's spelling, and each case's number."""
        known: dict[object, int] = {}
        if self.customers is None:
            return known, frozen(np.arange(len(self)))
        spelled = {label: spelling(label) for label in set(self.customers) - {None}}
        # A case without a customer has its own position for a key.
        keys = (spelled.get(label, row) for row, label in enumerate(self.customers))
        numbers = (known.setdefault(key, len(known)) for key in keys)
        return known, frozen(np.fromiter(numbers, np.intp, len(self)))

    def __len__(self) -> int:
        return len(self.offered)

    def __getitem__(self, rows: int | slice | Sequence[int] | Ints | Bools) -> Self:
        picked = picked_rows(rows, len(self), "cases are indexed by their positions")

        def some(array: Any) -> Any:
            return None if array is None else frozen(array[picked])

        # The constructor is not run again, so a feature of the options stays one.
        part = object.__new__(type(self))
        part.__attrs_init__(
            self.products,
            some(self.offered),
            some(self.counts),
            some(self.prices),
            {name: some(values) for name, values in self.features.items()},
            some(self.customers),
            some(self.ids),
        )
        vars(part).update(_account=self.account, _arguments=arguments_of(self))
        return part

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> bool:
        def arrays(cases: Cases) -> list[Any]:
            features = (cases.features[name] for name in sorted(cases.features))
            return [cases.offered, cases.counts, cases.prices, cases.customers, *features]

        return (
            isinstance(other, Cases)
            and (self.products, self.features.keys()) == (other.products, other.features.keys())
            and all(map(_are_equal, arrays(self), arrays(other)))
        )

    def __repr__(self) -> str:
        parts = [counted(len(self.products), "product"), counted(len(self), "case")]
        if self.customers is not None:
            parts.append(counted(len(self._numbering[0]), "customer"))
        if self.prices is not None:
            parts.append("with prices")
        if self.features:
            parts.append(listing(self.features))
        return f"Cases({', '.join(parts)})"


def with_products(cases: Cases, kept: Bools) -> Cases:
    """The cases without the other products. A case that chose one of those has no choice."""
    return Cases(
        itertools.compress(cases.products, kept),
        cases.offered[:, kept],
        cases.counts[:, np.append(True, kept)],
        prices=None if cases.prices is None else cases.prices[:, kept],
        features={name: x[:, kept] if x.ndim > 1 else x for name, x in cases.features.items()},
        customers=cases.customers,
    )


def with_features(cases: Cases, features: Iterable[tuple[str, Values]]) -> Cases:
    """Give their features to cases that have just been built."""
    checked = {name: _checked_feature(name, values, cases.offered) for name, values in features}
    object.__setattr__(cases, "features", checked)
    return cases


def with_arguments(cases: Cases, arguments: dict[str, Any]) -> Cases:
    """Attach the reader's arguments to cases that have just been read."""
    vars(cases)["_arguments"] = arguments
    return cases


def arguments_of(cases: Cases) -> dict[str, Any]:
    """The headings and codes by which the cases were read. A fitted model keeps them."""
    return dict(vars(cases).get("_arguments", {}))


def customer_numbers(cases: Cases) -> Ints:
    """For each case, the number of its customer. Customers count from 0 as they first come."""
    return cases._numbering[1]


def situation_numbers(cases: Cases) -> Ints:
    """A number for each case, which is equal where the offer, the prices and the features are."""
    groups = distinct_rows(cases.offered)[1]
    for values in (cases.prices, *cases.features.values()):
        if values is not None:
            if is_text(values):
                known: dict[object, int] = {}
                codes = [known.setdefault(text, len(known)) for text in values.ravel().tolist()]
                values = np.reshape(codes, values.shape)
            # All blanks become the same number, as do 0 and -0.
            groups = distinct_rows(
                np.column_stack([groups, np.nan_to_num(values, nan=np.inf) + 0.0])
            )[1]
    return groups


def is_text(values: Values) -> bool:
    return bool(values.dtype == object)


def blanks_in(values: Values) -> Bools:
    return np.asarray(values == "" if is_text(values) else np.isnan(values))


def number_text(number: float) -> str:
    """A number as a level of a text feature: 3 and not 3.0. NaN is a blank."""
    return "" if np.isnan(number) else f"{number:.15g}"


def as_values(values: object, name: str) -> Values:
    """Check and copy a feature's values. One text among them makes all of them texts."""
    array = np.asarray(values) if hasattr(values, "__array__") else np.array(values, dtype=object)
    if array.dtype.kind not in "biuf":
        cells = array.ravel().tolist()
        try:
            plain = {cell: _plain(cell, name) for cell in set(cells)}
        except TypeError:
            raise InputError(f"{name} must be an array; its rows differ in length") from None
        has_text = any(isinstance(cell, str) for cell in plain.values())
        if has_text:
            plain = {k: x if isinstance(x, str) else number_text(x) for k, x in plain.items()}
        flat = np.fromiter(map(plain.get, cells), object if has_text else np.float64, len(cells))
        array = flat.reshape(array.shape)
        if has_text:
            return array
    array = array.astype(np.float64)
    if (wrong := (array > _LARGEST) | (array < -_LARGEST)).any():
        raise InputError(f"{name} holds {array[wrong][0]:g}; it must be a finite number or a blank")
    return array


def _plain(cell: object, name: str) -> float | str:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(cell, str):
        return spelling(cell) or np.nan
    if isinstance(cell, Real | np.bool_) or type(cell).__name__ == "Decimal":
        return float(cell)  # type: ignore[arg-type]
    raise InputError(f"{name} must hold numbers, flags or texts; got {cell!r}")


def _checked_prices(prices: ArrayLike, offered: Bools) -> Floats:
    array = as_values(prices, "prices")
    if is_text(array):
        raise InputError("prices must be numbers")
    if array.shape != offered.shape:
        raise InputError(f"prices has shape {array.shape}; expected that of offered")
    array[~offered] = np.nan
    return frozen(array)


def _checked_feature(name: object, values: ArrayLike, offered: Bools) -> Values:
    if not isinstance(name, str) or not name:
        raise InputError(f"a feature's name must be a non-empty string; got {name!r}")
    array = as_values(values, f"the feature {name!r}")
    if array.shape not in (offered.shape, offered.shape[:1]):
        raise InputError(
            f"the feature {name!r} has shape {array.shape}; expected a value for each case "
            f"{offered.shape[:1]}, or for each case and product {offered.shape}"
        )
    if array.ndim == 1:
        return frozen(array)
    first, differs = value_of_each_case(array, offered)
    array[~offered] = "" if is_text(array) else np.nan
    return frozen(array if differs.any() else first)


def value_of_each_case(values: Values, offered: Bools) -> tuple[Values, Bools]:
    """Each case's value for its first offered product, and whether its other products differ."""
    first = values[np.arange(len(values)), offered.argmax(axis=1)]
    is_same = (values == first[:, None]) | (blanks_in(values) & blanks_in(first)[:, None])
    return first, (offered & ~is_same).any(axis=1)


def _checked_labels(labels: Iterable[Any] | None, name: str, length: int) -> Values | None:
    if labels is None:
        return None
    cells = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
    if len(cells) != length:
        raise InputError(f"{name} has {len(cells)} labels; expected one for each of {length} cases")

    def checked(cell: object) -> Label | None:
        if isinstance(cell, float) and cell.is_integer():  # integers beside NaN are floats
            cell = int(cell)
        if isinstance(cell, str | int | np.integer) and not isinstance(cell, bool):
            return None if cell == "" else as_label(cell)
        if cell is None or type(cell).__name__ == "NAType" or cell != cell:
            return None
        raise InputError(f"{name} must be strings, integers or None; got {cell!r}")

    return frozen(np.fromiter(map(checked, cells), object, length))


def _are_equal(one: Values | None, other: Values | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other, equal_nan=not (is_text(one) or is_text(other)))
