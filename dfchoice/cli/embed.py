"""dfchoice embed"""

from pathlib import Path
from typing import Any, get_args

import click

from dfchoice.assortment.problem.problem import build_problem
from dfchoice.assortment.rules import FixedCost
from dfchoice.cli import options
from dfchoice.cli.demand_options import at_setting, costs_option, default_revenues, setting_options
from dfchoice.cli.output import check_target, json_option, print_json
from dfchoice.core.errors import InputError
from dfchoice.core.files import write_together
from dfchoice.core.labels import printable
from dfchoice.embedding.choosing import Choice, formulate
from dfchoice.embedding.files import FORMATS, program_file
from dfchoice.io.export import csv_text
from dfchoice.models.base import catalogue_of
from dfchoice.storage.file import load


@click.command("embed")
@click.argument("model_path", type=options.FILE, metavar="MODEL")
@click.option("-o", "--output", type=options.FILE, required=True, help="An .mps or .lp file.")
@options.goal_options
@click.option(
    "--formulation", type=click.Choice(get_args(Choice)), default="auto", show_default=True
)
@click.option("--around", metavar="A,B,C", help="Write the local formulation near this assortment.")
@click.option("--max-changes", type=int, metavar="K", help="With --around (default 2).")
@click.option("--probabilities", is_flag=True, help="Add a variable for each purchase probability.")
@click.option(
    "--prefix", default="dfc", show_default=True, help="The start of every name, such as a store's."
)
@setting_options
@costs_option
@options.text_options
@json_option
def command(
    model_path: str,
    output: str,
    revenues: str | None,
    max_size: int | None,
    rules: str | None,
    formulation: Choice,
    around: str | None,
    max_changes: int | None,
    probabilities: bool,
    prefix: str,
    as_json: bool,
    **flags: Any,
) -> None:
    """Write a model as an MPS or LP file, for your own engine.

    The file maximizes the revenue per customer, less any fixed costs in --rules. An MPS file
    minimizes the negative of that. A table beside it, whose name ends in .variables.csv, gives the
    variable of each product and of the revenue.
    """
    target = Path(output)
    file_format = target.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise InputError(f"the name of the output must end in .mps or .lp; got {output}")
    table = target.with_suffix(".variables.csv")
    for path in (target, table):
        check_target(str(path), model_path, revenues, rules, flags["prices"], flags["costs"])
    if revenues is not None and flags["costs"] is not None:
        raise click.UsageError("--revenues fixes the margins, so it takes no costs")

    model = at_setting(load(model_path), flags)
    amounts, all_rules = options.read_goal(revenues, max_size, rules, flags)
    earned = default_revenues(model, flags) if amounts is None else amounts
    matrices = formulate(
        model,
        earned,
        [rule for rule in all_rules if not isinstance(rule, FixedCost)],
        formulation=formulation,
        around=None if around is None else options.offered_labels(around, catalogue_of(model)),
        max_changes=max_changes,
    )
    costs = build_problem([model], earned, all_rules).costs
    program, variables = program_file(matrices, costs, file_format, prefix, probabilities)
    rows = [(x.name, x.meaning, "" if x.product is None else str(x.product)) for x in variables]
    listed = csv_text([("variable", "meaning", "product"), *rows]).encode()
    write_together(target.parent, {target.name: program, table.name: listed})

    if as_json:
        print_json(
            {
                "program": str(target),
                "table": str(table),
                "formulation": matrices.kind,
                "is_exact": matrices.is_exact,
                "variables": [variable._asdict() for variable in variables],
            }
        )
    else:
        click.echo(repr(matrices))
        click.echo(f"Wrote {printable(target)}, and its variables to {printable(table)}.")
