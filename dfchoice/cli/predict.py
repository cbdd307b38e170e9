"""dfchoice predict"""

from typing import Any

import click

from dfchoice.cli import options
from dfchoice.cli.demand_options import at_setting, setting_options
from dfchoice.cli.output import check_target, json_option, print_json, print_table
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.labels import Label, join_labels
from dfchoice.io.export import check_table_name, write_table
from dfchoice.io.side_tables import read_assortments
from dfchoice.models.base import catalogue_of, offer_matrix
from dfchoice.models.demand import DemandModel
from dfchoice.storage.file import load


@click.command("predict")
@click.argument("model", type=options.FILE)
@click.argument("assortments", type=options.FILE, required=False)
@click.option("--offer", metavar="A,B,C", help="One assortment: labels joined by commas, or by |.")
@click.option(
    "-o", "--output", type=options.FILE, help="Write a table: .csv, .tsv, .xlsx or .parquet."
)
@setting_options
@options.text_options
@json_option
def command(
    model: str,
    assortments: str | None,
    offer: str | None,
    output: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show choice probabilities.

    Give one assortment as --offer, or a file with an `assortment` column. A demand model also
    gives the units to expect in one period.
    """
    if output is not None:
        check_table_name(output)
        check_target(output, model, assortments, flags["prices"])
    loaded = at_setting(load(model), flags)
    catalogue = catalogue_of(loaded)
    if offer is not None and assortments is None:
        offered = offer_matrix(catalogue, [options.offered_labels(offer, catalogue)])
    elif assortments is not None and offer is None:
        offered = read_side_table("assortments", flags, read_assortments, assortments, catalogue)
    else:
        raise click.UsageError("give either --offer or a file of assortments")
    results = []
    for mask, row in zip(offered, loaded.predict(offered), strict=True):
        labels = catalogue.labels(mask)
        results.append((labels, dict(zip((None, *labels), [row[0], *row[1:][mask]], strict=True))))
    customers = loaded.customers if isinstance(loaded, DemandModel) else None
    header = ("assortment", "choice", "probability", *["units"] * (customers is not None))
    rows = [
        (join_labels(labels), option, share, *_units(option, share, customers))
        for labels, shares in results
        for option, share in shares.items()
    ]
    if output is not None:
        cells = (
            (cell, "" if option is None else str(option), *rest) for cell, option, *rest in rows
        )
        write_table(header, cells, output, "probabilities")
    if as_json:
        scale = {} if customers is None else {"customers": customers}
        listed = [
            {"assortment": labels, "probabilities": shares} | scale for labels, shares in results
        ]
        print_json(listed if offer is None else listed[0])
    elif output is None:
        skip = offer is not None
        shown = (
            (cell, option, f"{share:.4f}", *("" if x is None else f"{x:.1f}" for x in units))[skip:]
            for cell, option, share, *units in rows
        )
        print_table(header[skip:], shown)


def _units(option: Label | None, share: float, customers: float | None) -> list[float | None]:
    """The cell of expected units, if the model knows its customers. No purchase has no units."""
    if customers is None:
        return []
    return [None if option is None else share * customers]
