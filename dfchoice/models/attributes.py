"""Customers who replace a missing product by one like it. second_choices.py has the sums."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, finite_array, frozen
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, counted, listing, printable
from dfchoice.models.base import ChoiceModel
from dfchoice.models.distances import Value, checked_values, distances_between
from dfchoice.models.logit import logit_shares, utility_array
from dfchoice.models.second_choices import second_choices

LEAST_WALK = 1e-6
WIDEST = 30.0  # of the log likeness. Beyond it a product gets all of a transfer or none anyway.


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class AttributeModel(ChoiceModel):
    """Customers who replace a missing product by one with similar attributes, or leave.

    A customer's first choice is a logit choice among all products. If that product is missing,
    she may take another. Its chance is in proportion to its own popularity, times
    ``1 - insistence`` for each attribute in which it differs. ``fit`` makes such a model from a
    log that has attributes.

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    utilities
        One for each product. With everything offered, the model is the MNL of these utilities.
    attributes
        By name, a value for each product: a text, a number, a list of words, or None if it is
        unknown. Numbers and words may differ in part.
    insistence
        For each attribute, a number from 0 (it does not matter) to below 1.
    walk_away
        The share of a product's buyers who leave if only that product is missing, and its
        substitutes are as close as a typical product's. One number, or one for each product.
    pairs
        For some pairs of labels, the log of a further factor on their likeness.

    Raises
    ------
    InputError
        If a value is out of range, an array has the wrong shape, or a name is unknown.

    Examples
    --------
    >>> import dfchoice as dc
    >>> flavours = {"flavour": ["cola", "cola", "lemon"]}
    >>> model = dc.AttributeModel(["a", "b", "c"], [0, 0, 0], flavours, {"flavour": 0.9}, 0.3)
    >>> {label: round(share, 2) for label, share in model.probabilities(["b", "c"]).items()}
    {None: 0.32, 'b': 0.42, 'c': 0.27}
    """

    kind: ClassVar[str] = "attribute"
    products: tuple[Label, ...]
    utilities: Floats = attrs.field(eq=ARRAY_EQ)
    _attributes: dict[str, tuple[Value, ...]]
    _insistence: dict[str, float]
    walk_away: Floats = attrs.field(eq=ARRAY_EQ)
    _pairs: dict[tuple[int, int], float]  # by positions, of which the first is the lower

    def __init__(
        self,
        products: Iterable[Label],
        utilities: ArrayLike,
        attributes: Mapping[str, Iterable[Any]],
        insistence: Mapping[str, float],
        walk_away: ArrayLike,
        pairs: Mapping[Any, float] | None = None,
    ) -> None:
        catalogue = Catalogue(products)
        size = len(catalogue)
        names = _names(attributes, insistence)
        walk_rates = finite_array(
            np.full(size, walk_away) if np.isscalar(walk_away) else walk_away, "walk_away", (size,)
        )
        if ((walk_rates < LEAST_WALK) | (walk_rates > 1)).any():
            raise InputError(f"walk_away must lie between {LEAST_WALK} and 1")
        self.__attrs_init__(
            catalogue.products,
            utility_array(utilities, "utilities", (size,)),
            {name: checked_values(attributes[name], name, size) for name in names},
            {name: _checked_insistence(insistence[name], name) for name in names},
            walk_rates,
            _checked_pairs({} if pairs is None else pairs, catalogue),
        )

    @property
    def attributes(self) -> dict[str, tuple[Value, ...]]:
        """Each attribute's values, in the order of the products."""
        return dict(self._attributes)

    @property
    def insistence(self) -> dict[str, float]:
        """For each attribute, by what part a substitute's chance falls if it differs in it."""
        return dict(self._insistence)

    @property
    def pairs(self) -> dict[tuple[Label, Label], float]:
        """The pairs that are more or less alike than their attributes say, with the log factor."""
        labels = self.products
        return {(labels[i], labels[j]): value for (i, j), value in self._pairs.items()}

    @cached_property
    def _likeness(self) -> Floats:
        logs = np.zeros((len(self.products), len(self.products)))
        for (first, second), value in self._pairs.items():
            logs[first, second] = logs[second, first] = value
        for name, values in self._attributes.items():
            logs += np.log1p(-self._insistence[name]) * distances_between(values)
        return frozen(likeness_from(logs))

    def predict_array(self, offered: Bools) -> Floats:
        return predict_with(self, np.zeros(len(self.products)), offered)

    def _with_tastes(self, tastes: Floats) -> Self:
        twin = copy.copy(self)
        object.__setattr__(twin, "utilities", frozen(self.utilities + tastes))
        vars(twin)["_likeness"] = self._likeness  # where cached_property keeps its value
        return twin

    def __repr__(self) -> str:
        attributes = counted(len(self._attributes), "attribute")
        return f"AttributeModel({len(self.products)} products, {attributes})"

    def __str__(self) -> str:
        ranked = sorted(self._insistence.items(), key=lambda item: -item[1])
        lines = [f"  {value:6.1%}  {printable(name)}" for name, value in ranked]
        head, _, shares = super().__str__().partition("\n")
        return "\n".join([head, *["Its customers insist on:"] * bool(lines), *lines, shares])


