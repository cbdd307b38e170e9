"""dfchoice inspect"""

from collections.abc import Mapping
from typing import Any

import click
import numpy as np

from dfchoice.assortment.optimize import optimize
from dfchoice.cli import options
from dfchoice.cli.data_options import data_options, read_data
from dfchoice.cli.output import (
    check_target,
    json_option,
    print_json,
    print_table,
    warn_of_suffix,
)
from dfchoice.core.errors import warn
from dfchoice.core.files import write_atomically
from dfchoice.core.labels import NO_PURCHASE
from dfchoice.data.cases import Cases
from dfchoice.data.choices import are_counts
from dfchoice.evaluation.decoys import UNCHECKED, Decoy, decoys_to_show
from dfchoice.evaluation.effects import ProductEffects, product_effects
from dfchoice.evaluation.metrics import kl_divergence, l1_error
from dfchoice.models.declarations import checked_forest
from dfchoice.reporting.names import names_in
from dfchoice.reporting.page import SEARCH_SECONDS, to_html
from dfchoice.reporting.trees import SHOWN_DEPTH, to_dot, to_text, why_no_trees
from dfchoice.storage.file import load


@click.command("inspect")
@click.argument("model", type=options.FILE)
@click.option("--trees", default=5, show_default=True, help="How many trees to show.")
@click.option("--html", type=options.FILE, help="Write a self-contained page.")
@click.option("--dot", type=options.FILE, help="Write the trees for Graphviz.")
@click.option(
    "--data", type=options.FILE, help="Choices or a sales log, for the fit and intervals."
)
@options.assortment_options
@json_option
@data_options
def command(
    model: str,
    trees: int,
    html: str | None,
    dot: str | None,
    data: str | None,
    revenues: str | None,
    max_size: int | None,
    rules: str | None,
    time_limit: float | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show a model's top trees, product effects and decoys."""
    for path, written in ((html, "html"), (dot, "dot")):
        if path:
            check_target(path, model, data, revenues, rules)
            warn_of_suffix(path, written)
    loaded: Any = load(model)
    read = None if data is None else read_data([data], flags)
    choices = read.pooled() if isinstance(read, Cases) else read
    prices, constraints = options.read_goal(revenues, max_size, rules, flags)
    seconds = SEARCH_SECONDS if time_limit is None else time_limit
    if dot is not None:
        write_atomically(dot, to_dot(loaded, trees).encode())
    if html is not None:
        write_atomically(
            html, to_html(loaded, choices, prices, constraints, seconds, top=trees).encode()
        )
    if (html or dot) and not as_json:
        click.echo(f"Saved to {' and '.join(filter(None, (html, dot)))}")
        return
    counts = choices if choices is not None and are_counts(choices) else None
    effects = product_effects(loaded, data=counts)
    decoys, _, are_unchecked = decoys_to_show(loaded, 5, choices)
    if decoys and are_unchecked:
        warn(f"{UNCHECKED} Give its choices with --data, to keep only those that they support")
    text = None
    summary = None
    if (base := checked_forest(loaded)) is not None:
        text = to_text(loaded, trees, SHOWN_DEPTH)
        summary = why_no_trees(base) or text
    fit = choices and {"kl": kl_divergence(loaded, choices), "l1": l1_error(loaded, choices)}
    best = None if prices is None else optimize(loaded, prices, constraints, seconds)
    if as_json:
        found: dict[str, object] = {
            "trees": text,
            "effects": effects,
            "decoys": decoys,
            "fit": fit,
            "best": best,
        }
        found["account"] = choices and choices.account
        print_json(
            {"model": loaded, "products": loaded.products, "metadata": loaded.metadata, **found}
        )
        return
    click.echo("\n\n".join(filter(None, (str(loaded), summary, "Strongest effects on average:"))))
    names: dict[Any, str] = dict(names_in(loaded).items())
    names[None] = NO_PURCHASE
    _print_effects(effects, names)
    if decoys:
        _print_decoys(decoys, names)
    if fit:
        click.echo(f"\nFit to the data: KL divergence {fit['kl']:.4g}, L1 error {fit['l1']:.4g}")
    if best:
        click.echo(f"\n{best}")


def _print_effects(effects: ProductEffects, shown: Mapping[Any, str]) -> None:
    names = [shown[label] for label in (None, *effects.products)]
    matrix = effects.matrix
    order = np.argsort(-np.abs(matrix), axis=None, kind="stable")[:10]
    cells = [
        (j, k) for j, k in zip(*np.unravel_index(order, matrix.shape), strict=True) if matrix[j, k]
    ]
    header = ["adding", "changes the share of", "by"]
    rows = [[names[k + 1], names[j], f"{matrix[j, k]:+.0%}"] for j, k in cells]
    if effects.low is not None and effects.high is not None:
        header.append("the data allows")
        for row, cell in zip(rows, cells, strict=True):
            row.append(f"{effects.low[cell]:+.0%} to {effects.high[cell]:+.0%}")
    print_table(header, rows)


def _print_decoys(decoys: list[Decoy], names: Mapping[Any, str]) -> None:
    header = ["adding", "helps", "from", "to"]
    rows = [
        [names[x.decoy[0]], names[x.target], f"{x.before:.1%}", f"{x.after:.1%}"] for x in decoys
    ]
    if decoys[0].low is None:
        click.echo("\nStrongest decoys, each in the assortment where it is largest:")
    else:
        click.echo("\nStrongest decoys that the data supports:")
        header.append("the data allows a rise of")
        for row, decoy in zip(rows, decoys, strict=True):
            row.append(f"{decoy.low:.1%} to {decoy.high:.1%}")
    print_table(header, rows)
