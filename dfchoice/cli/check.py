"""dfchoice check"""

import warnings
from typing import Any

import attrs
import click

from dfchoice.cli import options
from dfchoice.cli.data_options import case_flags, data_options, log_flags, open_data
from dfchoice.cli.output import json_option, live, print_json, print_wrapped
from dfchoice.core.errors import DFChoiceWarning, InputError, message_of
from dfchoice.data.account import Account, sentences_of
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.features.fit import prepared_cases
from dfchoice.io.choices import read_choices
from dfchoice.io.flags import as_flags
from dfchoice.retail.logs.checks.run import checked_log
from dfchoice.retail.logs.fitness import Fitness, fitness_of
from dfchoice.retail.logs.readers.log import add_up, with_attributes


@click.command("check")
@click.argument("data", type=options.FILE, nargs=-1, required=True, metavar="FILE...")
@json_option
@log_flags
@case_flags
@data_options
def command(data: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Say how a table is read, what looks wrong, and what it can answer.

    Nothing is fitted. The flags that it suggests work the same for plan, fit and compare.
    """
    with warnings.catch_warnings(), live("reading"):
        warnings.simplefilter("ignore", DFChoiceWarning)  # the read report has them all
        account, fitness = _examine(data, flags)
    if as_json:
        unjudged = isinstance(fitness, str)
        print_json(
            {"account": account, "fitness": {"sentences": [fitness]} if unjudged else fitness}
        )
        return
    print_wrapped(sentences_of(account))
    click.echo("\nWhat looks wrong:" if account.warnings else "\nNothing looks wrong.")
    flagged = map(as_flags, account.warnings)
    print_wrapped((text.removeprefix(f"{account.source}: ") for text in flagged), "- ")
    click.echo("\nCan it answer a question about the range?")
    print_wrapped([fitness] if isinstance(fitness, str) else fitness.sentences, "- ")


def _examine(paths: tuple[str, ...], flags: dict[str, Any]) -> tuple[Account, Fitness | str]:
    """The read report, and what the data can show or else why that cannot be said."""
    source, is_sales, arguments = open_data(paths, flags)
    if not is_sales:
        choices: ChoiceData | Cases = read_choices(source, **arguments)
        assert choices.account is not None
        notes = prepared_cases(choices, is_linear=False)[2] if isinstance(choices, Cases) else []
        account = attrs.evolve(choices.account, warnings=(*choices.account.warnings, *notes))
        return account, fitness_of(choices)
    sales, table = add_up(source, arguments)
    try:
        log = checked_log(sales)
    except InputError as error:  # as for a whole export, which is too large for one model
        return sales.account(sales.within, sales.products), "Not as it is: " + message_of(error)
    log = with_attributes(log, sales.ledger, table)
    return log.account, fitness_of(log)
