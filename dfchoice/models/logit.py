"""Logit models. Utilities are on the log scale, and no purchase has utility 0."""

from collections.abc import Iterable
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, distribution, finite_array
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.structure import Structure

_WIDEST = 300.0  # of utilities whose exponentials, and the products of two, stay finite


def logit_shares(utilities: Floats, offered: Bools | np.bool_) -> Floats:
    """Logit probabilities, with no purchase in front. The last axis runs over products."""
    masked = np.where(offered, utilities, -np.inf)
    shares = np.concatenate([np.zeros((*masked.shape[:-1], 1)), masked], axis=-1)
    shares -= shares.max(axis=-1, keepdims=True)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=-1, keepdims=True)
    return shares


def mixed_shares(
    utilities: Floats, weights: Floats, offered: Bools, added: Floats | None = None
) -> Floats:
    """The probabilities of a mixture of logits. ``added`` is M x N, and joins all utilities.

    With v a class's attractions, product j has the share v_j / (1 + the sum of the offered v). So
    two matrix products give all classes at once, unless exp(utility) leaves the range of floats.
    """
    reach = np.abs(utilities).max(initial=0) + (
        0 if added is None else np.abs(added).max(initial=0)
    )
    shares = np.zeros((len(offered), offered.shape[1] + 1))
    if reach > _WIDEST:
        for weight, own in zip(weights, utilities, strict=True):
            shares += weight * logit_shares(own if added is None else own + added, offered)
        return shares
    attraction = np.exp(utilities)
    factors = offered.astype(np.float64) if added is None else offered * np.exp(added)
    walking = weights / (1 + factors @ attraction.T)  # each class's part of no purchase
    shares[:, 0] = walking.sum(axis=1)
    shares[:, 1:] = factors * (walking @ attraction)
    return shares


def class_ceiling(utilities: Floats, weights: Floats, revenues: Floats) -> float:
    """What would be earned if each class had its own best assortment: some dearest products."""
    if utilities.max() > _WIDEST:
        return float(revenues.max(initial=0))
    order = np.argsort(-revenues)
    attraction = np.exp(utilities[:, order])
    earned = np.cumsum(attraction * revenues[order], axis=1)
    earned /= 1 + np.cumsum(attraction, axis=1)
    return float(weights @ earned.max(axis=1, initial=0))


def utility_array(values: ArrayLike, name: str, shape: tuple[int | None, ...]) -> Floats:
    """Check an array of utilities."""
    array = finite_array(values, name, shape)
    if (np.abs(array) > 1e100).any():  # their sums must not overflow
        raise InputError(f"{name} are on the log scale; {np.abs(array).max():g} is too large")
    return array


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class MNL(ChoiceModel):
    """The multinomial logit model.

    Each option on offer is chosen in proportion to exp(utility). No purchase has the utility 0.

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    utilities
        One for each product.

    Raises
    ------
    InputError
        If an array has the wrong shape or a value that is not finite.
    """

    kind: ClassVar[str] = "mnl"
    products: tuple[Label, ...]
    utilities: Floats = attrs.field(eq=ARRAY_EQ)

    def __init__(self, products: Iterable[Label], utilities: ArrayLike) -> None:
        labels = Catalogue(products).products
        self.__attrs_init__(labels, utility_array(utilities, "utilities", (len(labels),)))

    def predict_array(self, offered: Bools) -> Floats:
        return logit_shares(self.utilities, offered)

    def declared_structure(self) -> Structure:
        return Structure(logit_classes=(self.utilities[None, :], [1.0]))


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class LatentClassMNL(ChoiceModel):
    """A mixture of logit models, one for each class of customers.

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    utilities
        Classes x N.
    weights
        Each class's share of the customers.

    Raises
    ------
    InputError
        If an array has the wrong shape or a value that is not finite, or the weights are
        negative or do not sum to 1.
    """

    kind: ClassVar[str] = "latent-class"
    products: tuple[Label, ...]
    utilities: Floats = attrs.field(eq=ARRAY_EQ)
    weights: Floats = attrs.field(eq=ARRAY_EQ)

    def __init__(self, products: Iterable[Label], utilities: ArrayLike, weights: ArrayLike) -> None:
        labels = Catalogue(products).products
        table = utility_array(utilities, "utilities", (None, len(labels)))
        self.__attrs_init__(labels, table, distribution(weights, len(table)))

    def predict_array(self, offered: Bools) -> Floats:
        return mixed_shares(self.utilities, self.weights, offered)

    def declared_structure(self) -> Structure:
        return Structure(logit_classes=(self.utilities, self.weights))

    def __repr__(self) -> str:
        return f"LatentClassMNL({len(self.products)} products, {len(self.weights)} classes)"


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class HaloMNL(ChoiceModel):
    """A logit model in which a missing product changes the utility of each other one.

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    utilities
        One for each product, when all are offered.
    effects
        N x N. ``effects[i, j]`` is added to i's utility when j is absent. The diagonal never
        matters, as an absent product is never chosen.

    Raises
    ------
    InputError
        If an array has the wrong shape or a value that is not finite.
    """

    kind: ClassVar[str] = "halo"
    products: tuple[Label, ...]
    utilities: Floats = attrs.field(eq=ARRAY_EQ)
    effects: Floats = attrs.field(eq=ARRAY_EQ)

    def __init__(self, products: Iterable[Label], utilities: ArrayLike, effects: ArrayLike) -> None:
        labels = Catalogue(products).products
        self.__attrs_init__(
            labels,
            utility_array(utilities, "utilities", (len(labels),)),
            utility_array(effects, "effects", (len(labels), len(labels))),
        )

    def predict_array(self, offered: Bools) -> Floats:
        return logit_shares(
            self.utilities + (~offered).astype(np.float64) @ self.effects.T, offered
        )
