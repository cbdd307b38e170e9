"""dfchoice predict"""

from typing import Any

import click
import numpy as np

from dfchoice.cli import options
from dfchoice.cli.case_options import at_features, read_cases_for
from dfchoice.cli.demand_options import at_setting, setting_options
from dfchoice.cli.output import check_target, json_option, print_json, print_table
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.arrays import Floats, with_outside
from dfchoice.core.labels import Label, join_labels
from dfchoice.data.cases import Cases
from dfchoice.io.export import check_table_name, write_table
from dfchoice.io.layouts.detect import ROLES
from dfchoice.io.side_tables import read_assortments
from dfchoice.io.tables.reading import open_for
from dfchoice.models.base import catalogue_of, offer_matrix
from dfchoice.models.demand import DemandModel
from dfchoice.models.features.model import FeatureModel
from dfchoice.storage.file import load


@click.command("predict")
@click.argument("model", type=options.FILE)
@click.argument("assortments", type=options.FILE, required=False)
@click.option("--offer", metavar="A,B,C", help="One assortment: labels joined by commas, or by |.")
@click.option("--cases", type=options.FILE, help="Feature model: predict this table of cases.")
@click.option(
    "--given-earlier", is_flag=True, help="Predict each case given its customer's earlier ones."
)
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
    cases: str | None,
    given_earlier: bool,
    output: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show choice probabilities.

    Give one assortment as --offer, or a file with an `assortment` column. A demand model also
    gives the units to expect in one period. A feature model also predicts --cases, each at its own
    prices and features.
    """
    if output is not None:
        check_table_name(output)
        check_target(output, model, assortments, cases, flags["prices"], flags["history"])
    loaded = load(model)
    if isinstance(loaded, FeatureModel) and assortments and _holds_cases(assortments, flags):
        cases, assortments = cases or assortments, None
    if cases is not None or given_earlier:
        settings = [flags[name] for name in ("store", "price", "prices", "feature")]
        if (
            cases is None
            or not isinstance(loaded, FeatureModel)
            or any([offer, assortments, *settings])
        ):
            raise click.UsageError(
                "--cases and --given-earlier take a feature model and its table of cases, and no "
                "other assortment, price or feature"
            )
        loaded = at_features(loaded, None, flags)
        table = read_cases_for(loaded, "cases", cases, flags)
        _show_cases(loaded, table, loaded.predict(table, given_earlier), output, as_json)
        return
    loaded = at_setting(loaded, flags)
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


def _holds_cases(path: str, flags: dict[str, Any]) -> bool:
    """Whether a table is more than a list of assortments."""
    named = flags["column"].get("assortments")
    return not named and len(open_for(path, ROLES, {}, flags).header) > 1


def _show_cases(
    model: FeatureModel, cases: Cases, predicted: Floats, output: str | None, as_json: bool
) -> None:
    ids = range(1, len(cases) + 1) if cases.ids is None else cases.ids.tolist()
    customers = [None] * len(cases) if cases.customers is None else cases.customers.tolist()
    choices = np.array([None, *model.products], dtype=object)
    is_open = with_outside(offer_matrix(catalogue_of(model), cases))
    listed = [
        (case, customer, dict(zip(choices[own], row[own].tolist(), strict=True)))
        for case, customer, own, row in zip(ids, customers, is_open, predicted, strict=True)
    ]
    width = 1 if cases.customers is None else 2
    header = (*("case", "customer")[:width], "choice", "probability")
    rows = [
        (["" if x is None else str(x) for x in keys[:width]], option, share)
        for *keys, shares in listed
        for option, share in shares.items()
    ]
    if output is not None:
        cells = ((*keys, "" if x is None else str(x), share) for keys, x, share in rows)
        write_table(header, cells, output, "probabilities")
    if as_json:
        print_json(
            [dict(zip(("case", "customer", "probabilities"), x, strict=True)) for x in listed]
        )
    elif output is None:
        print_table(header, ((*keys, option, f"{share:.4f}") for keys, option, share in rows))


def _units(option: Label | None, share: float, customers: float | None) -> list[float | None]:
    """The cell of expected units, if the model knows its customers. No purchase has no units."""
    if customers is None:
        return []
    return [None if option is None else share * customers]
