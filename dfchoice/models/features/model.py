"""The choice model that knows prices, features and a customer's earlier cases."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, frozen
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError, warn
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, Label, PerProduct, counted, listing
from dfchoice.data.cases import Cases, Values, as_values, customer_numbers, with_products
from dfchoice.models.base import Assortments, ChoiceModel
from dfchoice.models.boosts import WIDEST_CONTEXT
from dfchoice.models.features.encoding import Feature, Value
from dfchoice.models.features.parts import Occasion, parts_at
from dfchoice.models.features.prediction import Past, Population
from dfchoice.models.features.support import unseen_in_cases, unseen_prices_of, unseen_values
from dfchoice.models.logit import LatentClassMNL
from dfchoice.models.market import coefficient_array
from dfchoice.models.structure import Structure

_Model = TypeVar("_Model", bound="FeatureModel")


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class FeatureModel(ChoiceModel):
    """Customers who respond to prices and features, and who keep their tastes.

    ``fit(cases)`` makes one. Customers fall into classes, each of which is a logit whose utilities
    depend on the prices and the features. Decision trees let the model show a decoy: some choices
    follow a tree in place of the logit, and other trees change a product's utility by what else is
    offered.

    A model is always at one *setting*: a price and features for each product, and one customer with
    her features and her history. There it is an ordinary ChoiceModel, made of logit classes and a
    forest. A fitted model is at typical values and a new customer, and ``at`` moves it.

    Attributes
    ----------
    products : tuple
        The labels of the products.
    """

    kind: ClassVar[str] = "features"
    products: tuple[Label, ...]
    _population: Population
    _occasion: Occasion

    def __init__(
        self, products: Iterable[Label], population: Population, occasion: Occasion | None = None
    ) -> None:
        labels = Catalogue(products).products
        size = len(labels)
        trees = population.trees
        if trees is not None:
            trees.check(labels)
        encoding = population.encoding.checked(size)
        boosts = population.boosts
        if boosts.widest_context > WIDEST_CONTEXT:
            raise InputError(f"a product's boosts may look at {WIDEST_CONTEXT} others at most")
        coefficients = population.coefficients.checked(
            encoding, size, len(trees or ()), len(boosts)
        )
        n_classes = len(coefficients.constants)
        typical = encoding.price.typical_values if encoding.price else np.full(size, np.nan)
        if occasion is None:
            values = tuple(feature.typical for feature in encoding.features)
            occasion = Occasion(typical, values, np.zeros(n_classes), np.zeros(size))
        if occasion.prices.shape != (size,) or len(occasion.values) != len(encoding.features):
            raise InputError("the setting must have a price for each product, and each feature")
        if (np.isnan(occasion.prices) != np.isnan(typical)).any():
            raise InputError("a product has a price exactly if it has a typical price")
        for feature, own in zip(encoding.features, occasion.values, strict=True):
            attrs.evolve(feature, typical=own).checked(size)
        occasion = Occasion(
            frozen(occasion.prices.copy()),
            occasion.values,
            coefficient_array(occasion.evidence, "evidence", (n_classes,)),
            coefficient_array(occasion.lifts, "lifts", (size,)),
        )
        self.__attrs_init__(labels, Population(encoding, coefficients, trees, boosts), occasion)

    def at(
        self,
        prices: PerProduct | None = None,
        features: Mapping[str, Any] | None = None,
        history: Cases | None = None,
    ) -> Self:
        """The model for some prices, features and one customer. What is left out stays as it is.

        Parameters
        ----------
        prices
            New prices for some products, as in ``{"air": 120}``.
        features
            New values by name. A feature of the customer takes one value. A feature of the options
            takes values by product, or one value for all: ``{"income": 45, "time": {"air": 60}}``.
            None is a blank.
        history
            One customer's earlier cases, oldest first, as from ``cases.of_customer``. They replace
            any earlier history, and do not change the customer's features.

        Returns
        -------
        FeatureModel
            It predicts, saves and is optimized like any other model.

        Raises
        ------
        InputError
            If a product or a feature is unknown, a value is of the wrong kind, or the history is
            that of several customers.

        Warns
        -----
        DFChoiceWarning
            If a price or a number lies outside the range that the training data showed, a level
            is new, or the data could not show what prices do.
        """
        encoding = self._population.encoding
        occasion = self._occasion
        notes = []
        if prices is not None:
            changed = occasion.prices.copy()
            given = np.full(len(changed), np.nan)
            for position, price in self._by_position(prices, "prices"):
                changed[position] = given[position] = checked_price_of(self, position, price)
            notes += unseen_prices_of(encoding, self.products, given, given)
            if encoding.price_warning and not np.allclose(changed, occasion.prices, equal_nan=True):
                notes.append(f"the effect of a price cannot be trusted: {encoding.price_warning}")
            occasion = attrs.evolve(occasion, prices=frozen(changed))
        if features is not None:
            if not hasattr(features, "items"):
                raise InputError("features must be a mapping, such as {'income': 45}")
            values = list(occasion.values)
            for name, wanted in features.items():
                index = self._feature_number(name)
                feature = encoding.features[index]
                positions, new = self._values_for(feature, wanted)
                notes += unseen_values(feature, new, margin=0)
                merged = dict(enumerate(values[index])) | dict(
                    zip(positions, _plain_values(new), strict=True)
                )
                values[index] = tuple(merged.values())
            occasion = attrs.evolve(occasion, values=tuple(values))
        if history is not None:
            past, unseen = self._after(history)
            notes += unseen
            occasion = attrs.evolve(occasion, evidence=frozen(past.evidence), lifts=past.lifts)
        for note in notes:
            warn(note)
        return with_occasion(self, occasion)

    def _by_position(self, values: Any, name: str) -> list[tuple[int, Any]]:
        if hasattr(values, "items"):
            return [(self._catalogue.position(label), value) for label, value in values.items()]
        listed = list(values) if np.iterable(values) and not isinstance(values, str) else []
        if len(listed) != len(self.products):
            raise InputError(
                f"{name} must map products to values, as in {{{self.products[0]!r}: 1}}, or list a "
                f"value for each of the {len(self.products)} products"
            )
        return list(enumerate(listed))

    def _feature_number(self, name: object) -> int:
        encoding = self._population.encoding
        names = [feature.name for feature in encoding.features]
        if name in names:
            return names.index(str(name))
        if encoding.price is not None and name == encoding.price.name:
            raise InputError(f"{name!r} is the price; give it in prices")
        known = f"the model has {listing(names, 20)}" if names else "the model has no features"
        raise InputError(f"unknown feature {name!r}; {known}")

    def _values_for(self, feature: Feature, wanted: Any) -> tuple[list[int], Values]:
        """The positions that a caller's values are for, and the values in the feature's form."""
        name = f"features[{feature.name!r}]"
        if isinstance(wanted, str) or not np.iterable(wanted):
            pairs = [(position, wanted) for position in range(len(feature.typical))]
        elif feature.per_product:
            pairs = self._by_position(wanted, name)
        else:
            raise InputError(
                f"{feature.name!r} is the customer's, as it never differed within a case; "
                "give one value"
            )
        values = as_values([value for _, value in pairs], name)
        if values.ndim > 1:
            raise InputError(f"{name} must give each product a single value")
        return [position for position, _ in pairs], feature.conformed(values)

    def _after(self, history: Cases) -> tuple[Past, list[str]]:
        """What these cases add to the customer's next one, and notes on their unseen values."""
        if not isinstance(history, Cases):
            raise InputError(
                "history must be one customer's Cases, as from cases.of_customer(...); "
                f"got {type(history).__name__}"
            )
        if history.customers is not None and len(set(history.customers) - {None}) > 1:
            raise InputError(
                f"history holds {counted(len(set(history.customers)), 'customer')}; give the "
                "cases of one, as from cases.of_customer(...)"
            )
        if not len(history):
            return Past(0 * self._occasion.evidence, frozen(np.zeros(len(self.products)))), []
        encoding = self._population.encoding
        is_known = np.array([self._catalogue.find(x) is not None for x in history.products])
        notes = []
        if is_known.any() and not is_known.all():
            unknown = [x for x, known in zip(history.products, is_known, strict=True) if not known]
            notes.append(f"the model lacks {listing(unknown)}, so the history counts without that")
            history = with_products(history, is_known)
        situations = encoding.situations(history, self.products, "history")
        # A copy of the last case stands for the next, whose choice is not known.
        rows = np.append(np.arange(len(history)), -1)
        counts = np.pad(self._counts(history), ((0, 1), (0, 0)))
        past = self._population.past_of(situations.take(rows), counts, 0 * rows)
        last = Past(past.evidence[-1].copy(), frozen(past.lifts[-1].copy()))
        return last, notes + unseen_in_cases(encoding, situations)

    def _counts(self, cases: Cases) -> Floats:
        counts = np.zeros((len(cases), len(self.products) + 1))
        counts[:, [0, *(k + 1 for k in self._catalogue.positions(cases.products))]] = cases.counts
        return counts

    def predict(self, offered: Assortments | Cases, history: bool = False) -> Floats:
        """The probabilities in many cases, or in many assortments at the model's setting.

        Parameters
        ----------
        offered
            Cases, each of which is predicted at its own prices and features. Or assortments, in any
            form that a ChoiceModel takes.
        history
            Whether each case is predicted given the same customer's earlier cases among these. By
            default every case has the history that ``at`` gave the model, which at first is none.
            A case's own choice is never used.

        Returns
        -------
        numpy.ndarray
            A row for each case or assortment. Column 0 is no purchase, and the others follow the
            model's ``products``.

        Raises
        ------
        InputError
            If the cases have an unknown product, or lack the prices or a feature of the model.

        Warns
        -----
        DFChoiceWarning
            If the cases have a new level, a blank that training never saw, or a value far outside
            the range of the training data.
        """
        cases = cases_for(offered, history)
        if cases is None:
            names = list(getattr(offered, "column_names", getattr(offered, "columns", ())))
            if any(self._catalogue.find(name) is None for name in names):
                raise InputError(
                    "a frame of cases must be read first: give it to read_choices with the "
                    "arguments of the training data, and with choice=None if it has no choices"
                )
            return super().predict(offered)
        predicted, notes = predict_cases(self, cases, history)
        for note in notes:
            warn(note)
        return predicted

    @property
    def prices(self) -> dict[Label, float]:
        """The prices that this model is at: the medians of the data, or those that were set."""
        known = ~np.isnan(self._occasion.prices)
        labels = self._catalogue.labels(known)
        return dict(zip(labels, self._occasion.prices[known].tolist(), strict=True))

    @property
    def features(self) -> dict[str, Any]:
        """The features that this model is at, in the form that ``at`` takes."""
        pairs = zip(self._population.encoding.features, self._occasion.values, strict=True)
        return {
            feature.name: dict(zip(self.products, own, strict=True))
            if feature.per_product
            else own[0]
            for feature, own in pairs
        }

    @cached_property
    def _parts(self) -> list[tuple[float, ChoiceModel]]:
        return parts_at(self.products, self._population, self._occasion)

    def predict_array(self, offered: Bools) -> Floats:
        return np.asarray(sum(share * part.predict_array(offered) for share, part in self._parts))

    @cached_property
    def _structure(self) -> Structure:
        shares, parts = zip(*self._parts, strict=True)
        if len(parts) == 1 and isinstance(parts[0], LatentClassMNL):
            return parts[0].declared_structure()
        return Structure(parts=(parts, shares))

    def declared_structure(self) -> Structure:
        return self._structure

    def __repr__(self) -> str:
        population = self._population
        n_classes = len(population.coefficients.constants)
        parts = [
            counted(len(self.products), "product"),
            *["prices"] * (population.encoding.price is not None),
            counted(len(population.encoding.features), "feature"),
            f"{n_classes} class{'es' * (n_classes > 1)}",
            counted(len(population.trees or ()) + len(population.boosts), "tree"),
        ]
        return f"FeatureModel({', '.join(parts)})"


