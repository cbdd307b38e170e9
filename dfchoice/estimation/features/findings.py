"""What looks wrong with the prices and features of some cases, before any fit."""

from collections.abc import Iterator

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, sum_by, with_outside
from dfchoice.core.labels import counted, listing
from dfchoice.data.cases import Cases, Values, customer_numbers
from dfchoice.estimation.features.nodes import MOST_LEVELS
from dfchoice.models.features.encoding import Encoding, Feature

_MOST_CASES = 50_000  # that are searched for a feature that gives the choice away
_SURE = 0.99  # the share of cases in which such a feature is right
_TELLING = 0.02  # the share of all cases that such a feature must decide
_TELLING_PRICE = 0.25  # the same for the price, as a deep discount may well win every time
_LUCK = np.log(1e-9)  # the log of a chance that luck does not explain
_FEW_WALK = 0.005  # the share of cases below which no purchase is more likely a slip
_MOST_VALUES = 10_000  # that tell whether a number has many different values
_MANY_VALUES = 8
_FAR = 8.0  # times the range of all other values
_MANY_RARE = 0.05  # the share of a text's values that may lack a level without a note


def findings_in(cases: Cases, encoding: Encoding) -> Iterator[str]:
    """A note for each problem. Every case must have a choice."""
    sample = cases[:: -(-len(cases) // _MOST_CASES)]
    n_walking = int(np.count_nonzero(cases.counts[:, 0]))
    if 0 < n_walking < _FEW_WALK * len(cases):
        yield (
            f"only {n_walking:,} of {len(cases):,} cases end without a purchase, the first at "
            f"position {np.argmax(cases.counts[:, 0] > 0)}. If those are missing answers or rows "
            "of totals, leave them out, as all lost sales are learnt from them"
        )
    if cases.prices is not None:
        yield from _of_blank_prices(cases, cases.prices, encoding)
    if encoding.price is not None and sample.prices is not None and cases.prices is not None:
        yield from _outliers(encoding.price.name, cases.prices)
        yield from _give_aways(sample, encoding.price, sample.prices, encoding)
    for feature in encoding.features:
        values = sample.features[feature.name]
        shown = values[sample.offered] if feature.per_product else values
        if not feature.is_text:
            yield from _outliers(feature.name, cases.features[feature.name])
        else:
            rare = np.mean(feature.locate(shown).lower == len(feature.levels))
            if rare > _MANY_RARE:
                yield (
                    f"{rare:.0%} of the values of {feature.name!r} count as one level, as a level "
                    f"needs two customers and a text keeps at most {MOST_LEVELS}. If the column "
                    "holds names or dates, leave it out or turn it into a number"
                )
                continue
        if feature.n_nodes == 2 and not feature.has_blanks:
            yield f"{feature.name!r} has the same value in all cases, so it can have no effect"
        elif feature.has_blanks and all(x is None for x in feature.typical) and _is_blank(shown):
            yield f"{feature.name!r} is blank in all cases, so it can have no effect"
        else:
            yield from _give_aways(sample, feature, values, encoding)


def _outliers(name: str, values: Floats) -> Iterator[str]:
    """A value that lies much farther from all others than they lie from each other."""
    sample = values.ravel()[:: -(-values.size // _MOST_VALUES)]
    ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    for end in ends if len(np.unique(sample[~np.isnan(sample)])) >= _MANY_VALUES else ():
        rest = np.where(values == end, np.nan, values)
        low, high = np.fmin.reduce(rest, axis=None), np.fmax.reduce(rest, axis=None)
        if max(end - high, low - end) > _FAR * (high - low):
            yield (
                f"{name!r} is {end:.6g} at position {np.argwhere(values == end)[0, 0]}, and else "
                f"between {low:.6g} and {high:.6g}. If that is a slip or a code, leave it blank"
            )


def _is_blank(values: Floats) -> bool:
    return bool(np.isnan(values).all())


def _of_blank_prices(cases: Cases, prices: Floats, encoding: Encoding) -> Iterator[str]:
    if encoding.price is None:
        yield "the price is blank in all cases, so the model has no prices"
        return
    is_priced = ~np.isnan(encoding.price_ranges[0])
    if unpriced := np.array(cases.products, object)[
        ~is_priced & cases.offered.any(axis=0)
    ].tolist():
        yield f"the data shows no price for {listing(unpriced)}, so the model has none"
    is_blank = np.isnan(prices) & cases.offered & is_priced
    if count := int(is_blank.sum()):
        is_never_chosen = count >= 20 and not cases.counts[:, 1:][is_blank].any()
        yield (
            f"the price is blank for {counted(count, 'offered product')} of the cases, so the "
            "product's median price stands in"
            + (
                ". None of those was chosen: either they were not on offer, and their rows should "
                "be left out, or the table gives only the price that was paid"
            )
            * is_never_chosen
        )


def _give_aways(
    cases: Cases, feature: Feature, values: Values, encoding: Encoding
) -> Iterator[str]:
    """A feature that was recorded after the choice makes a model that is useless before it."""
    is_open = with_outside(cases.offered)
    is_open[:, 0] = encoding.walks_away
    has_choice = is_open.sum(axis=1) > 1
    if not has_choice.any():
        return
    is_open = is_open[has_choice]
    shares = cases.counts[has_choice] / cases.counts[has_choice].sum(axis=1, keepdims=True)
    values = values[has_choice]
    rates = (shares.sum(axis=0) + 0.5) / (is_open.sum(axis=0) + 1)
    if feature.per_product:
        count, how = _of_options(feature, values, is_open[:, 1:], shares[:, 1:], rates[1:])
    else:
        count, how = _of_customer(
            feature, values, customer_numbers(cases)[has_choice], shares, rates
        )
    if count >= len(shares) * (_TELLING_PRICE if feature is encoding.price else _TELLING):
        yield (
            f"{feature.name!r} gives the choice away: {how}. If it is known only after the choice, "
            "leave it out, as the model will predict little without it"
        )


def _sure_node(nodes: Ints, hits: Floats, rates: Floats) -> tuple[int, int, int] | None:
    """Of the groups that are hits beyond luck: the largest, its size, and the size of all."""
    size = int(nodes.max(initial=0)) + 1
    counts = np.bincount(nodes, minlength=size)
    is_sure = (sum_by(nodes, hits, size) >= _SURE * counts) & (
        sum_by(nodes, np.log(rates), size) < _LUCK
    )
    best = int((counts * is_sure).argmax())
    return (best, int(counts[best]), int(counts @ is_sure)) if is_sure.any() else None


def _groups(feature: Feature, values: Values) -> Ints:
    """A group for each node, and one for the values between each two knots."""
    places = feature.locate(values)
    is_between = (places.lower != places.upper) * np.where(places.fraction < 1, 1, 2)
    return np.asarray(2 * places.lower + is_between * (places.fraction > 0))


def _in_words(feature: Feature, group: int) -> str:
    node, is_between = divmod(group, 2)
    if node == feature.n_nodes - 1:
        return "a rare level" if feature.is_text else "a blank"
    if feature.is_text:
        return f"the value {feature.levels[node]!r}" if feature.levels[node] else "a blank"
    if is_between:
        return f"a value between {feature.knots[node]:.6g} and {feature.knots[node + 1]:.6g}"
    return f"the value {feature.knots[node]:.6g}"


def _of_options(
    feature: Feature, values: Values, offered: Bools, shares: Floats, rates: Floats
) -> tuple[int, str]:
    """How many cases the feature decides for sure, and how."""
    by_cell = np.broadcast_to(rates, offered.shape)
    groups = _groups(feature, values)
    if found := _sure_node(groups[offered], shares[offered], by_cell[offered]):
        group, count, total = found
        return total, f"nearly all {count:,} options with {_in_words(feature, group)} were chosen"
    for sign, word in () if feature.is_text else ((1, "highest"), (-1, "lowest")):
        signed = np.where(offered & ~np.isnan(values), sign * values, -np.inf)
        is_top = offered & (signed == signed.max(axis=1, keepdims=True))
        is_top &= ((is_top.sum(axis=1) == 1) & shares.any(axis=1) & (offered.sum(axis=1) > 1))[
            :, None
        ]
        given_purchase = by_cell / (by_cell * offered).sum(axis=1, keepdims=True).clip(1e-300)
        nodes = np.zeros(int(is_top.sum()), dtype=np.intp)
        if found := _sure_node(nodes, shares[is_top], given_purchase[is_top]):
            return found[2], f"in nearly all purchases, the chosen option has the {word} value"
    return 0, ""


def _of_customer(
    feature: Feature, values: Values, customers: Ints, shares: Floats, rates: Floats
) -> tuple[int, str]:
    """How many cases the feature decides for sure, and how."""
    groups = _groups(feature, values)
    # A loyal customer repeats her choice without any help. So she counts once in each group.
    _, rows = np.unique(customers * (groups.max() + 1) + groups, return_index=True)
    outcomes = np.column_stack([shares, 1 - shares[:, 0]])[rows]
    for outcome, rate in zip(outcomes.T, [*rates, 1 - rates[0]], strict=True):
        if found := _sure_node(
            groups[rows], outcome, np.full(len(rows), max(rate, outcome.mean()))
        ):
            group, count, total = found
            return total, f"nearly all {count:,} cases with {_in_words(feature, group)} end alike"
    return 0, ""
