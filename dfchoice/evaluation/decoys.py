"""Decoys: products whose presence raises the share of another option."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from dfchoice.core.arrays import Bools, Ints, with_outside
from dfchoice.core.checks import positive, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Catalogue, Label
from dfchoice.core.records import Records, Tabular
from dfchoice.data.choices import ChoiceData, Choices, are_counts
from dfchoice.estimation.evidence import (
    SIGNIFICANCE,
    Rise,
    recorded_rises,
    rise_limits,
    shares_around,
    shown_rises,
)
from dfchoice.evaluation.effects import additions, counts_for
from dfchoice.models.base import ChoiceModel, as_model, kind_of
from dfchoice.models.demand import base_of
from dfchoice.models.structure import members_of

UNCHECKED = "These decoys were not checked against data, and a fitted model shows many by chance."
_NOTHING = 1e-12


@attrs.frozen
class Decoy(Tabular):
    """A product whose presence makes another option more popular.

    Attributes
    ----------
    decoy : tuple
        The product that is added. In data it may be several.
    target : label or None
        The option that gains. None is no purchase.
    assortment : tuple
        What the decoy is added to.
    before, after : float
        The target's share without and with the decoy.
    standard_error : float or None
        In data, that of ``after - before``.
    p_value : float or None
        In data, the chance of such a rise by luck, adjusted for the number of comparisons.
    low, high : float or None
        The interval that the data gives for the rise, adjusted in the same way. None if no data was
        asked.
    """

    decoy: tuple[Label, ...]
    target: Label | None
    assortment: tuple[Label, ...]
    before: float
    after: float
    standard_error: float | None = None
    p_value: float | None = None
    low: float | None = None
    high: float | None = None


def find_decoys(
    source: ChoiceModel | ChoiceData,
    top: int = 10,
    *,
    data: Choices | None = None,
    significance: float = SIGNIFICANCE,
    samples: int | None = None,
    seed: int = 0,
) -> Records[Decoy]:
    """Find the strongest cases in which adding a product raises the share of another option.

    A flexible model shows many such rises by chance. So a fitted model lists only those that its
    data supports, each in the assortment where the evidence lies. ``fit`` records them in the
    model. A model that ``fit`` did not make, such as a ground truth, lists all its own.

    Parameters
    ----------
    source
        A model. Or data, in which every assortment is compared with each that contains it.
    top
        The most cases to return.
    data
        For a model: whole counts of choices that must support each decoy, in place of the record.
    significance
        The chance that luck alone supports any decoy. The record is made at 0.05.
    samples, seed
        For a model without data or record, as in ``product_effects``.

    Returns
    -------
    list of Decoy
        The largest rise first, with one entry for each decoy and target.

    Raises
    ------
    InputError
        If the data has shares and no whole counts, so that its sampling error is unknown.

    Warns
    -----
    DFChoiceWarning
        If a fitted model has no record and gets no data, so that its decoys are unchecked. That is
        so after a fit to shares, to a till log or to very many products, in a blend of fitted
        models, and in older files.

    Examples
    --------
    >>> import dfchoice as dc
    >>> (found,) = dc.find_decoys(dc.example("economist")[0])
    >>> found.decoy, found.target, found.before, found.after
    (('Print only',), 'Print and internet', 0.32, 0.84)
    """
    top = whole(top, "top", 1)
    if positive(significance, "significance") >= 1:
        raise InputError(f"significance must be below 1; got {significance!r}")
    if isinstance(source, ChoiceData):
        if data is not None:
            raise InputError("data= goes with a model; the source is data already")
        return _strongest(_in_data(source, significance), top)
    model = as_model(source, "source")
    if data is None and significance != SIGNIFICANCE and recorded_rises(model) is not None:
        raise InputError(
            f"the model's record is made at {SIGNIFICANCE}; another significance needs data="
        )
    found = decoys_of(model, top, data, significance, samples, seed)
    if found.are_unchecked and found.decoys:
        warn(UNCHECKED + " Give its choices as data=, to keep only those that they support")
    return found.decoys


class ModelDecoys(NamedTuple):
    """A model's decoys. Those of a truth are neither supported nor unchecked."""

    decoys: Records[Decoy]
    are_supported: bool  # by data
    are_unchecked: bool  # although they come from a fit