def _plain_values(values: Values) -> list[Value]:
    return [None if value == "" or value != value else value for value in values.tolist()]


def cases_for(offered: object, history: object) -> Cases | None:
    """The first argument of ``predict`` if it is Cases, once ``history`` is known to fit it."""
    if not isinstance(history, bool | np.bool_):
        raise InputError("history must be True or False here; one customer's cases go to at(...)")
    cases = offered if isinstance(offered, Cases) else None
    if history and (cases is None or cases.customers is None):
        raise InputError(
            "a prediction given earlier choices needs cases with customers; read them with "
            + hint(customer="NAME")
        )
    return cases


def predict_cases(model: FeatureModel, cases: Cases, history: bool) -> tuple[Floats, list[str]]:
    """The probabilities of `FeatureModel.predict`, and the notes that it warns of."""
    population = model._population
    situations = population.encoding.situations(cases, model.products, "the cases")
    occasion = model._occasion
    past = Past(
        *(np.broadcast_to(x, (len(cases), len(x))) for x in (occasion.evidence, occasion.lifts))
    )
    if history:
        if occasion.evidence.any() or occasion.lifts.any():
            raise InputError(
                "this model is at one customer's history, which cannot be joined with another; put "
                "her earlier cases into the table, or predict without the table's history"
            )
        past = population.past_of(situations, model._counts(cases), customer_numbers(cases))
    notes = unseen_in_cases(population.encoding, situations)
    return population.predict(situations, past), notes


def population_of(model: FeatureModel) -> Population:
    return model._population


def occasion_of(model: FeatureModel) -> Occasion:
    return model._occasion


def with_occasion(model: _Model, occasion: Occasion) -> _Model:
    """A copy at a setting that is already checked. It shares the coefficients."""
    twin = copy.copy(model)
    object.__setattr__(twin, "_occasion", occasion)
    for cached in ("_parts", "_structure"):
        vars(twin).pop(cached, None)
    return twin


def checked_price_of(model: FeatureModel, position: int, price: object) -> float:
    """Check a price that a caller gives for a product."""
    label = model.products[position]
    if np.isnan(model._occasion.prices[position]):
        raise InputError(
            f"the data showed no price for {label!r}, so the model cannot predict the effect of one"
        )
    return number(price, f"the price of {label!r}", -1e100, 1e100)
