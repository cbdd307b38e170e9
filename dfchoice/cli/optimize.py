"""dfchoice optimize"""

from typing import Any

import attrs
import click

from dfchoice.assortment.methods import METHODS, Method
from dfchoice.assortment.optimize import find, warned
from dfchoice.assortment.prices import optimize_prices
from dfchoice.assortment.result import AssortmentResult
from dfchoice.cli import options
from dfchoice.cli.demand_options import (
    Priced,
    at_setting,
    costs_of,
    default_revenues,
    price_points_of,
    pricing_options,
    setting_options,
    source_of,
)
from dfchoice.cli.output import json_option, live, print_json, print_table
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, printable
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.demand import DemandModel
from dfchoice.storage.file import load


@click.command("optimize")
@click.argument("models", type=options.FILE, nargs=-1, required=True, metavar="MODEL...")
@options.assortment_options
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option("--current", metavar="A,B,C", help="Today's assortment, to show what changes.")
@click.option("--best", type=click.IntRange(1), metavar="N", help="List the N best assortments.")
@setting_options
@pricing_options
@options.seed_option
@options.text_options
@json_option
def command(
    models: tuple[str, ...],
    revenues: str | None,
    max_size: int | None,
    rules: str | None,
    time_limit: float | None,
    method: Method,
    current: str | None,
    best: int | None,
    seed: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the assortment that earns most.

    With several models it is the best in the worst case. The exit status is 1 if there is none.

    A model that knows prices needs no --revenues: it earns its prices less its costs. With
    --price-points or --price-steps it chooses the prices as well.
    """
    loaded = [at_setting(load(path), flags) for path in models]
    first = loaded[0]
    amounts, constraints = options.read_goal(revenues, max_size, rules, flags)
    today = None if current is None else options.offered_labels(current, catalogue_of(first))
    with_prices = flags["price_points"] is not None or flags["price_steps"] is not None
    if amounts is not None and (with_prices or flags["costs"] is not None):
        raise click.UsageError("--revenues fixes the margins, so it takes no costs or price points")
    if with_prices and (best or len(loaded) > 1):
        raise click.UsageError("prices are chosen for one model, and without --best")

    with live("optimizing"):
        if isinstance(first, Priced) and with_prices:
            points = price_points_of(first, flags)
            costs = costs_of(first, flags)
            if costs is None and first.prices:
                raise InputError(f"{source_of(first)} showed no costs, so give them with --costs")
            search: dict[str, Any] = {"method": method, "current": today, "seed": seed or 0}
            results = [optimize_prices(first, points, costs, constraints, time_limit, **search)]
        else:
            earned = default_revenues(first, flags) if amounts is None else amounts
            results = warned(
                find(loaded, earned, constraints, time_limit, method, today, seed or 0, best or 1)
            )
    if as_json:
        scale = {"customers": first.customers} if isinstance(first, DemandModel) else {}
        listed = [attrs.asdict(result, recurse=False) | scale for result in results]
        print_json(listed if best else listed[0])
    else:
        click.echo("\n\n".join(_describe(result, first) for result in results))
        if isinstance(first, Priced) and results[0].prices:
            click.echo()
            _print_prices(first, results[0].prices)
        if (change := results[0].change) and not best:
            click.echo()
            rows = ((o, f"{was:.1%}", f"{now:.1%}") for o, (was, now) in change.shares.items())
            print_table(("option", "share today", "new share"), rows)
    if results[0].assortment is None:
        raise click.exceptions.Exit(1)


def _describe(result: AssortmentResult, model: ChoiceModel) -> str:
    """The result. A demand model's customers are only a scale, so its total is added."""
    text = str(attrs.evolve(result, prices=None))
    if isinstance(model, DemandModel) and result.revenue is not None:
        store = "the average store" if model.store is None else f"store {printable(model.store)}"
        text += f"\n{'per period':13}{result.revenue * model.customers:,.2f} in {store}"
    return text


def _print_prices(model: Priced, prices: dict[Label, float]) -> None:
    names = model.names if isinstance(model, DemandModel) else {}
    before = model.prices
    rows = (
        (f"{label} {names.get(label, '')}".rstrip(), f"{before[label]:.6g}", f"{price:.6g}")
        for label, price in prices.items()
    )
    print_table(("product", "from price", "to price"), rows)