def decoys_of(
    model: ChoiceModel,
    top: int,
    data: Choices | None = None,
    significance: float = SIGNIFICANCE,
    samples: int | None = None,
    seed: int = 0,
) -> ModelDecoys:
    """`find_decoys` for a model, without its warning."""
    rises = recorded_rises(model)
    if data is not None:
        rises = shown_rises(model, counts_for(model, data), significance)
    if rises is not None:
        return ModelDecoys(_strongest(_supported(model, rises), top), True, False)
    return ModelDecoys(_strongest(_in_model(model, samples, seed), top), False, _is_fitted(model))


def decoys_to_show(model: ChoiceModel, top: int, data: ChoiceData | None) -> ModelDecoys:
    """For a page or a command. Counts serve to check a fitted model that has no record."""
    serves = (
        data is not None
        and are_counts(data)
        and _is_fitted(model)
        and recorded_rises(model) is None
    )
    return decoys_of(model, top, data if serves else None)


def _is_fitted(model: ChoiceModel) -> bool:
    """Whether the model may show decoys by chance. A feature model's trees have passed a test."""
    if kind_of(model) == "features":
        return False
    base = base_of(model)
    inner = (_is_fitted(member) for _, member in members_of(base))
    return "training" in model.metadata or "training" in base.metadata or any(inner)


def _strongest(found: Iterable[Decoy], top: int) -> Records[Decoy]:
    strongest: dict[object, Decoy] = {}
    for decoy in sorted(found, key=lambda decoy: round(decoy.before - decoy.after, 12)):
        strongest.setdefault((decoy.decoy, decoy.target), decoy)
    return Records(list(strongest.values())[:top])


def _supported(model: ChoiceModel, rises: list[Rise]) -> Iterator[Decoy]:
    catalogue = Catalogue(model.products)
    options = (None, *model.products)
    for rise, (before, after) in zip(rises, shares_around(model, rises).tolist(), strict=True):
        decoy, assortment = (model.products[rise.product],), catalogue.labels(rise.offered)
        target = options[rise.option]
        yield Decoy(decoy, target, assortment, before, after, low=rise.low, high=rise.high)


def _in_model(model: ChoiceModel, samples: int | None, seed: int) -> Iterator[Decoy]:
    catalogue = Catalogue(model.products)
    options = (None, *model.products)
    for product, offered, before, after in additions(model, samples, seed):
        gains = np.where(with_outside(offered), after - before, 0)
        rows = (gains - _NOTHING * offered.sum(axis=1, keepdims=True)).argmax(axis=0)
        for option, row in enumerate(rows.tolist()):
            if gains[row, option] > 1e-9:
                shares = float(before[row, option]), float(after[row, option])
                assortment = catalogue.labels(offered[row])
                yield Decoy((model.products[product],), options[option], assortment, *shares)


def _nested(offered: Bools) -> Iterator[tuple[int, Ints]]:
    """Each assortment with the larger ones that contain it."""
    packed = np.packbits(offered, axis=1)
    for row, bits in enumerate(packed):
        larger = np.flatnonzero(((packed & bits) == bits).all(axis=1))
        yield row, larger[larger != row]


def _in_data(data: ChoiceData, significance: float) -> Iterator[Decoy]:
    if not are_counts(data):
        raise InputError("the sampling error of shares is unknown; find_decoys needs whole counts")
    catalogue = Catalogue(data.products)
    options = (None, *data.products)
    totals = data.counts.sum(axis=1)
    shares = data.shares
    open_ = with_outside(data.offered)
    nested = list(_nested(data.offered))
    tests = sum(len(larger) * int(open_[row].sum()) for row, larger in nested)
    for small, larger in nested:
        index, option = np.nonzero((shares[larger] > shares[small]) & open_[small])
        large = larger[index]
        # Fisher's exact test, one-sided, with the Bonferroni adjustment.
        hits = data.counts[large, option]
        both = data.counts[large, option] + data.counts[small, option]
        chance = stats.hypergeom.sf(hits - 1, totals[large] + totals[small], both, totals[large])
        adjusted = np.minimum(chance * tests, 1)
        for k in np.flatnonzero(adjusted <= significance).tolist():
            pair = shares[[small, large[k]], option[k]]
            rows = [small, large[k]]
            low, high = rise_limits(
                data.counts[rows, option[k]], totals[rows], significance / tests
            )
            yield Decoy(
                catalogue.labels(data.offered[large[k]] & ~data.offered[small]),
                options[option[k]],
                catalogue.labels(data.offered[small]),
                float(pair[0]),
                float(pair[1]),
                float(np.sqrt((pair * (1 - pair) / totals[rows]).sum())),
                float(adjusted[k]),
                max(float(low), 0.0),  # the exact test has shown a rise
                float(high),
            )
