"""Choosing the knots, levels and scores of the price and of each feature from the training data."""

from collections import Counter

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.data.cases import Cases, Values, customer_numbers, is_text
from dfchoice.models.features.encoding import Encoding, Feature, Value

_PIECES = 16  # of a curve, with equally many values in each
_TAILS = (0.01, 0.99)  # quantiles that get knots too, so that an outlier bends only its own piece
_MOST_VALUES = 200_000  # from which quantiles are taken
MOST_LEVELS = 100  # of a text
_SCORED_LEVELS = 8  # of a text, on which classes can have tastes of their own
_SKEWED = 0.5  # a skewness above which a positive number is scored on the log scale


def encoding_of(cases: Cases, price_name: str, is_linear: bool) -> Encoding:
    """The nodes for these cases. ``is_linear`` gives each number only its two ends as knots."""
    offered = cases.offered
    owners = customer_numbers(cases)
    features = tuple(
        _text(name, values, offered, owners)
        if is_text(values)
        else _number(name, values, offered, is_linear, has_blanks=True)
        for name, values in cases.features.items()
    )
    price = None
    ranges = np.full((2, len(cases.products)), np.nan)
    if cases.prices is not None and not np.isnan(cases.prices).all():
        price = _number(price_name, cases.prices, offered, is_linear, has_blanks=False)
        price = attrs.evolve(price, scores=price.scores[:, :0])
        ranges = np.array([np.fmin.reduce(cases.prices), np.fmax.reduce(cases.prices)])
    return Encoding(
        price=price,
        features=features,
        price_ranges=ranges,
        price_warning="",
        walks_away=bool(cases.counts[:, 0].any()),
    )


def _shown(values: Values, offered: Bools) -> list[Values]:
    """Each product's values where it was offered, or else the customer's values."""
    if values.ndim == 1:
        return [values]
    return [own[is_on] for own, is_on in zip(values.T, offered.T, strict=True)]


def _number(
    name: str, values: Floats, offered: Bools, is_linear: bool, has_blanks: bool
) -> Feature:
    """``has_blanks`` says whether blanks, if there are any, get an effect of their own."""
    shown = _shown(values, offered)
    known = [own[~np.isnan(own)] for own in shown]
    pooled = np.concatenate(known)
    has_blanks = has_blanks and len(pooled) < sum(map(len, shown))
    if not len(pooled):
        pooled = np.zeros(1)
    ends = [pooled.min(), pooled.max()]
    sample = pooled[:: -(-len(pooled) // _MOST_VALUES)]
    knots = np.unique(sample if not is_linear else ends)
    if len(knots) > _PIECES + 1:
        shares = [*np.arange(1, _PIECES) / _PIECES, *_TAILS]
        knots = np.quantile(sample, shares, method="nearest")
    knots = np.unique([*knots, *ends])

    def typical(own: Floats, filled: Floats) -> Value:
        if not len(filled) or (has_blanks and 2 * len(filled) < len(own)):
            return None
        return float(np.quantile(filled, 0.5, method="lower"))

    on_log_scale = not is_linear and _is_skewed(sample)
    return Feature(
        name=name,
        per_product=values.ndim == 2,
        knots=knots,
        levels=(),
        has_blanks=has_blanks,
        scores=np.append(standardized(knots, sample, on_log_scale), 0)[:, None],
        typical=tuple(map(typical, shown, known)),
    )


def _is_skewed(sample: Floats) -> bool:
    centred = sample - sample.mean()
    centred /= max(float(np.abs(centred).max()), 1e-300)
    return bool(sample.min() >= 0 and (centred**3).mean() > _SKEWED * centred.var() ** 1.5)


def standardized(knots: Floats, sample: Floats, on_log_scale: bool) -> Floats:
    """The knots on a scale on which the sample has the mean 0 and the standard deviation 1.

    The log scale is arcsinh(value / (a tenth of the median value above 0)), which admits 0.
    Beyond twice the span of the middle 98% of the values, the scale is logarithmic in any case, so
    that a slip such as 99999 cannot outweigh all other cases.
    """
    unit = np.median(sample[sample > 0]) / 10 if on_log_scale else 1.0
    scaled = [np.arcsinh(x / unit) if on_log_scale else x for x in (knots, sample)]
    low, high = np.quantile(scaled[1], _TAILS)
    if high > low and len(knots) > 2:
        span = high - low
        inner = [x.clip(low - span / 2, high + span / 2) for x in scaled]
        pairs = zip(scaled, inner, strict=True)
        scaled = [near + span / 10 * np.arcsinh((x - near) / (span / 10)) for x, near in pairs]
    # A rare flag would have a tiny deviation, and so a huge score.
    spread = max(float(scaled[1].std()), float(np.ptp(scaled[0])) / 10 * (len(knots) == 2))
    return np.asarray((scaled[0] - scaled[1].mean()) / (spread or np.ptp(scaled[0]) or 1))


def _text(name: str, values: Values, offered: Bools, owners: Ints) -> Feature:
    """A level needs two customers. So a name or an address among the features is not kept."""
    shown = _shown(values, offered)
    counts: Counter[str] = Counter()
    first_owner: dict[str, int] = {}
    shared: set[str] = set()
    for own, whose in zip(shown, _shown_owners(owners, values, offered), strict=True):
        counts.update(own.tolist())
        for level, owner in set(zip(own.tolist(), whose.tolist(), strict=True)):
            if first_owner.setdefault(level, owner) != owner:
                shared.add(level)
    levels = tuple(sorted(shared, key=lambda level: (-counts[level], level))[:MOST_LEVELS])
    # One column tells two levels apart.
    n_scored = min(len(levels) - (len(counts) <= 2), _SCORED_LEVELS)
    shares = np.array([counts[level] for level in levels[:n_scored]]) / max(counts.total(), 1)
    scores = 2 * (np.eye(len(levels) + 1, len(shares)) - shares)
    scores[-1] = 0

    def typical(own: Values) -> Value:
        seen = Counter(own.tolist())
        return max(levels, key=seen.__getitem__, default="") or None

    return Feature(
        name=name,
        per_product=values.ndim == 2,
        knots=np.zeros(0),
        levels=levels,
        has_blanks=False,
        scores=scores,
        typical=tuple(map(typical, shown)),
    )


def _shown_owners(owners: Ints, values: Values, offered: Bools) -> list[Ints]:
    return [owners] if values.ndim == 1 else [owners[is_on] for is_on in offered.T]
