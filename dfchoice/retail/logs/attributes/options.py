"""The options of `read_log` that concern its product table.

An option that names a column goes to whichever of the two tables has that column.
"""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from dfchoice.core.errors import InputError
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.base.table import Table
from dfchoice.io.tables.columns.headings import MainTable, Role
from dfchoice.io.tables.columns.profile import Profile
from dfchoice.io.tables.reading import Naming, as_headings, open_for, positions_of
from dfchoice.retail.logs.money.deductions import DEDUCTIONS, fixed_rate


def _is_mostly_numbers(profile: Profile) -> bool:
    """One bad cell must be reported, and must not make another column the price."""
    return not profile.is_empty and profile.is_mostly_numbers


_BUYING = (
    "wholesale|cogs|kosten|cout|costo|coste|ek|einkaufspreis|inkoopprijs|achat|buyprice|buyingprice|"
    "supplyprice|supplierprice|vendorprice|tradeprice|standardprice|purchaseprice"
)
_NO_MONEY = "pack|size|qty|quantity|units|multiple|priceunit|id|code|no"
_AFTER = "exvat|exclvat|excltax|extax|inclvat|incvat|incltax|net|netto|gross|brutto|ht|ttc"
_PRICE = attrs.evolve(
    roles.PRICE,
    core=f"{roles.PRICE.core}|prices|verkaufspreis|prixdevente|verkoopprijs",
    before=f"{roles.PRICE.before}|variant|current|default",
    after=f"{roles.PRICE.after}|{_AFTER}",
    cues="retail|rrp|srp|msrp|rsp|vk|uvp|pvp",
    barred=f"{roles.PRICE.barred}|{_BUYING}|{_NO_MONEY}",
    holds=_is_mostly_numbers,
)
_COST = attrs.evolve(
    roles.COST,
    core=f"{roles.COST.core}|cogs|costofgoods|costofgoodssold|einkaufspreis|prixdachat|inkoopprijs",
    before=f"{roles.COST.before}|variant|current|default|landed",
    after=f"{roles.COST.after}|{_AFTER}",
    cues=_BUYING,
    barred=f"{roles.COST.barred}|{_NO_MONEY}",
    holds=_is_mostly_numbers,
)
_ROLES = {
    "product": roles.PRODUCT,
    "name": roles.NAME,
    "price": _PRICE,
    "cost": _COST,
    **dict.fromkeys((*DEDUCTIONS, "valid_from", "valid_to"), Role()),
}
_FILTERS = ("where", "exclude")


class TableOptions(NamedTuple):
    """The product table, and the caller's options that were taken away from the log for it."""

    source: Any
    moved: Mapping[str, Any]


def names_columns(source: Any) -> list[str] | None:
    """The headings, if the attributes are given as columns of the log and not as a table."""
    names = list(source) if isinstance(source, list | tuple) else [source]
    is_heading = (isinstance(name, str) and not os.path.exists(name) for name in names)
    return list(dict.fromkeys(names)) if all(is_heading) else None


def has_product_table(options: Mapping[str, Any]) -> bool:
    return options.get("attributes") is not None and names_columns(options["attributes"]) is None


def table_roles(product_heading: str) -> dict[str, Role]:
    """The roles, with the heading of the log's products as the most usual one for the key."""
    usual = (heading(product_heading), *roles.PRODUCT.usual)
    return _ROLES | {"product": attrs.evolve(roles.PRODUCT, usual=usual)}


def own_columns(options: Mapping[str, Any]) -> dict[str, Naming]:
    named = options.get("attribute_columns") or {}
    if not isinstance(named, Mapping):
        raise InputError(f"attribute_columns must map roles to headings; got {named!r}")
    return dict(named)


def deductions_for(table: Table, options: Mapping[str, Any]) -> dict[str, Naming]:
    """What is taken off the log's prices is taken off the table's too, where that is possible."""
    given = {role: options[role] for role in DEDUCTIONS if role in options}
    return {
        role: name
        for role, name in given.items()
        if not name or fixed_rate(name) is not None or positions_of(table, str(name))
    }


def open_product_table(
    source: Any, options: Mapping[str, Any], log: Table, key: str, also: list[str], main: MainTable
) -> Table:
    """``key`` is the heading of the log's products, and ``also`` has further known headings."""
    text = {"encoding": options.get("encoding")}
    # A sheet's name is for the log, if the log is a workbook or that file of an archive.
    if (sheet := options.get("sheet")) and not (log.has_faults or log.name.endswith(sheet)):
        text["sheet"] = sheet
    return open_for(
        source, table_roles(key), own_columns(options), text, ["brand", "size", *also], main
    )


def _headings_in(options: Mapping[str, Any]) -> dict[str, list[str]]:
    """The headings that the options name, as far as a product table could have them."""
    found = {"fill_down": as_headings(options.get("fill_down") or [], "fill_down")}
    for option in _FILTERS:
        given = options.get(option)
        found[option] = list(map(str, given)) if isinstance(given, Mapping) else []
    for role in ("name", "price", "cost", *DEDUCTIONS):
        if isinstance(name := options.get(role), str) and name and fixed_rate(name) is None:
            found[role] = [name]
    return found


def divide(options: Mapping[str, Any], log: Table) -> tuple[dict[str, Any], TableOptions]:
    """The options for the log, and the options whose columns only the product table has."""
    named = _headings_in(options)
    lacking = [name for names in named.values() for name in names if not positions_of(log, name)]
    if not lacking:
        return dict(options), TableOptions(options["attributes"], {})
    main = MainTable(log.header, lambda _: False)
    table = open_product_table(options["attributes"], options, log, "product", lacking, main)
    kept = dict(options)
    moved: dict[str, Any] = {}
    for option, names in named.items():
        if not (own := [name for name in names if name in lacking and positions_of(table, name)]):
            continue
        if option == "fill_down":
            kept[option], moved[option] = [name for name in names if name not in own], own
        elif option in _FILTERS:
            kept[option] = {k: x for k, x in options[option].items() if str(k) not in own}
            moved[option] = {k: x for k, x in options[option].items() if str(k) in own}
        else:
            moved[option] = kept.pop(option)
    return kept, TableOptions(table, moved)
