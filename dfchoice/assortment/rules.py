"""The rules that an assortment must obey."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, as_label, as_labels


class Row(NamedTuple):
    """lower <= coefficients @ offered <= upper."""

    coefficients: Floats
    lower: float = -math.inf
    upper: float = math.inf


class Rule:
    """Base of everything that ``optimize`` takes in ``constraints``."""


class LinearRule(Rule, ABC):
    @abstractmethod
    def rows(self, catalogue: Catalogue) -> Iterator[Row]: ...


def _size(value: int) -> int:
    return whole(value, "the number of products")


def _limit(value: float | None) -> float | None:
    return None if value is None else number(value, "a limit")


def _capacity(value: float) -> float:
    return number(value, "limit")


def _probability(value: float) -> float:
    return number(value, "probability", 0, 1)


def _labels(value: Label | Iterable[Label]) -> tuple[Label, ...]:
    if isinstance(value, str | int | np.integer):
        return (as_label(value),)
    labels = as_labels(value)
    return tuple(sorted(labels, key=str)) if isinstance(value, set | frozenset) else labels


def _amounts(value: Mapping[Any, float]) -> dict[Label, float]:
    if not hasattr(value, "items"):
        raise InputError(f"expected a mapping from labels to numbers; got {value!r}")
    return {as_label(label): number(x, f"the value for {label!r}") for label, x in value.items()}


def spread(catalogue: Catalogue, amounts: Mapping[Label, float]) -> Floats:
    """The amounts by position, with zero for products not named."""
    vector = np.zeros(len(catalogue))
    np.add.at(vector, catalogue.positions(amounts), list(amounts.values()))
    return vector


def _ones(catalogue: Catalogue, products: Iterable[Label]) -> Floats:
    return catalogue.mask(products).astype(np.float64)


@attrs.frozen
class _Size(LinearRule):
    size: int = attrs.field(converter=_size)


@attrs.frozen
class MaxSize(_Size):
    """Offer at most ``size`` products."""

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(np.ones(len(catalogue)), upper=self.size)


@attrs.frozen
class MinSize(_Size):
    """Offer at least ``size`` products."""

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(np.ones(len(catalogue)), lower=self.size)


@attrs.frozen
class ExactSize(_Size):
    """Offer exactly ``size`` products."""

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(np.ones(len(catalogue)), self.size, self.size)


@attrs.frozen
class _Named(LinearRule):
    products: tuple[Label, ...] = attrs.field(converter=_labels)


@attrs.frozen
class MustOffer(_Named):
    """Offer all of ``products``: one label, or several."""

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        ones = _ones(catalogue, self.products)
        yield Row(ones, lower=float(ones.sum()))


@attrs.frozen
class MustNotOffer(_Named):
    """Offer none of ``products``: one label, or several."""

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(_ones(catalogue, self.products), upper=0)


@attrs.frozen
class NeverTogether(_Named):
    """Offer at most one of ``products``."""

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(_ones(catalogue, self.products), upper=1)


@attrs.frozen(kw_only=True)
class _Bounded(LinearRule):
    at_least: float | None = attrs.field(default=None, converter=_limit)
    at_most: float | None = attrs.field(default=None, converter=_limit)

    def __attrs_post_init__(self) -> None:
        if self.at_least is None and self.at_most is None:
            raise InputError(f"{type(self).__name__} needs at_least, at_most or both")

    def _row(self, coefficients: Floats) -> Row:
        lower = -math.inf if self.at_least is None else self.at_least
        return Row(coefficients, lower, math.inf if self.at_most is None else self.at_most)


@attrs.frozen
class GroupLimit(_Bounded):
    """Offer ``at_least`` and ``at_most`` so many of ``products``, such as one brand's."""

    products: tuple[Label, ...] = attrs.field(converter=_labels)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield self._row(_ones(catalogue, self.products))


@attrs.frozen
class Linear(_Bounded):
    """Hold the sum of the offered products' ``coefficients`` to ``at_least`` and ``at_most``."""

    coefficients: dict[Label, float] = attrs.field(converter=_amounts, hash=False)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield self._row(spread(catalogue, self.coefficients))


@attrs.frozen
class Capacity(LinearRule):
    """Keep the offered products' ``sizes`` (shelf space, budget) within ``limit``.

    Products that are not named take no room.
    """

    sizes: dict[Label, float] = attrs.field(converter=_amounts, hash=False)
    limit: float = attrs.field(converter=_capacity)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(spread(catalogue, self.sizes), upper=self.limit)


@attrs.frozen
class Requires(LinearRule):
    """Offer ``product`` only together with all of ``required``: one label, or several."""

    product: Label = attrs.field(converter=as_label)
    required: tuple[Label, ...] = attrs.field(converter=_labels)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        for label in self.required:
            yield Row(_ones(catalogue, [self.product]) - _ones(catalogue, [label]), upper=0)


@attrs.frozen
class MaxChanges(LinearRule):
    """Add or drop at most ``changes`` products in all, starting from ``current``."""

    current: tuple[Label, ...] = attrs.field(converter=_labels)
    changes: int = attrs.field(converter=_size)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        today = _ones(catalogue, self.current)
        yield Row(1 - 2 * today, upper=self.changes - float(today.sum()))


def _costs(value: float | Mapping[Any, float]) -> float | dict[Label, float]:
    return _amounts(cast(Any, value)) if hasattr(value, "items") else number(value, "costs")


@attrs.frozen
class FixedCost(Rule):
    """Charge for each offered product: one number for all, or a mapping by label.

    Like revenue, costs are per arriving customer.
    """

    costs: float | dict[Label, float] = attrs.field(converter=_costs, hash=False)


@attrs.frozen
class MinPurchaseProbability(Rule):
    """Let a customer buy something with at least this ``probability``."""

    probability: float = attrs.field(converter=_probability)
