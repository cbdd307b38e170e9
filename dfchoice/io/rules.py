"""Rules as the rows of a table, and in words."""

from collections.abc import Callable
from typing import Unpack

from dfchoice.assortment import rules
from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import message_of
from dfchoice.core.labels import counted, listing
from dfchoice.io.schema.options import RuleArguments, TextOptions, takes
from dfchoice.io.side_tables import open_small
from dfchoice.io.tables.base.cells import heading, split_labels
from dfchoice.io.tables.columns.headings import Role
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
    """
    reading = open_small(source, _ROLES, options)
    reading.require("rule")
    table = reading.table
    found = reading.found
    decimal = options.get("decimal")
    value, weight = (
        Numbers(table, found.get(role, 0), decimal, money=True) for role in ("value", "weights")
    )
    read = []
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
                line = _Line(split_labels(cells["products"]), number, weights)
                read.append(build(line))
                if extra := [name for name, left in line.unused.items() if left]:
                    raise ValueError(f"takes nothing under {extra[0]}; got {cells[extra[0]]!r}")
            except ValueError as error:
                raise chunk.error(index, f"{role} {cells[role]!r}: " + message_of(error)) from None
    return read


def describe_rule(rule: rules.Rule) -> str:
    """The rule as a phrase that can stand in a list."""
    match rule:
        case rules.MaxSize():
            return f"at most {counted(rule.size, 'product')}"
        case rules.MinSize():
            return f"at least {counted(rule.size, 'product')}"
        case rules.ExactSize():
            return f"exactly {counted(rule.size, 'product')}"
        case rules.MustOffer():
            return f"must offer {listing(rule.products)}"
        case rules.MustNotOffer():
            return f"must not offer {listing(rule.products)}"
        case rules.NeverTogether():
            return f"at most one of {listing(rule.products)}"
        case rules.GroupLimit():
            return f"{_bounds(rule)} of {listing(rule.products)}"
        case rules.Linear():
            return f"a weighted sum of {_bounds(rule)} over {listing(rule.coefficients)}"
        case rules.Capacity():
            return f"a capacity of {rule.limit:g}, shared by {listing(rule.sizes)}"
        case rules.Requires():
            return f"{rule.product!r} only together with {listing(rule.required)}"
        case rules.MaxChanges():
            return f"at most {counted(rule.changes, 'change')} to {listing(rule.current)}"
        case rules.FixedCost(costs=dict() as costs):
            return f"a fixed cost per customer for {listing(costs)}"
        case rules.FixedCost():
            return f"a fixed cost of {rule.costs:g} per customer for each product"
        case rules.MinPurchaseProbability():
            return f"at least {100 * rule.probability:g}% of customers buy"
    return repr(rule)


def _bounds(rule: rules.GroupLimit | rules.Linear) -> str:
    sides = ("at least", rule.at_least), ("at most", rule.at_most)
    return " and ".join(f"{words} {limit:g}" for words, limit in sides if limit is not None)
