"""One self-contained HTML page about a model, for a category manager. The page has no scripts.

This module computes the figures of each section, and page.html sets them out.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from dfchoice.assortment.optimize import find
from dfchoice.assortment.result import AssortmentResult
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import with_outside
from dfchoice.core.labels import NO_PURCHASE, Label, PerProduct, printable
from dfchoice.data.choices import ChoiceData
from dfchoice.evaluation.decoys import UNCHECKED, Decoy, decoys_to_show
from dfchoice.evaluation.effects import product_effects
from dfchoice.evaluation.metrics import kl_divergence, l1_error
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of, predict_for
from dfchoice.models.blend import Blend, kinds_in
from dfchoice.models.declarations import checked_forest
from dfchoice.models.demand import base_of
from dfchoice.models.forest import DecisionForest, RankingModel
from dfchoice.reporting.names import names_in
from dfchoice.reporting.templates import packaged_text, templates_of
from dfchoice.reporting.trees import (
    SHOWN_DEPTH,
    DrawnNode,
    heading_of,
    nodes_of,
    top_trees,
    why_no_trees,
)

SEARCH_SECONDS = 60.0

_MOST_IN_MATRIX = 40  # products
_DENSE_ABOVE = 16  # products in the matrix, which then gets a smaller font
_MOST_DECOYS = 6
_LEAST_HELP = 0.005  # by which a decoy must raise a share to be listed
_MOST_CHOSEN = 10  # options in the table of the fit
_DOT_STEPS = 150  # along an axis of the fit's chart. Dots on one step are drawn once.


def to_html(
    model: ChoiceModel,
    data: ChoiceData | None = None,
    revenues: PerProduct | None = None,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = SEARCH_SECONDS,
    *,
    top: int = 6,
) -> str:
    """Write a page on what a model has learned.

    Parameters
    ----------
    model
        Any choice model.
    data
        Choices, to show how well they are fitted.
    revenues
        As for ``optimize``, to show the recommended assortment.
    constraints, time_limit
        For that assortment, as for ``optimize``.
    top
        How many of the heaviest trees to show.

    Returns
    -------
    str
        One HTML document that needs no other file.

    Raises
    ------
    InputError
        If the data, the revenues or the rules do not fit the products of the model.
    """
    base = base_of(as_model(model))
    forest = checked_forest(model)
    best = offer = None
    if revenues is not None:
        (best,) = find([model], revenues, constraints, time_limit)
        offer = _offer(model, revenues, best)
    templates = templates_of(__package__)
    names = names_in(model)
    templates.filters |= {
        "number": format,
        "repr": repr,
        "text": printable,
        "name": lambda label: names.get(label, NO_PURCHASE),
    }
    return templates.get_template("page.html").render(
        style=packaged_text(__package__, "page.css"),
        model=model,
        description=repr(model),
        has_setting=base is not model,
        best=best,
        offer=offer,
        decoys=_decoys(model, data),
        effects=_effects(model, names),
        types=None if forest is None else _types(forest, top, names),
        kinds=kinds_in(base) if isinstance(base, Blend) else None,
        fit=None if data is None else _fit(model, data),
    )


class _OfferSection(NamedTuple):
    rows: list[tuple[Label, float, float]]  # each product with its share, and its revenue per sale
    no_purchase: float
    left_out: tuple[Label, ...]
    of_full_range: float  # the revenue per customer


def _offer(
    model: ChoiceModel, revenues: PerProduct, best: AssortmentResult
) -> _OfferSection | None:
    if best.assortment is None:
        return None
    catalogue = catalogue_of(model)
    shares = model.probabilities(best.assortment)
    amounts = catalogue.vector(revenues, "revenues")
    revenue = dict(zip(model.products, amounts.tolist(), strict=True))
    by_earnings = sorted(best.assortment, key=lambda label: -shares[label] * revenue[label])
    return _OfferSection(
        rows=[(label, shares[label], revenue[label]) for label in by_earnings],
        no_purchase=shares[None],
        left_out=catalogue.labels(~catalogue.mask(best.assortment)),
        of_full_range=float(model.predict([model.products])[0, 1:] @ amounts),
    )


class _DecoysSection(NamedTuple):
    rows: list[Decoy]
    are_supported: bool  # by data, which gives each an interval
    caveat: str | None


def _decoys(model: ChoiceModel, data: ChoiceData | None) -> _DecoysSection:
    found = decoys_to_show(model, _MOST_DECOYS + len(model.products), data)
    clear = [x for x in found.decoys if x.target is not None and x.after - x.before >= _LEAST_HELP]
    return _DecoysSection(
        clear[:_MOST_DECOYS], found.are_supported, UNCHECKED if found.are_unchecked else None
    )


class _EffectCell(NamedTuple):
    text: str
    is_gain: bool
    opacity: float


class _EffectsSection(NamedTuple):
    products: list[Label]  # of the columns
    rows: list[tuple[str, list[_EffectCell]]]
    is_exact: bool
    is_dense: bool


def _effect_cell(change: float) -> _EffectCell:
    percent = round(100 * change)
    text = "≫" if percent > 999 else f"{percent:+d}" if percent else "·"
    # The power below 1 keeps small changes visible, and the factor keeps the text legible.
    return _EffectCell(text, change > 0, 0.7 * min(abs(change), 1) ** 0.6)


def _effects(model: ChoiceModel, names: Mapping[Label, str]) -> _EffectsSection:
    found = product_effects(model)
    shares = model.predict([model.products])[0, 1:]
    shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_IN_MATRIX])
    products = [found.products[position] for position in shown.tolist()]
    titles = [*(f"{number}. {names[x]}" for number, x in enumerate(products, 1)), NO_PURCHASE]
    changes = found.matrix[np.ix_(np.append(shown + 1, 0), shown)].tolist()
    rows = [(name, list(map(_effect_cell, row))) for name, row in zip(titles, changes, strict=True)]
    return _EffectsSection(products, rows, found.exact, len(shown) > _DENSE_ABOVE)


class _TypesSection(NamedTuple):
    why_none: str | None  # why no tree is worth showing
    cards: list[tuple[str, list[DrawnNode]]]
    total: int  # the number of trees
    covered: float  # the share of the customers that the cards stand for


def _types(
    model: DecisionForest | RankingModel, top: int, names: Mapping[Label, str]
) -> _TypesSection:
    why_none = why_no_trees(model)
    trees = [] if why_none else top_trees(model, top)
    cards = [
        (heading_of(rank, weight), list(nodes_of(tree, SHOWN_DEPTH, names.__getitem__)))
        for rank, (weight, tree) in enumerate(trees, 1)
    ]
    covered = sum(weight or 0 for weight, _ in trees)
    return _TypesSection(why_none, cards, len(model.weights), covered)


class _FitSection(NamedTuple):
    n_assortments: int
    n_choices: float
    misplaced: float  # the share of the customers who are put on a wrong option
    kl: float
    dots: list[list[float]]  # pairs of an observed share and a predicted share
    most_chosen: list[tuple[Label | None, float, float]]  # each option with those two shares


def _fit(model: ChoiceModel, data: ChoiceData) -> _FitSection:
    predicted = predict_for(model, data.products, data.offered)
    totals = data.counts.sum(axis=1)
    cells = with_outside(data.offered)
    steps = np.round(np.column_stack([data.shares[cells], predicted[cells]]) * _DOT_STEPS)
    observed = data.counts.sum(axis=0) / totals.sum()
    expected = totals @ predicted / totals.sum()
    options = (None, *data.products)
    most_chosen = np.argsort(-observed)[:_MOST_CHOSEN]
    return _FitSection(
        n_assortments=len(totals),
        n_choices=float(totals.sum()),
        misplaced=l1_error(model, data) / 2,
        kl=kl_divergence(model, data),
        dots=(np.unique(steps, axis=0) / _DOT_STEPS).tolist(),
        most_chosen=[(options[k], observed[k], expected[k]) for k in most_chosen],
    )
