"""What adding one product does to the others: on average, and where it breaks regularity."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import stats

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside
from dfchoice.core.checks import positive, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.evaluation.metrics import EXACT_UP_TO, all_or_sample
from dfchoice.models.base import ChoiceModel, as_model

_NOTHING = 1e-12


@attrs.frozen(eq=False)
class ProductEffects:
    """``matrix[j, k]`` is the mean relative change in option j's share when product k is added.

    Row 0 is no purchase. Negative entries are substitutes and positive ones complements.
    ``exact`` says whether the mean ran over all assortments.
    """

    products: tuple[Label, ...]
    matrix: Floats
    exact: bool


@attrs.frozen
class Decoy:
    """Adding ``decoy`` to ``assortment`` raises the share of ``target`` (None is no purchase).

    In data, ``standard_error`` is that of ``after - before``, and ``p_value`` is adjusted for the
    number of comparisons made.
    """

    decoy: tuple[Label, ...]
    target: Label | None
    assortment: tuple[Label, ...]
    before: float
    after: float
    standard_error: float | None = None
    p_value: float | None = None


def _additions(
    model: ChoiceModel, samples: int | None, seed: int
) -> Iterator[tuple[int, Bools, Floats, Floats]]:
    """For each product: assortments without it, and their shares without and with it."""
    size = len(as_model(model).products)
    offered = all_or_sample(size, samples, int(np.clip(3e6 / size**2, 256, 2000)), seed)
    shares, complete = model.predict(offered), samples is None and len(offered) == 2**size
    for product in range(size):
        has = offered[:, product]
        if complete:
            yield product, offered[~has], shares[~has], shares[has]
            continue
        flipped = model.predict(offered ^ (np.arange(size) == product))
        without, with_it = np.where(has[:, None], (flipped, shares), (shares, flipped))
        yield product, offered & (np.arange(size) != product), without, with_it


def product_effects(
    model: ChoiceModel, *, samples: int | None = None, seed: int = 0
) -> ProductEffects:
    """The substitution and complementarity matrix of Chen and Mišić, section 6.4.

    Beyond 14 products, or if ``samples`` is given, assortments are sampled. A relative change from
    a share of zero has no value, so those assortments are left out of the mean; if that leaves
    none, the entry is 0. ``find_decoys`` does see such gains.
    """
    size = len(as_model(model).products)
    matrix = np.zeros((size + 1, size))
    for product, _, before, after in _additions(model, samples, seed):
        counted = before > _NOTHING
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
) -> list[Decoy]:
    """The strongest violations of regularity, with one entry per decoy and target.

    In a model, one product is added to every assortment (or to ``samples`` of them, as in
    ``product_effects``). In data, every assortment is compared with each that contains it, and a
    rise counts only if it is significant at ``significance`` after adjusting for their number.
    """
    if isinstance(source, ChoiceData):
        found = _in_data(source, positive(significance, "significance"))
    else:
        found = _in_model(as_model(source, "source"), samples, seed)
    strongest: dict[object, Decoy] = {}
    for decoy in sorted(found, key=lambda decoy: round(decoy.before - decoy.after, 12)):
        strongest.setdefault((decoy.decoy, decoy.target), decoy)
    return list(strongest.values())[: whole(top, "top", 1)]


def _in_model(model: ChoiceModel, samples: int | None, seed: int) -> Iterator[Decoy]:
    catalogue, options = Catalogue(model.products), (None, *model.products)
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
    catalogue, options = Catalogue(data.products), (None, *data.products)
    totals, shares, open_ = data.counts.sum(axis=1), data.shares, with_outside(data.offered)
    nested = list(_nested(data.offered))
    tests = sum(len(larger) * int(open_[row].sum()) for row, larger in nested)
    for small, larger in nested:
        index, option = np.nonzero((shares[larger] > shares[small]) & open_[small])
        large = larger[index]
        # Fisher's exact test, one-sided, with the Bonferroni adjustment.
        hits, both = (
            data.counts[large, option],
            data.counts[large, option] + data.counts[small, option],
        )
        chance = stats.hypergeom.sf(hits - 1, totals[large] + totals[small], both, totals[large])
        adjusted = np.minimum(chance * tests, 1)
        for k in np.flatnonzero(adjusted <= significance).tolist():
            pair, rows = shares[[small, large[k]], option[k]], [small, large[k]]
            yield Decoy(
                catalogue.labels(data.offered[large[k]] & ~data.offered[small]),
                options[option[k]],
                catalogue.labels(data.offered[small]),
                float(pair[0]),
                float(pair[1]),
                float(np.sqrt((pair * (1 - pair) / totals[rows]).sum())),
                float(adjusted[k]),
            )
