"""dfchoice fit"""

from pathlib import Path
from typing import Any

import attrs
import click

from dfchoice.cli import options
from dfchoice.cli.data_options import (
    LOG_FLAGS,
    asks_for_cases,
    case_flags,
    data_options,
    log_flags,
    log_options,
    read_data,
)
from dfchoice.cli.output import (
    check_target,
    json_option,
    live,
    print_account,
    print_json,
    warn_of_suffix,
)
from dfchoice.core.errors import warn
from dfchoice.core.run import Progress
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.features.fit import estimator_of_cases
from dfchoice.estimation.fit import find_estimator, takes
from dfchoice.estimation.losses import LOSSES
from dfchoice.fitting import fit
from dfchoice.io.export import check_table_name
from dfchoice.io.flags import flag_name
from dfchoice.retail.demand.fit import base_estimator
from dfchoice.retail.logs.readers.log import read_log
from dfchoice.retail.logs.sales_log import SalesLog
from dfchoice.storage.file import load, save

_FLAGS = (
    "loss",
    "depth",
    "max_leaves",
    "max_trees",
    "n_trees",
    "pricer",
    "warm_start",
    "time_limit",
    "seed",
)


@click.command("fit")
@click.argument("data", type=options.FILE, nargs=-1, required=True, metavar="DATA...")
@click.option("-o", "--output", required=True, type=options.FILE, help="The model file to write.")
@click.option(
    "--demand", is_flag=True, help="Learn lost sales, prices and stores from a sales log."
)
@log_flags
@case_flags
@click.option("--shelves", type=options.FILE, help="With --demand: write the inferred assortments.")
@click.option("--method", default="auto", show_default=True, help="See `dfchoice plugins`.")
@click.option("--loss", type=click.Choice(LOSSES), help="Default: likelihood.")
@click.option("--depth", type=int, help="Most levels of a tree; a single leaf has 1.")
@click.option("--max-leaves", type=int, help="Most leaves of a tree.")
@click.option("--max-trees", type=int, help="Most trees of the forest (exact, l1).")
@click.option("--n-trees", type=int, help="Trees to sample (rts, regularized).")
@click.option("--pricer", help="A pricer's name, or several joined by commas.")
@click.option("--warm-start", help="independent, ranking, or a model file.")
@click.option(
    "--option",
    "others",
    multiple=True,
    metavar="NAME=VALUE",
    help="Any other option of the method.",
)
@options.time_limit_option
@options.seed_option
@json_option
@data_options
def command(
    data: tuple[str, ...],
    output: str,
    demand: bool,
    shelves: str | None,
    method: str,
    others: tuple[str, ...],
    as_json: bool,
    **flags: Any,
) -> None:
    """Fit a model to a table of choices or a sales log.

    For a till log, use --demand: without it, prices, stores and lost sales are ignored. For a
    table of choices, --price, --features and --customer name the columns to learn from.
    """
    if not demand and (shelves is not None or any(flags[name] is not None for name in LOG_FLAGS)):
        raise click.UsageError(
            f"{', '.join(map(flag_name, LOG_FLAGS))} and --shelves need --demand"
        )
    for target in filter(None, (output, shelves)):
        check_target(target, *data, flags["stock"], flags["attributes"])
    warn_of_suffix(output, "msgpack")
    if shelves is not None:
        check_table_name(shelves)
    if shelves is not None and Path(shelves).resolve() == Path(output).resolve():
        raise click.UsageError("--shelves and --output name the same file")
    chosen = options.given({name: flags.pop(name) for name in _FLAGS}) | options.settings(others)
    if "," in str(chosen.get("pricer")):
        chosen["pricer"] = chosen["pricer"].split(",")
    if chosen.get("warm_start", "ranking") not in ("independent", "ranking"):
        chosen["warm_start"] = load(str(chosen["warm_start"]))
    of_choices = estimator_of_cases if asks_for_cases(flags) else find_estimator
    find = base_estimator if demand else of_choices
    shows_progress = takes(find(method, chosen), "progress")

    with live("reading"):
        source = read_log(data, **log_options(flags)) if demand else _read_plainly(data, flags)
    if not as_json:
        print_account(source.account)
    if isinstance(source, SalesLog) and shelves is not None:
        source.write_shelves(shelves)
    with live("fitting") as update:

        def show(step: Progress) -> None:
            bound = "" if step.bound is None else f"  bound {step.bound:.6f}"
            text = f"round {step.round}  objective {step.objective:.6f}{bound}"
            update(description=f"{step.stage}  round {step.round}" if step.stage else text)

        if shows_progress:
            chosen["progress"] = show
        result = fit(source, method, **chosen)
    save(result.model, output)
    if as_json:
        read = {"log": str(source).splitlines()} if demand else {}
        print_json(
            attrs.asdict(result, recurse=False)
            | {"model": output, "account": source.account}
            | read
        )
    else:
        gap = "\n" * demand
        click.echo(f"{source}\n{gap}{result}\n{gap}Saved to {output}")


def _read_plainly(paths: tuple[str, ...], flags: dict[str, Any]) -> ChoiceData | Cases:
    choices = read_data(paths, flags)
    is_sales = choices.account is not None and choices.account.layout == "sales"
    if is_sales and flags["no_purchase_share"] is None:  # with one, read_sales has said so itself
        warn(
            "without --demand, the fit ignores a log's prices and stores, and may believe that a "
            "smaller assortment loses nobody. To learn lost sales, add --demand (in Python, "
            "read_log)"
        )
    return choices
