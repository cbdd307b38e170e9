"""What adding one product does to the others: on average, and where it breaks regularity."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside
from dfchoice.core.checks import positive, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import NO_PURCHASE, Catalogue, Label
from dfchoice.core.records import Records, Row, Tabular
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.evaluation.metrics import EXACT_UP_TO, all_or_sample
from dfchoice.models.base import ChoiceModel, as_model
from dfchoice.models.demand import base_of
from dfchoice.models.structure import trees_of

_NOTHING = 1e-12
_TRACE = 1e-3  # In a sampled forest, a smaller share is a handful of trees, and mostly chance.


@attrs.frozen(eq=False)
class ProductEffects(Tabular):
    """What adding each product does to the share of each option.

    Attributes
    ----------
    products : tuple
        The labels.
    matrix : numpy.ndarray
        (N + 1) x N. ``matrix[j, k]`` is the mean relative change in option j's share when
        product k is added. Row 0 is no purchase. Negative entries are substitutes, and positive
        ones complements.
    exact : bool
        Whether the mean ran over all assortments.
    """

    products: tuple[Label, ...]
    matrix: Floats
    exact: bool

    def _rows(self) -> list[Row]:
        added = [f"adding {label}" for label in self.products]
        return [
            {"option": option, **dict(zip(added, changes, strict=True))}
            for option, changes in zip(
                (NO_PURCHASE, *self.products), self.matrix.tolist(), strict=True
            )
        ]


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
    """

    decoy: tuple[Label, ...]
    target: Label | None
    assortment: tuple[Label, ...]
    before: float
    after: float
    standard_error: float | None = None
    p_value: float | None = None


class _Addition(NamedTuple):
    """Some assortments that lack a product, and their shares without and with it."""

    product: int
    offered: Bools
    before: Floats
    after: Floats


def _bushy_trees(model: ChoiceModel) -> int:
    """How many trees the model has, if they are as large as those that are sampled from a blend."""
    found = trees_of(base_of(model))
    return len(found[0]) if found and found[0].are_bushy else 0


def _affordable_samples(model: ChoiceModel) -> int:
    """Each product takes a prediction of every sample. These many take a few seconds."""
    size = len(model.products)
    count = np.clip(3e6 / size**2, 256, 2000)
    if n_trees := _bushy_trees(model):  # each is then walked for every prediction
        count = np.clip(3e7 / (size * n_trees), 64, count)
    return int(count)


def _additions(model: ChoiceModel, samples: int | None, seed: int) -> Iterator[_Addition]:
    size = len(as_model(model).products)
    offered = all_or_sample(size, samples, _affordable_samples(model), seed)
    shares = model.predict(offered)
    complete = samples is None and len(offered) == 2**size
    for product in range(size):
        has = offered[:, product]
        if complete:
            yield _Addition(product, offered[~has], shares[~has], shares[has])
            continue
        flipped = model.predict(offered ^ (np.arange(size) == product))
        without, with_it = np.where(has[:, None], (flipped, shares), (shares, flipped))
        yield _Addition(product, offered & (np.arange(size) != product), without, with_it)


def product_effects(
    model: ChoiceModel, *, samples: int | None = None, seed: int = 0
) -> ProductEffects:
    """Find which products take sales from which, and which help (Chen and Mišić, section 6.4).

    A relative change from a share of zero has no value, so those assortments are left out of
    the mean. If that leaves none, the entry is 0. ``find_decoys`` does see such gains. In a very
    large forest, shares below 0.1% count as zero.

    Parameters
    ----------
    model
        Any choice model.
    samples
        How many assortments to draw. By default all are used up to 14 products, and beyond that
        up to 2,000 are drawn. A very large forest gets as few as 64.
    seed
        Of that sample.

    Returns
    -------
    ProductEffects

    Raises
    ------
    InputError
        If the model is no ChoiceModel.
    """
    size = len(as_model(model).products)
    matrix = np.zeros((size + 1, size))
    least = _TRACE if _bushy_trees(model) else _NOTHING
    for product, _, before, after in _additions(model, samples, seed):
        counted = before > least
        changes = np.divide(after - before, before, out=np.zeros(before.shape), where=counted)
        matrix[:, product] = changes.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    return ProductEffects(tuple(model.products), matrix, samples is None and size <= EXACT_UP_TO)


def find_decoys(
    source: ChoiceModel | ChoiceData,
    top: int = 10,
    *,
    significance: float = 0.05,
    samples: int | None = None,
    seed: int = 0,
) -> Records[Decoy]:
    """Find the strongest cases in which adding a product raises the share of another option.

    Parameters
    ----------
    source
        A model, in which one product is added to every assortment. Or data, in which every
        assortment is compared with each that contains it.
    top
        The most cases to return.
    significance
        In data, a rise counts only if its adjusted p-value is at most this.
    samples, seed
        For a model, as in ``product_effects``.

    Returns
    -------
    list of Decoy
        The largest rise first, with one entry for each decoy and target.

    Raises
    ------
    InputError
        If the data has shares and no whole counts, so that its sampling error is unknown.

    Examples
    --------
    >>> import dfchoice as dc
    >>> (found,) = dc.find_decoys(dc.example("economist")[0])
    >>> found.decoy, found.target, found.before, found.after
    (('Print only',), 'Print and internet', 0.32, 0.84)
    """
    if isinstance(source, ChoiceData):
        found = _in_data(source, positive(significance, "significance"))
    else:
        found = _in_model(as_model(source, "source"), samples, seed)
    strongest: dict[object, Decoy] = {}
    for decoy in sorted(found, key=lambda decoy: round(decoy.before - decoy.after, 12)):
        strongest.setdefault((decoy.decoy, decoy.target), decoy)
    return Records(list(strongest.values())[: whole(top, "top", 1)])


def _in_model(model: ChoiceModel, samples: int | None, seed: int) -> Iterator[Decoy]:
    catalogue = Catalogue(model.products)
    options = (None, *model.products)
    for product, offered, before, after in _additions(model, samples, seed):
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
            yield Decoy(
                catalogue.labels(data.offered[large[k]] & ~data.offered[small]),
                options[option[k]],
                catalogue.labels(data.offered[small]),
                float(pair[0]),
                float(pair[1]),
                float(np.sqrt((pair * (1 - pair) / totals[rows]).sum())),
                float(adjusted[k]),
            )
