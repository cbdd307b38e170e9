"""One self-contained HTML page about a model, for a category manager. It has no scripts."""

import html
from collections.abc import Iterable, Sequence
from importlib import resources

import numpy as np

from dfchoice.assortment.optimize import find
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import with_outside
from dfchoice.core.labels import Label, PerProduct, printable
from dfchoice.core.run import Status
from dfchoice.data.choices import ChoiceData
from dfchoice.evaluation.effects import find_decoys, product_effects
from dfchoice.evaluation.metrics import kl_divergence, l1_error
from dfchoice.models.base import ChoiceModel, catalogue_of, predict_for
from dfchoice.models.blend import Blend, kinds_in
from dfchoice.models.demand import base_of
from dfchoice.models.forest import DecisionForest, RankingModel
from dfchoice.reporting.trees import SHOWN_DEPTH, heading_of, nodes_of, top_trees, why_no_trees

SEARCH_SECONDS = 60.0

_MOST_IN_MATRIX = 40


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
    count = len(catalogue_of(model))
    base = base_of(model)
    knows = "It knows the assortment, and nothing of prices, promotions or who the customer is."
    if base is not model:
        knows = "This page holds the store, the prices and the promotions fixed."
    sections = [
        "" if revenues is None else _recommendation(model, revenues, constraints, time_limit),
        _decoys(model),
        _effects(model),
        _types(base, top) if isinstance(base, DecisionForest | RankingModel) else "",
        _members(base) if isinstance(base, Blend) else "",
        "" if data is None else _fit(model, data),
    ]
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>How customers choose</title><style>{style}</style></head><body>"
        f"<h1>How customers choose among {count} products</h1>"
        f'<p class="note">{_text(repr(model))}. {knows}</p>\n'
        + "\n".join(sections)
        + "</body></html>\n"
    )


def _text(value: object) -> str:
    return html.escape(printable(value))


def _names(labels: Sequence[Label], most: int = 60) -> str:
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return (
        " ".join(f'<span class="tag">{_text(x)}</span>' for x in labels[:most]) + more or "nothing"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "figures") -> str:
    """The cells are HTML already."""
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<table class="{kind}"><tr>{head}</tr>{body}</table>'


def _recommendation(
    model: ChoiceModel, revenues: PerProduct, constraints: Iterable[Rule], time_limit: float | None
) -> str:
    (best,) = find([model], revenues, constraints, time_limit)
    title = "<h2>Recommended assortment</h2>"
    if best.assortment is None:
        why = "The rules contradict each other" if best.conflict else "None was found in time"
        return f'{title}<p class="warning">{why}. {_text(", ".join(map(repr, best.conflict)))}</p>'
    catalogue = catalogue_of(model)
    shares = model.probabilities(best.assortment)
    prices = catalogue.vector(revenues, "revenues")
    price = dict(zip(model.products, prices.tolist(), strict=True))
    everything = float(model.predict([model.products])[0, 1:] @ prices)
    sure = "No allowed assortment earns more, by this model."
    if best.status != Status.OPTIMAL:
        sure = f"It is the best found, without a proof; none can earn over {best.bound:,.4g}."
    rows = [
        (_text(p), f"{shares[p]:.1%}", f"{price[p]:,.6g}", f"{shares[p] * price[p]:,.4g}")
        for p in sorted(best.assortment, key=lambda p: -shares[p] * price[p])
    ]
    header = ("Offer", "Share of customers", "Revenue per sale", "Revenue per customer")
    return (
        f"{title}<p>These {len(rows)} products earn <b>{best.revenue:,.4g}</b> per customer; the "
        f"full range earns {everything:,.4g}. {sure}</p>"
        + "".join(f'<p class="warning">Caution: {_text(note)}.</p>' for note in best.warnings)
        + _table(header, [*rows, (_text(None), f"{shares[None]:.1%}", "", "")])
        + f"<p>Leave out: {_names(catalogue.labels(~catalogue.mask(best.assortment)))}</p>"
    )


def _decoys(model: ChoiceModel) -> str:
    rows = [
        (
            _names(d.decoy),
            _text(d.target),
            f"{d.before:.1%} → {d.after:.1%}",
            _names(d.assortment, 4),
        )
        for d in find_decoys(model, 6 + len(model.products))
        if d.target is not None and d.after - d.before >= 0.005
    ][:6]
    title = "<h2>Products that help others</h2>"
    if not rows:
        return f"{title}<p>No product was found to raise another's share by half a point.</p>"
    return (
        f"{title}<p>A new product usually takes sales from the others. These are the model's "
        "strongest exceptions, each in the assortment where it is largest. If the data mixes "
        "stores, a product may only mark those in which the other sells well. Try one in a store "
        "before relying on it.</p>"
        + _table(("Adding", "helps", "whose share goes", "in an assortment of"), rows, "words")
    )


