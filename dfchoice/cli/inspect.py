"""dfchoice inspect"""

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
from dfchoice.core.files import write_atomically
from dfchoice.evaluation.effects import find_decoys, product_effects
from dfchoice.evaluation.metrics import kl_divergence, l1_error
from dfchoice.models.declarations import checked_forest
from dfchoice.reporting.page import SEARCH_SECONDS, to_html
from dfchoice.reporting.trees import SHOWN_DEPTH, to_dot, to_text, why_no_trees
from dfchoice.storage.file import load


@click.command("inspect")
@click.argument("model", type=options.FILE)
@click.option("--trees", default=5, show_default=True, help="How many trees to show.")
@click.option("--html", type=options.FILE, help="Write a self-contained page.")
@click.option("--dot", type=options.FILE, help="Write the trees for Graphviz.")
@click.option("--data", type=options.FILE, help="Choices or a sales log, to show the fit.")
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
    choices = None if data is None else read_data([data], flags)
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
    effects = product_effects(loaded)
    decoys = find_decoys(loaded, 5)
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
    names = (None, *effects.products)
    matrix = effects.matrix
    order = np.unravel_index(
        np.argsort(-np.abs(matrix), axis=None, kind="stable")[:10], matrix.shape
    )
    rows = [
        (names[k + 1], names[j], f"{matrix[j, k]:+.0%}")
        for j, k in zip(*order, strict=True)
        if matrix[j, k]
    ]
    print_table(("adding", "changes the share of", "by"), rows)
    if decoys:
        click.echo("\nStrongest decoys, each in the assortment where it is largest:")
        shown = ((d.decoy[0], d.target, f"{d.before:.1%}", f"{d.after:.1%}") for d in decoys)
        print_table(("adding", "helps", "from", "to"), shown)
    if fit:
        click.echo(f"\nFit to the data: KL divergence {fit['kl']:.4g}, L1 error {fit['l1']:.4g}")
    if best:
        click.echo(f"\n{best}")