def likeness_from(logs: Floats) -> Floats:
    """K from its logarithms."""
    likeness = np.exp(logs.clip(-WIDEST, WIDEST))
    np.fill_diagonal(likeness, 0)
    return np.asarray(likeness)


def likeness_of(model: AttributeModel) -> Floats:
    """N x N: K."""
    return model._likeness


def first_choices(utilities: Floats) -> tuple[Floats, Floats]:
    """Each product's share of the buyers, and the share of customers who come for any product."""
    weights = np.exp(utilities - utilities.max(axis=-1, keepdims=True, initial=-np.inf))
    buying = logit_shares(utilities, np.True_)[..., 1:].sum(axis=-1, keepdims=True)
    return weights / weights.sum(axis=-1, keepdims=True), buying


def predict_with(model: AttributeModel, tastes: Floats, offered: Bools) -> Floats:
    """Probabilities if the utilities shift by ``tastes``, which broadcast against ``offered``."""
    return probabilities_of(model.utilities + tastes, offered, model._likeness, model.walk_away)


def probabilities_of(
    utilities: Floats, offered: Bools, likeness: Floats, walk_rates: Floats
) -> Floats:
    """... x (N + 1), from the model's arrays. The utilities broadcast against ``offered``."""
    shares, buying = first_choices(utilities)
    bought = second_choices(shares, offered, likeness, walk_rates).growth
    bought *= buying * shares
    bought *= offered
    nothing = np.maximum(1 - bought.sum(axis=-1, keepdims=True), 0)
    return np.concatenate([nothing, bought], axis=-1)


def _names(attributes: Mapping[str, Any], insistence: Mapping[str, float]) -> list[str]:
    if not hasattr(attributes, "keys") or not hasattr(insistence, "keys"):
        raise InputError("attributes and insistence must be mappings, by the attributes' names")
    names = list(attributes.keys())
    if not all(isinstance(name, str) for name in names) or set(names) != set(insistence.keys()):
        raise InputError(
            "attributes and insistence must have the same names, which are texts; got "
            f"{listing(names) or 'none'} and {listing(insistence.keys()) or 'none'}"
        )
    return names


def _checked_insistence(value: object, name: str) -> float:
    checked = number(value, f"the insistence on {name!r}", 0, 1)
    if checked == 1:
        raise InputError(f"the insistence on {name!r} must be below 1")
    return checked


def _checked_pairs(
    pairs: Mapping[Any, float], catalogue: Catalogue
) -> dict[tuple[int, int], float]:
    if not hasattr(pairs, "items"):
        raise InputError("pairs must be a mapping, such as {('cola', 'diet cola'): 1.0}")
    checked: dict[tuple[int, int], float] = {}
    for pair, value in pairs.items():
        positions = sorted(set(catalogue.positions(pair)))
        if len(positions) != 2 or len(pair) != 2 or tuple(positions) in checked:
            raise InputError(f"pairs must name two different products, and once only; got {pair!r}")
        checked[positions[0], positions[1]] = number(value, f"pairs[{pair!r}]", -WIDEST, WIDEST)
    return dict(sorted(checked.items()))
