"""dfchoice optimize"""

from typing import Any

import click

from dfchoice.assortment.methods import METHODS
from dfchoice.assortment.optimize import find, warned
from dfchoice.cli import options
from dfchoice.cli.output import json_option, live, print_json, print_table
from dfchoice.core.errors import warn
from dfchoice.models.base import catalogue_of
from dfchoice.storage.file import load


@click.command("optimize")
@click.argument("models", type=options.FILE, nargs=-1, required=True, metavar="MODEL...")
@options.assortment_options
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option("--current", metavar="A,B,C", help="Today's assortment, to show what changes.")
@click.option("--best", type=click.IntRange(1), metavar="N", help="List the N best assortments.")
@options.seed_option
@options.text_options
@json_option
def command(
    models: tuple[str, ...],
    revenues: str | None,
    max_size: int | None,
    rules: str | None,
    time_limit: float | None,
    method: str,
    current: str | None,
    best: int | None,
    seed: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the assortment that earns most.

    With several models it is the best in the worst case. The exit status is 1 if there is none.
    """
    loaded = [load(path) for path in models]
    prices, constraints = options.read_goal(revenues, max_size, rules, flags)
    if prices is None:
        warn("no --revenues were given, so every sale counts as 1")
        prices = dict.fromkeys(map(str, loaded[0].products), 1.0)
    today = None if current is None else options.offered_labels(current, catalogue_of(loaded[0]))
    with live("optimizing"):
        results = find(loaded, prices, constraints, time_limit, method, today, seed or 0, best or 1)
    warned(results)
    if as_json:
        print_json(results if best else results[0])
    else:
        click.echo("\n\n".join(map(str, results)))
        if (change := results[0].change) and not best:
            click.echo()
            rows = ((o, f"{was:.1%}", f"{now:.1%}") for o, (was, now) in change.shares.items())
            print_table(("option", "share today", "new share"), rows)
    if results[0].assortment is None:
        raise click.exceptions.Exit(1)
