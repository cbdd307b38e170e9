"""dfchoice compare"""

from typing import Any, get_args

import attrs
import click

from dfchoice.cli import options
from dfchoice.cli.data_options import (
    asks_for_cases,
    case_flags,
    data_options,
    log_options,
    read_data,
    sales_only,
)
from dfchoice.cli.output import json_option, live, print_account, print_json, print_table
from dfchoice.data.splits import SplitBy
from dfchoice.evaluation.validation import (
    DEFAULT_METHODS,
    METHODS_OF_CASES,
    Score,
    compare,
    named_methods,
)
from dfchoice.retail.logs.readers.sales import split_sales


@click.command("compare")
@click.argument("data", type=options.FILE, nargs=-1, required=True, metavar="DATA...")
@options.methods_option
@click.option("--folds", default=5, show_default=True)
@click.option(
    "--by",
    type=click.Choice(get_args(SplitBy)),
    default="assortment",
    show_default=True,
    help="What is held out.",
)
@click.option(
    "--split-at", metavar="DATE", help="Sales: test on this period and later, instead of folds."
)
@click.option("--floor", type=float, help="Raise predictions to this (default 1e-9).")
@options.time_limit_option
@options.seed_option
@json_option
@click.option(
    "--given-earlier", is_flag=True, help="Cases: predict each given its customer's earlier ones."
)
@case_flags
@data_options
def command(
    data: tuple[str, ...],
    methods: tuple[str, ...],
    folds: int,
    by: SplitBy,
    split_at: str | None,
    floor: float | None,
    time_limit: float | None,
    seed: int | None,
    as_json: bool,
    given_earlier: bool,
    **flags: Any,
) -> None:
    """Compare the held-out error of several methods. --time-limit is per fit."""
    limit = options.given({"time_limit": time_limit})
    of_cases = asks_for_cases(flags) and split_at is None
    specs = options.method_specs(methods or (METHODS_OF_CASES if of_cases else DEFAULT_METHODS))
    named = named_methods({name: limit | spec for name, spec in specs.items()}, of_cases)
    if split_at is None:
        train = read_data(data, flags)
        test = None
    else:
        train, test = split_sales(
            data, split_at, **sales_only(log_options(flags | {"layout": None}))
        )
    if not as_json:
        print_account(train.account, err=True)  # the standard output is the table alone
    scores: list[Score] = []
    with live("comparing") as update:
        for name, spec in named.items():
            update(description=f"fitting {name}", completed=len(scores), total=len(named))
            scores += compare(
                train,
                {name: spec},
                test=test,
                folds=folds,
                by=by,
                floor=floor,
                seed=seed or 0,
                history=given_earlier,
            )
    if as_json:
        print_json([attrs.asdict(score) | {"account": train.account} for score in scores])
        return
    print_table(
        ("method", "KL × 100", "L1 × 100", "log-likelihood per choice", "seconds per fit"),
        (
            (
                s.name,
                f"{100 * s.kl:.3f}",
                f"{100 * s.l1:.2f}",
                f"{s.log_likelihood:.4f}",
                f"{s.seconds:.2f}",
            )
            for s in sorted(scores, key=lambda score: score.kl)
        ),
    )
