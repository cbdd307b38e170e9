"""SalesLog: what each store sold in each period, and at what price."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, StaysFrozen, frozen
from dfchoice.core.files import PathLike
from dfchoice.core.labels import Label, amount_text, counted, listing, printable
from dfchoice.core.run import Clock
from dfchoice.data.account import Account
from dfchoice.io.export import write_table
from dfchoice.io.tables.base.cells import check_writable
from dfchoice.reporting.names import display_names
from dfchoice.retail.logs.attributes.values import Attribute, Value
from dfchoice.retail.logs.periods import Period
from dfchoice.retail.logs.shelves.assortments import Shelves, infer_shelves, open_periods
from dfchoice.retail.logs.shelves.purchases import purchase_size

CLOSED = 13  # periods without a sale after which a store is taken to be closed for good
TOO_THIN = (
    "The log is too thin to show its shelves: most products sell so seldom in a store that one on "
    "the shelf cannot be told from a missing one. Every store is taken to offer whatever the chain "
    "sold at the time. A stock table (stock), longer periods (every), fewer products (top) or "
    "groups of products (group) would help."
)


class Cautions(NamedTuple):
    """What the checks on a log found that a fit or a plan must heed."""

    has_true_totals: bool = True  # False if the quantities are shares
    relaunches: tuple[tuple[Label, Label], ...] = ()  # old and new codes of one product
    not_to_add: tuple[Label, ...] = ()  # products that may only stay where they are
    unlike: tuple[Label, ...] = ()  # new products whose price or cost is unlike any that sold


class Evidence(NamedTuple):
    """What the tables say about the assortments, apart from the quantities."""

    listed: Bools  # stores x periods x products: the log has a line, even a line of quantity 0
    stocked: Bools  # the same shape: the product sold, or the stock table lists the product
    covered: Bools  # stores x periods: the stock table has rows for the store-period
    # Stores x periods: the store-period is incomplete, or sold less than min_purchases.
    skipped: Bools
    all_units: Floats  # stores x periods, with the products that `top` leaves out
    time_heading: str  # "date" or "period": the column that a stock table of this log needs
    cautions: Cautions = Cautions()


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class SalesLog(StaysFrozen):
    """A till log with its stores, periods and products kept apart. ``read_log`` makes one.

    Arrays are read-only, and are stores x periods x products unless stated otherwise.

    Attributes
    ----------
    stores, products : tuple
        The labels. The products end with the new products.
    new_products : tuple
        The products that never sold, and are only in the product table.
    periods : tuple
        The first day or the number of each period, in order, with the empty periods included.
    period_name : str
        What one period is: day, week, month, quarter or year, or else just period.
    periods_per_year : float or None
        How many periods with sales a year has, if the log shows the number.
    units : numpy.ndarray
        The quantity sold.
    prices : numpy.ndarray or None
        The mean price of a unit. Amounts are NaN where the log shows none, and the array is None if
        the log has no such column. A product table fills in the products of which the log shows
        none.
    costs : numpy.ndarray or None
        The mean cost of a unit, likewise.
    promotions : dict
        One array for each promotion column, with NaN where the log has no line.
    names : dict
        The name of each product, if the log has a column of names beside the labels.
    visits : numpy.ndarray or None
        Stores x periods: the visitors, or NaN where they were not counted.
    no_purchase_share : float or None
        As given to ``read_log``.
    notes : tuple of str
        What was left out, filled in or assumed in reading.
    account : Account
        Which columns and lines were taken from the table, and what looks wrong.
    """

    stores: tuple[Label, ...]
    periods: tuple[Period, ...]
    period_name: str
    periods_per_year: float | None
    products: tuple[Label, ...]
    units: Floats
    prices: Floats | None
    costs: Floats | None
    promotions: Mapping[str, Floats]
    names: Mapping[Label, str]
    visits: Floats | None
    no_purchase_share: float | None
    notes: tuple[str, ...]
    account: Account
    _evidence: Evidence
    new_products: tuple[Label, ...] = ()
    _descriptions: Mapping[str, Attribute] = attrs.Factory(dict)

    @property
    def attributes(self) -> dict[str, dict[Label, str]]:
        """For each attribute that is used, the value of each product that has one, as text."""
        return {
            name: {
                label: text for label, text in zip(self.products, own.texts, strict=True) if text
            }
            for name, own in self._descriptions.items()
        }

    @cached_property
    def is_open(self) -> Bools:
        """Stores x periods: whether the store was open. Only such periods are fitted."""
        return frozen(open_periods(self.units / self._purchase_size) & ~self._evidence.skipped)

    @property
    def offer_chances(self) -> Floats:
        """The chance that each product was on the shelf.

        The chance is 1 where the product sold, and 0 or 1 where the stock table speaks. Elsewhere
        the chance is inferred from the pattern of sales. If the log is too thin for that inference,
        every store is taken to offer what the chain sold at the time.
        """
        return self._shelves.chances

    @cached_property
    def _shelves(self) -> Shelves:
        return _shelves(self, Clock())

    @cached_property
    def offered(self) -> Bools:
        """Whether each product was more likely on the shelf than not."""
        return frozen(self.offer_chances > 0.5)

    @cached_property
    def _purchase_size(self) -> float:
        return purchase_size(self.units[..., _sold(self)])

    def write_shelves(self, path: PathLike) -> None:
        """Write what each open store offered, in a table that ``read_log`` takes as ``stock``.

        Its columns are the store, the period, the product, ``offered`` (1 or 0) and ``chance``.
        Correct ``offered`` where you know better, and read the log again with the corrected table.

        Parameters
        ----------
        path
            The name picks the format: ``.csv`` or ``.tsv`` (also with ``.gz``), ``.xlsx`` or
            ``.parquet``.

        Raises
        ------
        DFChoiceError
            If the file cannot be written.
        """
        check_writable((*self.stores, *self.products))
        header = ("store", self._evidence.time_heading, "product", "offered", "chance")
        write_table(header, self._assortment_rows(), path, "shelves")

    def _assortment_rows(self) -> Iterator[tuple[str, str, str, int, float]]:
        products = [str(product) for product in self.products[_sold(self)]]
        for store, period in np.argwhere(self.is_open).tolist():
            place = str(self.stores[store]), str(self.periods[period])
            chances = self.offer_chances[store, period, _sold(self)].tolist()
            for product, chance in zip(products, chances, strict=True):
                yield *place, product, int(chance > 0.5), round(chance, 3)

    def __repr__(self) -> str:
        return (
            f"SalesLog({counted(len(self.stores), 'store')}, "
            f"{counted(len(self.periods), 'period')}, {counted(len(self.products), 'product')}, "
            f"{amount_text(self.units.sum())} units)"
        )

    def __str__(self) -> str:
        found = {"prices": self.prices, "costs": self.costs, "visits": self.visits}
        columns = [name for name, values in found.items() if values is not None]
        for kind, names in ("promotions", self.promotions), ("attributes", self._descriptions):
            if names:
                columns.append(f"{kind} ({listing(names)})")
        lines = [
            repr(self),
            f"Periods {self.periods[0]} to {self.periods[-1]}, with "
            f"{', '.join(columns) or 'quantities alone'}.",
            *self.notes,
            *describe_assortments(self),
        ]
        return "\n".join(map(printable, lines))


def named_listing(log: SalesLog, labels: Iterable[Label], most: int = 8) -> str:
    """As `listing`, with the products as a report names them: 'Cola', 'P07' [Acme, 1 l]."""
    bare = display_names(log.products, log.names)
    names = display_names(log.products, log.names, log.attributes)
    shown = [repr(bare[label]) + names[label].removeprefix(bare[label]) for label in labels]
    return ", ".join(shown[:most]) + f" and {len(shown) - most} more" * (len(shown) > most)


def purchase_size_of(log: SalesLog) -> float:
    """The quantity that counts as one purchase in the log."""
    return log._purchase_size


def cautions_of(log: SalesLog) -> Cautions:
    return log._evidence.cautions


def with_cautions(log: SalesLog, cautions: Cautions, warnings: Sequence[str]) -> SalesLog:
    """The log with what its checks found."""
    account = attrs.evolve(log.account, warnings=(*log.account.warnings, *warnings))
    return attrs.evolve(log, account=account, evidence=log._evidence._replace(cautions=cautions))


def last_assortments(log: SalesLog) -> Bools:
    """Stores x N: the last assortment that the log shows for each store."""
    has_assortment = log.is_open & log.offered.any(axis=2)
    last = has_assortment.shape[1] - 1 - has_assortment[:, ::-1].argmax(axis=1)
    return np.asarray(log.offered[np.arange(len(last)), last])


def attribute_values(log: SalesLog) -> dict[str, tuple[Value, ...]]:
    """The attributes as a model compares them, with a value for each product."""
    return {name: attribute.values for name, attribute in log._descriptions.items()}


def with_new_products(log: SalesLog, labels: tuple[Label, ...]) -> SalesLog:
    """The log with further products, which no store ever offered."""
    if not labels:
        return log

    def widened(cells: Any, fill: float) -> Any:
        if cells is None:
            return None
        return frozen(np.pad(cells, [(0, 0), (0, 0), (0, len(labels))], constant_values=fill))

    listed, stocked, *_ = log._evidence
    return attrs.evolve(
        log,
        products=log.products + labels,
        new_products=labels,
        units=widened(log.units, 0),
        prices=widened(log.prices, np.nan),
        costs=widened(log.costs, np.nan),
        promotions={name: widened(cells, np.nan) for name, cells in log.promotions.items()},
        evidence=log._evidence._replace(listed=widened(listed, 0), stocked=widened(stocked, 0)),
    )


def _sold(log: SalesLog) -> slice:
    """The positions of the products that are not new."""
    return slice(len(log.products) - len(log.new_products))


def _shelves(log: SalesLog, clock: Clock) -> Shelves:
    listed, stocked, covered, *_ = log._evidence
    cells = ..., _sold(log)
    purchases = log.units[cells] / log._purchase_size
    found = infer_shelves(purchases, log.is_open, listed[cells], stocked[cells], covered, clock)
    chances = np.zeros(log.units.shape)
    chances[cells] = found.chances
    shows_changes = np.ones(chances[:, 0].shape, dtype=np.bool_)
    shows_changes[cells] = found.shows_changes
    return Shelves(frozen(chances), frozen(shows_changes), found.are_assumed)


def is_recorded(log: SalesLog) -> Bools:
    """Stores x periods x N: where a line or the stock table speaks of the product."""
    return np.asarray(log._evidence.listed | log._evidence.covered[..., None])


def has_assumed_shelves(log: SalesLog) -> bool:
    """Whether the log is too thin to show what its stores offered."""
    return log._shelves.are_assumed


def shown_chances(log: SalesLog) -> Floats:
    """``offer_chances`` without the changes that the log cannot really show.

    A slow seller seems to come and go as its few buyers do. Those buyers also buy similar products,
    so the seeming gaps would suggest that nobody moves to the similar products, and that the total
    falls without the slow seller. A slow seller's chance is therefore held at its mean in the
    store, unless the stock table speaks.
    """
    chances, shows_changes, _ = log._shelves
    is_guessed = (log.is_open & ~log._evidence.covered)[..., None] & ~shows_changes[:, None]
    if not is_guessed.any():
        return chances
    sums = chances.sum(axis=1, keepdims=True, where=is_guessed)
    return np.where(
        is_guessed, sums / np.maximum(is_guessed.sum(axis=1, keepdims=True), 1), chances
    )


def with_assortments(log: SalesLog, clock: Clock) -> SalesLog:
    """The log, with its assortments worked out within the time allowed.

    Assortments that were cut short go into a copy, so that a later fit does not inherit them.
    """
    if "_shelves" in vars(log):
        return log
    shelves = _shelves(log, clock)
    result = copy.copy(log) if clock.expired else log
    vars(result)["_shelves"] = shelves  # where cached_property keeps its value
    return result


def describe_assortments(log: SalesLog) -> list[str]:
    """In plain words: which stores were closed, and how the assortments are known."""
    lines = []
    if closed := int((~log.is_open & ~log._evidence.skipped).sum()):
        lines.append(
            f"Closed, as they have no sales: {closed:,} of {log.is_open.size:,} store-periods."
        )
    inferred = log.is_open & ~log._evidence.covered
    if not inferred.any():
        return [*lines, "The assortments are those of the stock table."]
    if log._evidence.covered.any():
        lines.append(
            f"The stock table says nothing on {counted(inferred.sum(), 'open store-period')}."
        )
    if has_assumed_shelves(log):
        return [*lines, TOO_THIN]
    unsold = inferred[..., None] & ~log._evidence.stocked[..., _sold(log)]
    chances = log.offer_chances[..., _sold(log)][unsold]
    if not len(chances):
        return [*lines, "Every product sold in every open store and period."]
    n_offered = int((chances > 0.5).sum())
    mistakes = round(float(np.minimum(chances, 1 - chances).sum()))
    return [
        *lines,
        f"Assortments are inferred from sales. In {counted(len(chances), 'case')} a store sold "
        f"none of a product for a whole {log.period_name}. The product was probably missing in "
        f"{len(chances) - n_offered:,}, and on the shelf in {n_offered:,}. Expect "
        f"{f'about {mistakes:,}' if mistakes else 'fewer than 1'} of those verdicts to be wrong.",
    ]
