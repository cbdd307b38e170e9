"""Elasticities and the worth of features in money, with their standard errors.

In a logit class, a change du in a product's utility changes its share P by P (1 - P) du. A choice
that follows a tree sees neither prices nor features. So let the *weight* of a product, in a class
and a case, be the class's chance, times its chance to follow the logit, times P (1 - P). Then

    elasticity = the sum of weight x price x du/dprice, over the sum of the product's shares;
    worth      = the sum of weight x du/dfeature, over minus the sum of weight x du/dprice.

The worth is thus the rise in price that leaves sales as they were. Standard errors come from the
delta method: each figure is computed again a small step along some draws of the parameters' error.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.labels import Label
from dfchoice.core.records import Records
from dfchoice.core.run import Clock
from dfchoice.data.cases import Cases
from dfchoice.estimation.features.result import Estimate, estimate_of
from dfchoice.models.features.coefficients import Coefficients, new_customer, ways_of
from dfchoice.models.features.encoding import Feature, Situations
from dfchoice.models.features.prediction import Population

_CELLS = 100_000  # cases x products, from which the figures are computed
_CELLS_OF_ERRORS = 2500  # the same, for each draw
_OFFERS = 20  # of each product among those cases, at least
_STEP = 1e-3  # of a draw, so that a figure changes linearly
_NUDGE = 0.01  # of a number's usual span, on each side of a value
_SURE = 2.0  # standard errors by which the effect of the price must fall below 0
_MOST_LEVELS = 12  # of a text, whose worth is given


class PriceEffects(NamedTuple):
    """What a fitted model says of prices. ``doubt`` says why they cannot be trusted, if so."""

    elasticities: Records[Estimate]
    worth: Records[Estimate]
    doubt: str


def _nudged(feature: Feature, values: Floats) -> tuple[Floats, Floats, float]:
    """The values a little lower and a little higher, and the distance between the two."""
    usual = feature.knots[1:-1] if len(feature.knots) > 3 else feature.knots
    nudge = _NUDGE * (float(np.ptp(usual)) or 1)
    return values - nudge, values + nudge, 2 * nudge


class _Figures:
    """The figures of any coefficients, over some cases."""

    def __init__(self, cases: Cases, population: Population, n_cells: int, n_offers: int) -> None:
        """Take random cases: about so many cells, and so many offers of each product."""
        encoding = population.encoding
        rows = np.random.default_rng(0).permutation(len(cases))
        is_taken = np.arange(len(rows)) < max(n_cells // len(cases.products), 50)
        for is_offered in cases.offered[rows].T:
            own = np.flatnonzero(is_offered)
            is_taken[own[~is_taken[own]][: max(n_offers - int(is_taken[own].sum()), 0)]] = True
        rows = rows[is_taken]
        self._situations = encoding.situations(cases[rows], cases.products, "the cases")
        self._counts = cases.counts[rows].sum(axis=1)

    def __call__(self, population: Population) -> dict[tuple[str, Label], float]:
        """By kind and name. The kind "price" is the mean slope of the utility in the price."""
        encoding = population.encoding
        coefficients = population.coefficients
        situations = self._situations
        prices = situations.prices
        assert encoding.price is not None and prices is not None
        shares, chances = population.logits(situations)
        shares = shares[:, :, 1:]
        by_logit = self._counts[:, None] * chances * ways_of(coefficients.tree_odds)[:, 0]
        weights = by_logit[:, :, None] * shares * (1 - shares)
        lower, higher, distance = _nudged(encoding.price, prices)
        low, high = (
            new_customer(encoding, coefficients, situations._replace(prices=each)).utilities
            for each in (lower, higher)
        )
        slopes = (weights * (high - low)).sum(axis=1) / distance  # T x N
        sales = self._counts @ population.predict(situations)[:, 1:]
        changes = (slopes * np.nan_to_num(prices)).sum(axis=0)
        figures: dict[tuple[str, Label], float] = {
            ("elasticity", j): float(changes[j] / sales[j])
            for j in np.flatnonzero((sales > 0) & (changes != 0)).tolist()
        }
        per_money = -slopes.sum() / max((weights.sum(axis=1) * ~np.isnan(prices)).sum(), 1e-300)
        figures["price", ""] = float(-per_money)
        for name, effect in _effects(population, coefficients, situations, weights):
            figures["worth", name] = effect / per_money if per_money else np.nan
        return figures


def _effects(
    population: Population, coefficients: Coefficients, situations: Situations, weights: Floats
) -> Iterator[tuple[str, float]]:
    """The mean change in utility per unit of each feature of the options, or for each level."""
    encoding = population.encoding
    first = 0
    for feature, nodes, values in zip(
        encoding.features, encoding.nodes, situations.values, strict=True
    ):
        if not feature.per_product:
            continue
        tastes = coefficients.tastes[:, first : first + feature.scores.shape[1]]
        first += feature.scores.shape[1]
        table = coefficients.effects[:, nodes]
        if feature.is_text:
            mean = weights.sum(axis=0) / max(weights.sum(), 1e-300)
            levels = mean.sum(axis=0) @ table + mean.sum(axis=1) @ tastes @ feature.scores.T
            base = (*feature.levels, "")[0] or "(blank)"
            for node, level in enumerate(feature.levels[1:_MOST_LEVELS], 1):
                name = f"{feature.name}: {level or '(blank)'} in place of {base}"
                yield name, float(levels[node] - levels[0])
        elif len(feature.knots) > 1:
            # A product whose value never changes shows nothing of its own slope.
            varies = np.fmax.reduce(values) > np.fmin.reduce(values)
            counts = ~np.isnan(values) & (varies if varies.any() else True)
            lower, higher, distance = _nudged(feature, values)
            low = feature.locate(lower)
            high = feature.locate(higher)
            shared = high.entries_by_product(table) - low.entries_by_product(table)
            scores = (high.entries(feature.scores) - low.entries(feature.scores))[:, :, 0]
            own = weights * counts[:, None, :]
            change = (own.sum(axis=1) * shared).sum() + ((tastes[:, 0] @ own) * scores).sum()
            yield feature.name, float(change / max(own.sum(), 1e-300) / distance)


def price_effects(
    cases: Cases,
    population_at: Callable[[Floats | float], Population],
    errors: Floats,
    clock: Clock,
) -> PriceEffects:
    """The figures of a fit.

    ``population_at`` gives the model a step away from the estimates. ``errors`` has steps as its
    columns, whose mean square is the covariance of the estimates. It may have no columns.
    """
    population = population_at(0.0)
    ranges = population.encoding.price_ranges
    if population.encoding.price is None:
        return PriceEffects(Records(), Records(), "")
    figures = _Figures(cases, population, _CELLS, _OFFERS)(population)
    of_few = _Figures(cases, population, _CELLS_OF_ERRORS, 1)
    centre = of_few(population)
    draws = []
    for error in errors.T:
        if clock.expired:
            break
        moved = of_few(population_at(_STEP * error))
        draws.append([moved.get(key, np.nan) - centre.get(key, np.nan) for key in figures])
    spreads = np.full(len(figures), np.nan)
    if len(draws) == errors.shape[1] > 0:
        spreads = np.sqrt(np.mean(np.square(draws), axis=0)) / _STEP
    estimates: dict[str, Records[Estimate]] = {
        x: Records() for x in ("elasticity", "worth", "price")
    }
    for ((kind, name), value), spread in zip(figures.items(), spreads.tolist(), strict=True):
        label = cases.products[int(name)] if kind == "elasticity" else name
        if kind == "elasticity":  # the few cases give its relative error
            spread *= abs(value / centre.get((kind, name), np.nan))
        if value or spread or kind == "price":  # else a plain logit has left the feature out
            estimates[kind].append(estimate_of(label, float(value), spread, kind == "elasticity"))

    (slope,) = estimates["price"]
    doubt = ""
    if not (ranges[1] > ranges[0]).any():
        doubt = "no product's price ever changed in the data"
    elif slope.value >= -_SURE * (slope.standard_error or 0):
        doubt = "the data does not show that higher prices sell less"
    if doubt:
        return PriceEffects(Records(), Records(), doubt)
    return PriceEffects(estimates["elasticity"], estimates["worth"], "")
