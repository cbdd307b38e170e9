"""dfchoice plan"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from dfchoice.cli import options
from dfchoice.cli.data_options import data_options, log_flags, log_options
from dfchoice.cli.output import (
    check_target,
    json_option,
    live,
    print_account,
    print_json,
    print_table,
    print_wrapped,
)
from dfchoice.cli.reading_flags import reading_flag
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.errors import DFChoiceError, message_of
from dfchoice.core.files import check_folder
from dfchoice.core.labels import printable
from dfchoice.io.flags import as_flags
from dfchoice.io.side_tables import read_amounts
from dfchoice.retail.logs.readers.log import read_log
from dfchoice.retail.logs.readers.stores import read_current, read_sizes
from dfchoice.retail.logs.sales_log import SalesLog
from dfchoice.retail.planning.inputs.validation import validated_inputs
from dfchoice.retail.planning.planner import make_plan
from dfchoice.retail.planning.result.file import plain_figures
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.planning.result.summary import count_changed
from dfchoice.retail.planning.wording import Money, percent, span
from dfchoice.retail.publishing.categories import INDEX, plan_categories
from dfchoice.retail.publishing.folder import FILES, REPORT, WORKBOOK, save_plan

_TABLES = ("margins", "costs", "rules", "current", "sizes", "store_rules", "chain_rules")
_VALUES = ("max_size", "clusters", "max_changes", "currency", "seed")


@click.command("plan")
@click.argument("sales", type=options.FILE, nargs=-1, required=True, metavar="SALES...")
@click.option(
    "-o",
    "--output",
    default="dfchoice-plan",
    show_default=True,
    metavar="FOLDER",
    help="The folder for the report, the workbook and the models.",
)
@click.option("--max-size", type=int, metavar="K", help="Offer at most K products in a store.")
@click.option("--sizes", type=options.FILE, help="A table of store and size: other limits than K.")
@click.option("--max-changes", type=int, metavar="K", help="Add and drop at most K in a store.")
@click.option("--rules", type=options.FILE, help="A table of rules for every store.")
@options.chain_options
@click.option(
    "--current",
    type=options.FILE,
    help="A table of store and product (default: the last assortments).",
)
@click.option("--costs", type=options.FILE, help="A table of product and cost.")
@click.option("--margins", type=options.FILE, help="A table of product and margin.")
@click.option("--currency", metavar="SIGN", help="Shown with amounts, such as € or CHF.")
@click.option("--title", help="What the report calls the category (default: the file's name).")
@click.option("--by", metavar="COLUMN", help="Plan each category of this column. A rerun resumes.")
@options.parallel_options
@options.seed_option
@json_option
@log_flags
@reading_flag("categorical")
@data_options
def command(
    sales: tuple[str, ...],
    output: str,
    title: str | None,
    by: str | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """From a till log to a plan for every store.

    It writes report.html, plan.xlsx and model.msgpack, and plan.msgpack for `dfchoice what-if`.
    With --by, the exit status is 1 if some category failed.
    """
    if by is None and (workers is not None or dask is not None):
        raise click.UsageError("--workers and --dask share out categories, so they need --by")
    if by is not None and title is not None:
        raise click.UsageError("with --by, each report has its category for a title")
    chosen = {name: flags.pop(name) for name in (*_TABLES, *_VALUES)}
    written = FILES if by is None else (INDEX,)
    check_folder(output, written)
    for target in filter(Path.exists, (Path(output) / name for name in written)):
        tables = flags["stock"], flags["attributes"], *(chosen[name] for name in _TABLES)
        check_target(str(target), *sales, *tables)
    arguments = _plan_arguments(chosen, flags)
    reading = log_options(flags)

    if by is None:
        with live("reading"):
            log = read_log(sales, **reading)
        plan = _plan_one(log, arguments, as_json)
        save_plan(plan, output, title=title or Path(sales[0]).name.split(".")[0])
        _show_one(plan, log, Path(output), as_json)
        return
    with options.dask_executor(dask) as executor, live("reading") as update:
        results = plan_categories(
            sales,
            by,
            output,
            reading=reading,
            executor=executor,
            workers=workers,
            progress=lambda done, total: update(
                description=f"{done}/{total} categories", completed=done, total=total
            ),
            **arguments,
        )
    _show_all(results, Path(output), as_json)


def _plan_arguments(chosen: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `plan`, with the small tables read."""

    def read(table: str, reader: Callable[..., Any], *others: str) -> Any:
        return chosen[table] and read_side_table(table, flags, reader, chosen[table], *others)

    margins, rules = options.read_goal(
        chosen["margins"], chosen["max_size"], chosen["rules"], flags, "margins"
    )
    arguments = {name: chosen[name] for name in _VALUES if name != "max_size"}
    arguments |= options.read_chain_rules(chosen["store_rules"], chosen["chain_rules"], flags)
    return options.given(arguments) | {
        "margins": margins,
        "constraints": rules,
        "costs": read("costs", read_amounts, "cost"),
        "current": read("current", read_current),
        "sizes": read("sizes", read_sizes),
    }


def _plan_one(log: SalesLog, arguments: Mapping[str, Any], is_quiet: bool) -> Plan:
    if not is_quiet:
        print_account(log.account)
    inputs = validated_inputs(log, **arguments)
    with live("planning") as update:
        return make_plan(
            inputs, lambda step, done: update(description=step, completed=done, total=1)
        )


def _show_one(plan: Plan, log: SalesLog, folder: Path, as_json: bool) -> None:
    if as_json:
        print_json(plain_figures(plan) | {"folder": str(folder), "account": log.account})
        return
    click.echo(str(plan))
    print_wrapped(f"Take care. {text}" for text in plan.warnings if text != plan.alarm)
    click.echo(f"\nOpen {printable(folder / REPORT)}, or {WORKBOOK} beside it.")


def _show_all(results: Mapping[str, Plan | DFChoiceError], folder: Path, as_json: bool) -> None:
    plans = {category: plan for category, plan in results.items() if isinstance(plan, Plan)}
    if as_json:
        print_json(
            {
                category: plain_figures(each)
                if isinstance(each, Plan)
                else {"error": as_flags(message_of(each))}
                for category, each in results.items()
            }
        )
    elif plans:
        header = "category", "stores to change", "gain", "90% interval", "in a period", "cautions"
        print_table(header, (_row(category, plan) for category, plan in plans.items()))
        print_wrapped(f"{category}: {plan.alarm}" for category, plan in plans.items() if plan.alarm)
        click.echo(f"\nEach report is in its own folder. {printable(folder / INDEX)} lists them.")
    for category, error in results.items():
        if category not in plans:
            click.echo(
                f"Error in category {category!r}: {printable(as_flags(message_of(error)))}",
                err=True,
            )
    if len(plans) < len(results):
        raise click.exceptions.Exit(1)


def _row(category: str, plan: Plan) -> tuple[str, ...]:
    amount = Money(plan.basis, plan.currency)(plan.gain * abs(plan.earnings), "+")
    basis = "" if plan.basis == "units" else f" {plan.basis}"
    return (
        category,
        f"{count_changed(plan):,} of {len(plan.stores):,}",
        percent(plan.gain),
        span(plan.interval),
        f"{amount}{basis} a {plan.period_name}",
        str(len(plan.warnings)),
    )
