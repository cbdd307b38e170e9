"""dfchoice predict"""

import click

from dfchoice.cli import options
from dfchoice.cli.output import check_target, json_option, print_json, print_table
from dfchoice.core.files import write_atomically
from dfchoice.data.cells import join_labels
from dfchoice.data.export import csv_text
from dfchoice.data.inputs import read_assortments
from dfchoice.models.base import catalogue_of, offer_matrix
from dfchoice.storage.file import load


@click.command("predict")
@click.argument("model", type=options.FILE)
@click.argument("assortments", type=options.FILE, required=False)
@click.option("--offer", metavar="A,B,C", help="One assortment: labels joined by commas, or by |.")
@click.option("-o", "--output", type=options.FILE, help="Write the probabilities as CSV.")
@options.encoding_option
@json_option
def command(
    model: str,
    assortments: str | None,
    offer: str | None,
    output: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Show choice probabilities.

    Give one assortment as --offer, or a file with an `assortment` column.
    """
    loaded = load(model)
    catalogue = catalogue_of(loaded)
    if offer is not None and assortments is None:
        offered = offer_matrix(catalogue, [options.offered_labels(offer, catalogue)])
    elif assortments is not None and offer is None:
        offered = read_assortments(assortments, catalogue, encoding)
    else:
        raise click.UsageError("give either --offer or a file of assortments")
    results = []
    for mask, row in zip(offered, loaded.predict(offered), strict=True):
        labels = catalogue.labels(mask)
        results.append((labels, dict(zip((None, *labels), [row[0], *row[1:][mask]], strict=True))))
    rows = [(join_labels(labels), *pair) for labels, shares in results for pair in shares.items()]
    if output is not None:
        check_target(output, model, assortments)
        cells = ((cell, "" if option is None else str(option), p) for cell, option, p in rows)
        write_atomically(
            output, csv_text([("assortment", "choice", "probability"), *cells]).encode()
        )
    if as_json:
        listed = [{"assortment": labels, "probabilities": shares} for labels, shares in results]
        print_json(listed if offer is None else listed[0])
    elif output is None:
        skip = offer is not None
        shown = ((cell, option, f"{p:.4f}")[skip:] for cell, option, p in rows)
        print_table(("assortment", "choice", "probability")[skip:], shown)