def _effect_cell(value: float) -> str:
    colour = "43,108,176" if value > 0 else "221,107,32"
    percent = round(100 * value)
    text = "≫" if percent > 999 else f"{percent:+d}" if percent else "·"
    return (
        f'<td style="background:rgba({colour},{0.7 * min(abs(value), 1) ** 0.6:.2f})">{text}</td>'
    )


def _effects(model: ChoiceModel) -> str:
    found = product_effects(model)
    shares = model.predict([model.products])[0, 1:]
    shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_IN_MATRIX]).tolist()
    numbered = {product: number for number, product in enumerate(shown, 1)}
    names = [_text(label) for label in found.products]
    rows = [
        "<tr><th></th>"
        + "".join(f'<th title="{names[k]}">{numbered[k]}</th>' for k in shown)
        + "</tr>"
    ]
    for product in [*shown, -1]:
        name = _text(None) if product < 0 else f"{numbered[product]}. {names[product]}"
        cells = [f'<th class="name" title="{name}">{name}</th>']
        for added in shown:
            cells.append(_effect_cell(found.matrix[product + 1, added]))
        rows.append(f"<tr>{''.join(cells)}</tr>")
    scope = "all possible assortments" if found.exact else "a sample of assortments"
    cut = f" The {len(shown)} best sellers are shown." * (len(shown) < len(names))
    return (
        "<h2>What adding a product does</h2><p>The change in each row's share, in percent, when "
        f"the product with the column's number is added, on average over {scope}. Orange loses "
        f"sales to it, and blue gains.{cut}</p>"
        f'<div class="scroll"><table class="matrix{" dense" * (len(shown) > 16)}">'
        f"{''.join(rows)}</table></div>"
    )


def _members(blend: Blend) -> str:
    rows = [(f"{share:.0%}", _text(about)) for about, share in kinds_in(blend).items()]
    return (
        "<h2>The kinds of customer</h2><p>The model is a blend of several simpler ones. Other "
        "blends can explain the same sales, so read the shares as rough.</p>"
        + _table(("Share", "Customers"), rows, "words")
    )


def _types(model: DecisionForest | RankingModel, top: int) -> str:
    title = "<h2>The most common customer types</h2>"
    if reason := why_no_trees(model):
        return f"{title}<p>{reason}</p>"
    cards = []
    trees = top_trees(model, top)
    for rank, (weight, tree) in enumerate(trees, 1):
        lines = (
            f'<div class="node{" leaf" * node.is_leaf}" style="margin-left:{node.level}em">'
            f"<i>{node.branch}</i> {_text(node.text)}</div>"
            for node in nodes_of(tree, SHOWN_DEPTH)
        )
        cards.append(f'<div class="card"><h3>{heading_of(rank, weight)}</h3>{"".join(lines)}</div>')
    covered = sum(weight or 0 for weight, _ in trees)
    return (
        f"{title}<p>These {len(trees)} of {len(model.weights):,} "
        f"types make up {covered:.0%} of customers. Other mixes of types can explain the same "
        f'sales, so read them as examples.</p><div class="cards">{"".join(cards)}</div>'
    )


def _fit(model: ChoiceModel, data: ChoiceData) -> str:
    predicted = predict_for(model, data.products, data.offered)
    totals = data.counts.sum(axis=1)
    cells = with_outside(data.offered)
    points = np.unique(
        np.round(np.column_stack([data.shares[cells], predicted[cells]]) * 150), axis=0
    )
    dots = "".join(
        f'<circle cx="{50 + 2 * x:.0f}" cy="{310 - 2 * y:.0f}" r="3"/>' for x, y in points
    )
    ticks = "".join(
        f'<text x="{50 + 3 * t}" y="328">{t}%</text><text x="28" y="{314 - 3 * t}">{t}%</text>'
        for t in (0, 50, 100)
    )
    chart = (
        '<svg viewBox="-10 0 385 352" role="img" aria-label="Predicted against observed shares">'
        f'<path d="M50 10V310H350M50 310L350 10"/>{dots}{ticks}<text x="200" y="347">Observed share'
        '</text><text transform="translate(2 160) rotate(-90)">Predicted share</text></svg>'
    )
    observed = data.counts.sum(axis=0) / totals.sum()
    expected = totals @ predicted / totals.sum()
    options = (None, *data.products)
    rows = [
        (_text(options[k]), f"{observed[k]:.1%}", f"{expected[k]:.1%}")
        for k in np.argsort(-observed)[:10]
    ]
    return (
        f"<h2>How well it fits</h2><p>Over {len(totals):,} assortments and {totals.sum():,.0f} "
        f"choices, the predicted shares put <b>{l1_error(model, data) / 2:.1%}</b> of customers on "
        f"the wrong option (KL divergence {kl_divergence(model, data):.3g}). Some is chance. "
        "If the model was fitted to this same data, expect more on new assortments.</p>"
        f'<div class="cards"><div>{chart}</div>'
        f"<div>{_table(('Most chosen', 'Observed', 'Predicted'), rows)}</div></div>"
    )
