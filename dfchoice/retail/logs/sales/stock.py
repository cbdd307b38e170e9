"""The stock table of a log: what each store offered."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.headings import Fit, Role
from dfchoice.io.tables.reading import Naming, Reading, open_for
from dfchoice.io.tables.values.numbers import Numbers, flag
from dfchoice.retail.logs.sales.columns import find_columns, join_the_year

_ROLES = {
    "store": attrs.evolve(roles.STORE, default="the list holds for every store"),
    "period": roles.PERIOD,
    "date": roles.DATE,
    "year": roles.YEAR,
    "product": roles.PRODUCT,
    "missing": roles.MISSING,
    "level": roles.LEVEL,
    "group": Role(),
}


def _advise(**names: Naming) -> str:
    return hint(stock_columns=names)


def open_stock(log: Reading, time: str, has_year: bool, options: Mapping[str, Any]) -> Reading:
    """Find the stock table's columns. The log's own headings are tried first."""
    named = options.get("stock_columns") or {}
    if not isinstance(named, Mapping):
        raise InputError(f"stock_columns must map roles to headings; got {named!r}")
    wanted = dict(_ROLES)
    for role, own in (*zip(wanted, wanted, strict=True), ("level", "quantity")):
        if own in log.found and log.named.get(own):
            usual = (heading(log.heading(own)), *wanted[role].usual)
            wanted[role] = attrs.evolve(wanted[role], usual=usual)
    table = open_for(options["stock"], wanted, named, {"encoding": options.get("encoding")})
    stock = find_columns(table, wanted, named, amount="level", advise=_advise)
    found = stock.found
    for role in ("store", time, "product"):  # a label that the log joins from several columns
        parts = log.heading(role).split("+") if role in log.found else []
        if (
            len(parts) > 1
            and role not in named
            and {*map(heading, parts)} <= {*map(heading, table.header)}
        ):
            stock.take(role, parts)
    if "group" in found:
        found.pop("product", None)
    stock.require("group" if "group" in found else "product")
    if "store" not in log.found:
        found.pop("store", None)
        del stock.roles["store"]

    other = "period" if time == "date" else "date"
    if time not in found and other in found:
        if not stock.profile(other).is_dates or not log.profile(time).is_dates:
            raise stock.table.lacks(
                f"the {time!r} column is missing",
                f"The log goes by {log.heading(time)!r}. Name the same here, as in "
                + stock.advice_for([time]),
            )
        found[time] = found[other]
    found.pop(other, None)
    if has_year and time in found and "+" not in stock.heading(time):
        stock.require("year")
        join_the_year(stock, always=True)
    found.pop("year", None)
    stock.roles[time] = attrs.evolve(stock.roles[time], default="the list holds for every period")
    _warn_of_defaults(stock, time)
    return stock


def _warn_of_defaults(stock: Reading, time: str) -> None:
    """A stock table has few columns, so any other that could fill a role is worth a word."""
    unused = stock.unused()[:200]
    product = stock.profile("group" if "group" in stock.found else "product")
    varying = [position for position in unused if not stock.profile(position).follows(product)]
    if stock.is_vacant(time):
        cued = stock.fitting(roles.PERIOD, Fit.CUE)
        dated = [position for position in unused if stock.profile(position).is_dates]
        if (cued or dated) and len(product.texts) < len(product.cells):
            stock.warn_of_default(time, [*dict.fromkeys(cued + dated)])
    if "store" in stock.roles and stock.is_vacant("store"):
        labels = [k for k in varying if not roles.names_no_place(stock.heading(k))]
        if labels and len(product.texts) < len(product.cells):
            stock.require("store")
    warn_of_levels(stock, "level", varying)


def warn_of_levels(reading: Reading, role: str, columns: list[int]) -> None:
    """Point out a column that may say which rows are in stock."""
    reading.warn_of_rivals(role, reading.other_numbers(role))
    if "missing" in reading.found:
        reading.roles[role] = attrs.evolve(reading.roles[role], default="")
        return
    cued = reading.fitting(roles.LEVEL, Fit.CUE)
    # A column without a zero would change nothing, unless its heading says that a zero may come.
    zeros = [
        k for k in columns if roles.LEVEL.holds(reading.profile(k)) and _has_a_zero(reading, k)
    ]
    reading.warn_of_default(role, [*dict.fromkeys(cued + zeros)])


def _has_a_zero(reading: Reading, position: int) -> bool:
    profile = reading.profile(position)
    if roles.LEVEL.is_barred(reading.heading(position)) or roles.COST.fit(
        reading.heading(position)
    ):
        return False
    return (
        not all(map(flag, profile.texts))
        if profile.is_flags
        else bool((profile.numbers <= 0).any())
    )


def offers(reading: Reading, role: str, decimal: str | None) -> Iterator[tuple[Chunk, Bools]]:
    """The rows of a table of assortments, and which of them are in stock."""
    levels = Numbers(reading.table, reading.found.get(role, 0), decimal)
    for chunk in reading.chunks():
        chunk.check()
        is_offered = np.ones(len(chunk.rows), dtype=np.bool_)
        if role in reading.found:
            name = heading(reading.heading(role))  # for messages, as "level" would mean little
            own = chunk._replace(columns={name: chunk.columns[role]})
            is_offered &= own.parse(name, levels.is_in_stock)
        if "missing" in reading.found:
            is_offered &= ~chunk.parse("missing", flag)
        yield chunk, is_offered
