"""Rules as the rows of a table."""

from collections.abc import Callable, Iterator
from typing import Unpack

from dfchoice.assortment import rules
from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import message_of
from dfchoice.io.schema import roles
from dfchoice.io.schema.options import RuleArguments, StoreRuleArguments, TextOptions, takes
from dfchoice.io.side_tables import open_small
from dfchoice.io.tables.base.cells import heading, split_labels
from dfchoice.io.tables.columns.headings import Role
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.values.numbers import Numbers

_ROLES = {
    "rule": Role(("rule", "rules", "constraint")),
    "products": Role(("products", "product")),
    "value": Role(("value", "limit")),
    "weights": Role(("weights", "weight", "coefficients", "sizes")),
}


class _Line:
    """One row's cells. A rule takes those it needs, and must leave none that is filled."""

    def __init__(self, products: list[str], value: float | None, weights: list[float]) -> None:
        self.has_products = bool(products)
        self.has_weights = bool(weights)
        self._products = products
        self._value = value
        self._weights = weights
        self.unused = {
            "products": bool(products),
            "value": value is not None,
            "weights": bool(weights),
        }

    def products(self, least: int = 1) -> list[str]:
        if len(self._products) < least:
            raise ValueError(f"needs at least {least} under products, joined by |")
        self.unused["products"] = False
        return self._products

    def value(self) -> float:
        if self._value is None:
            raise ValueError("needs a value")
        self.unused["value"] = False
        return self._value

    def count(self) -> int:
        if not self.value().is_integer():
            raise ValueError(f"needs a whole number, not {self.value():g}")
        return int(self.value())

    def amounts(self) -> dict[str, float]:
        if len(self._weights) != len(set(self.products())) or len(self._weights) != len(
            self._products
        ):
            raise ValueError("needs distinct products and one weight for each, joined by |")
        self.unused["weights"] = False
        return dict(zip(self._products, self._weights, strict=True))


def _bounded(whole_range: Callable[[int], Rule], *sides: str) -> Callable[[_Line], Rule]:
    def build(line: _Line) -> Rule:
        if line.has_weights:
            return rules.Linear(line.amounts(), **dict.fromkeys(sides, line.value()))
        if line.has_products:
            return rules.GroupLimit(line.products(), **dict.fromkeys(sides, line.count()))
        return whole_range(line.count())

    return build


def _fixed_cost(line: _Line) -> Rule:
    if line.has_weights:
        return rules.FixedCost(line.amounts())
    cost = line.value()
    return rules.FixedCost(dict.fromkeys(line.products(), cost) if line.has_products else cost)


_BUILDERS: dict[str, Callable[[_Line], Rule]] = {
    "at most": _bounded(rules.MaxSize, "at_most"),
    "at least": _bounded(rules.MinSize, "at_least"),
    "exactly": _bounded(rules.ExactSize, "at_least", "at_most"),
    "must offer": lambda line: rules.MustOffer(line.products()),
    "must not offer": lambda line: rules.MustNotOffer(line.products()),
    "never together": lambda line: rules.NeverTogether(line.products(2)),
    "requires": lambda line: rules.Requires(line.products(2)[0], line.products(2)[1:]),
    "capacity": lambda line: rules.Capacity(line.amounts(), line.value()),
    "max changes": lambda line: rules.MaxChanges(line.products(0), line.count()),
    "fixed cost": _fixed_cost,
    "min purchase probability": lambda line: rules.MinPurchaseProbability(line.value()),
    "min units": lambda line: rules.MinUnits(line.products(), line.value()),
}


@takes(TextOptions)
def read_rules(source: Source, **options: Unpack[RuleArguments]) -> list[Rule]:
    """Read a table of rules, as the manual's page on optimization lists them.

    Parameters
    ----------
    source
        A path, a file object or a data frame, with the column ``rule`` and, as the rules need
        them, ``products``, ``value`` and ``weights``.
    {options}

    Returns
    -------
    list of Rule
        In the order of the rows.

    Raises
    ------
    InputError
        If a rule is unknown, or has a cell too many or too few. The message names the row.

    Warns
    -----
    DFChoiceWarning
        If the table names stores, as every rule is read for all stores alike.
    """
    reading = open_small(source, _ROLES, options)
    for name in reading.table.header:
        if heading(name) in roles.STORE.usual:
            reading.warn(
                f"the column {name!r} is not read, so each rule holds for all stores. For rules by "
                "store, use read_store_rules or --store-rules"
            )
    return [rule for _, rule in _rows(reading, options.get("decimal"))]


@takes(TextOptions)
def read_store_rules(
    source: Source, **options: Unpack[StoreRuleArguments]
) -> dict[str, list[Rule]]:
    """Read each store's own rules, for the ``store_constraints`` of a plan or a chain.

    Parameters
    ----------
    source
        A table as for ``read_rules``, with a further column ``store``. A row may name several
        stores, joined by ``|``. A capacity without products and weights takes those of the last
        capacity above, so the widths are written once.
    {options}

    Returns
    -------
    dict
        The rules of each store, by its label.

    Raises
    ------
    InputError
        If a row has no store, or as for ``read_rules``. The message names the row.
    """
    reading = open_small(source, _ROLES | {"store": roles.STORE}, options)
    reading.require("store")
    by_store: dict[str, list[Rule]] = {}
    for stores, rule in _rows(reading, options.get("decimal")):
        for store in stores:
            by_store.setdefault(store, []).append(rule)
    return by_store


def _rows(reading: Reading, decimal: str | None) -> Iterator[tuple[list[str], Rule]]:
    """Each row's stores, if the table has that column, and its rule."""
    reading.require("rule")
    table = reading.table
    found = reading.found
    value, weight = (
        Numbers(table, found.get(role, 0), decimal, money=True) for role in ("value", "weights")
    )
    widths: tuple[list[str], list[float]] = [], []
    for chunk in reading.chunks():
        chunk.check()
        for index in range(len(chunk.rows)):
            cells = dict.fromkeys(_ROLES, "") | {r: c.text(index) for r, c in chunk.columns.items()}
            role = "rule"
            try:
                if (build := _BUILDERS.get(heading(cells["rule"]))) is None:
                    raise ValueError(f"is unknown; the rules are: {', '.join(_BUILDERS)}")
                role = "value"
                number = value(cells[role]) if cells[role] else None
                role = "weights"
                weights = [weight(part) for part in split_labels(cells[role])]
                role = "rule"
                products = split_labels(cells["products"])
                if "store" in cells and heading(cells["rule"]) == "capacity":
                    products, weights = widths = (
                        (products, weights) if products or weights else widths
                    )
                line = _Line(products, number, weights)
                rule = build(line)
                if not (stores := split_labels(cells.get("store", ""))) and "store" in cells:
                    raise ValueError("has no store")
                if extra := [name for name, left in line.unused.items() if left]:
                    raise ValueError(f"takes nothing under {extra[0]}; got {cells[extra[0]]!r}")
            except ValueError as error:
                raise chunk.error(index, f"{role} {cells[role]!r}: " + message_of(error)) from None
            yield stores, rule
