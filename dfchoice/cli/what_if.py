"""dfchoice what-if"""

from collections.abc import Iterable
from typing import Any

import click

from dfchoice.cli.options import FILE, offered_labels, price_pairs, text_options
from dfchoice.cli.output import json_option, print_json, print_table
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.labels import Catalogue, printable, spelling
from dfchoice.retail.planning.result.file import load_plan
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.planning.result.summary import names_of
from dfchoice.retail.planning.result.what_if import WhatIf
from dfchoice.retail.planning.wording import Money, odd_shares, percent, rounded, span


@click.command("what-if")
@click.argument("folder")
@click.option("--drop", multiple=True, metavar="A,B", help="Products that go, by label or name.")
@click.option("--add", multiple=True, metavar="A,B", help="Products that come.")
@click.option("--price", multiple=True, metavar="PRODUCT=PRICE", help="A new price.")
@click.option("--assortments", type=FILE, help="A table of store and product: new assortments.")
@click.option("--store", help="The one store that changes (default: all).")
@click.option("--after-plan", is_flag=True, help="Start from the planned assortments, not today's.")
@text_options
@json_option
def command(
    folder: str,
    drop: tuple[str, ...],
    add: tuple[str, ...],
    price: tuple[str, ...],
    assortments: str | None,
    store: str | None,
    after_plan: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """What a change would do, by the plan in FOLDER.

    Nothing is refitted, and no rule applies.
    """
    if not (drop or add or price or assortments):
        raise click.UsageError("say what changes, with --drop, --add, --price or --assortments")
    plan = load_plan(folder)
    known = Catalogue({spelling(text) for text in (*plan.products, *plan.model.names.values())})
    as_reported = {name: [spelling(label)] for label, name in names_of(plan).items()}

    def labels(texts: Iterable[str]) -> list[str]:
        return [x for text in texts for x in as_reported.get(text) or offered_labels(text, known)]

    prices = dict(price_pairs(price))
    given = None
    if assortments is not None:
        # Only this flag needs the readers, which take longer to load than the answer takes.
        from dfchoice.retail.logs.readers.stores import read_current

        table = read_side_table("assortments", flags, read_current, assortments)
        given = table if isinstance(table, dict) else dict.fromkeys(plan.stores, table)
    change = plan.what_if(
        labels(drop), labels(add), store, prices=prices, after_plan=after_plan, assortments=given
    )
    if as_json:
        print_json(change)
    else:
        is_gone = any(before and not after for before, after in change.units.values())
        _show(plan, change, store, drops=bool(drop) and is_gone, adds=bool(add))


def _category_lines(change: WhatIf, drops: bool, adds: bool) -> list[str]:
    """What the change does to the units of the whole category."""
    if change.leaving_interval is None:
        return []
    leaving = change.transfers[None]
    low, high = change.leaving_interval
    if drops and adds:
        # A swap may win more units than it loses, so its share is a net change with a sign.
        return [
            f"On balance, the category's units change by {percent(-leaving, 0)} of the dropped "
            f"units ({span((-high, -low), 0)})."
        ]
    outside = "lost" if drops else "new to the category" if adds else "won or lost by the category"
    share = f"{percent(leaving, 0, '')} are {outside} ({span((low, high), 0, '')})"
    odd = odd_shares(change.transfers, (low, high))
    return [f"Of the units that move, {share}.", *filter(None, [odd])]


def _show(plan: Plan, change: WhatIf, store: str | None, *, drops: bool, adds: bool) -> None:
    money = Money(plan.basis, plan.currency)
    names = names_of(plan)
    period = plan.period_name
    low, middle, high = (
        money(gain * abs(change.earnings), "+")
        for gain in (change.interval[0], change.gain, change.interval[1])
    )
    where = "all stores" if store is None else f"store {printable(store)}"
    click.echo(
        f"Expected change in {plan.basis}, in {where}: {percent(change.gain)}, or {middle} a "
        f"{period}.\n90% interval: {span(change.interval)} ({low} to {high})."
    )
    for line in _category_lines(change, drops, adds):
        click.echo(line)
    for label, (before, after) in change.units.items():
        if not before:
            ends = " to ".join(map(rounded, change.units_intervals[label]))
            click.echo(f"{names[label]} would sell {rounded(after)} units a {period} ({ends}).")
    # The products that the change is about have no share, and come first.
    order = [label for label in change.units if label not in change.transfers]
    order += [label for label in change.transfers if label is not None]
    rows = (
        (
            names[label],
            *map(rounded, change.units[label]),
            percent(change.transfers[label], 1, "") if label in change.transfers else "",
        )
        for label in order
    )
    click.echo()
    print_table(("product", f"units a {period}", "after", "share of the units that move"), rows)
