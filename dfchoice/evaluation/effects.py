"""What adding one product does to the others, on average."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, with_outside
from dfchoice.core.errors import InputError
from dfchoice.core.labels import NO_PURCHASE, Catalogue, Label
from dfchoice.core.records import Row, Tabular
from dfchoice.data.choices import ChoiceData, Choices, are_counts, as_choices
from dfchoice.estimation.shifts import Shifts
from dfchoice.evaluation.metrics import EXACT_UP_TO, all_or_sample
from dfchoice.models.base import ChoiceModel, as_model
from dfchoice.models.demand import base_of
from dfchoice.models.structure import trees_of

_NOTHING = 1e-12
_TAIL = 0.025  # at each end of an interval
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
    low, high : numpy.ndarray or None
        With data: the 95% interval that the data alone gives for each entry. It runs from -1 to
        infinity where the data has too few assortments to tell.
    """

    products: tuple[Label, ...]
    matrix: Floats
    exact: bool
    low: Floats | None = None
    high: Floats | None = None

    def _rows(self) -> list[Row]:
        if self.low is not None and self.high is not None:
            return [
                {
                    "option": option,
                    "adding": label,
                    "change": float(self.matrix[j, k]),
                    "low": float(self.low[j, k]),
                    "high": float(self.high[j, k]),
                }
                for j, option in enumerate((NO_PURCHASE, *self.products))
                for k, label in enumerate(self.products)
                if j != k + 1
            ]
        added = [f"adding {label}" for label in self.products]
        return [
            {"option": option, **dict(zip(added, changes, strict=True))}
            for option, changes in zip(
                (NO_PURCHASE, *self.products), self.matrix.tolist(), strict=True
            )
        ]


class Addition(NamedTuple):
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


def additions(model: ChoiceModel, samples: int | None, seed: int) -> Iterator[Addition]:
    size = len(as_model(model).products)
    offered = all_or_sample(size, samples, _affordable_samples(model), seed)
    shares = model.predict(offered)
    complete = samples is None and len(offered) == 2**size
    for product in range(size):
        has = offered[:, product]
        if complete:
            yield Addition(product, offered[~has], shares[~has], shares[has])
            continue
        flipped = model.predict(offered ^ (np.arange(size) == product))
        without, with_it = np.where(has[:, None], (flipped, shares), (shares, flipped))
        yield Addition(product, offered & (np.arange(size) != product), without, with_it)


def counts_for(model: ChoiceModel, data: Choices) -> ChoiceData:
    """Whole counts, with the model's products in the model's order."""
    choices = as_choices(data)
    if not are_counts(choices):
        raise InputError("the sampling error of shares is unknown; the data needs whole counts")
    if tuple(choices.products) == tuple(model.products):
        return choices
    positions = Catalogue(model.products).positions(choices.products)
    offered = np.zeros((len(choices.offered), len(model.products)), dtype=np.bool_)
    offered[:, positions] = choices.offered
    counts = np.zeros((len(offered), offered.shape[1] + 1))
    counts[:, [0, *(position + 1 for position in positions)]] = choices.counts
    return ChoiceData(model.products, offered, counts)


def product_effects(
    model: ChoiceModel, *, data: Choices | None = None, samples: int | None = None, seed: int = 0
) -> ProductEffects:
    """Find which products take sales from which, and which help (Chen and Mišić, section 6.4).

    A relative change from a share of zero has no value, so those assortments are left out of
    the mean. If that leaves none, the entry is 0. ``find_decoys`` does see such gains. In a very
    large forest, shares below 0.1% count as zero.

    Parameters
    ----------
    model
        Any choice model.
    data
        Whole counts of choices, to give each effect an interval. The result's table then has a row
        for each option and added product.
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
        If the model is no ChoiceModel, or the data has other products or no whole counts.
    """
    size = len(as_model(model).products)
    shifts = None if data is None else Shifts(counts_for(model, data))
    matrix, low, high = np.zeros((3, size + 1, size))
    least = _TRACE if _bushy_trees(model) else _NOTHING
    for product, offered, before, after in additions(model, samples, seed):
        counted = before > least
        changes = np.divide(after - before, before, out=np.zeros(before.shape), where=counted)
        matrix[:, product] = changes.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        if shifts is not None:
            low[:, product], high[:, product] = np.transpose(
                [
                    shifts.mean_change(option, product, offered[is_open], _TAIL)
                    for option, is_open in enumerate(with_outside(offered).T)
                ]
            )
    is_exact = samples is None and size <= EXACT_UP_TO
    interval = () if shifts is None else (low, high)
    return ProductEffects(tuple(model.products), matrix, is_exact, *interval)
