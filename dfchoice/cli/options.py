"""Options that several commands share, and what they turn into."""

import ast
import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any, TypeVar

import click

from dfchoice.assortment.rules import MaxSize, Rule
from dfchoice.cli.reading_flags import reading_flag
from dfchoice.cli.side_tables import column_option, read_side_table
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.extras import require
from dfchoice.core.labels import Catalogue
from dfchoice.io.rules import read_rules, read_store_rules
from dfchoice.io.side_tables import read_revenues
from dfchoice.io.tables.base.cells import clean, split_labels

_F = TypeVar("_F", bound=Callable[..., Any])
FILE = click.Path(dir_okay=False)


def together(*options: Callable[[_F], _F]) -> Callable[[_F], _F]:
    def apply(function: _F) -> _F:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value not in (None, (), {})}


def name_values(texts: Iterable[str]) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts]
    for name, mark, _ in pairs:
        if not mark:
            raise InputError(f"expected NAME=VALUE; got {name!r}")
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def number_of(text: str, flag: str) -> float:
    """A number that was typed as a part of this flag's value."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} expects a number such as 1.5; got {text!r}") from None


def price_pairs(texts: Iterable[str]) -> Iterator[tuple[str, float]]:
    """The products and prices of --price."""
    for text in texts:
        label, mark, price = text.rpartition("=")  # a label may hold a = of its own
        if not mark:
            raise InputError(f"--price expects PRODUCT=PRICE; got {text!r}")
        yield label.strip(), number_of(price, "--price")


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def settings(texts: Iterable[str]) -> dict[str, Any]:
    """Estimator options from NAME=VALUE texts."""
    return {name.replace("-", "_"): _literal(value) for name, value in name_values(texts)}


def method_specs(texts: Iterable[str]) -> dict[str, dict[str, Any]]:
    """From texts such as "mnl,hcg:depth=5:loss=l1", the options of each method."""
    specs = [spec.strip() for text in texts for spec in text.split(",") if spec.strip()]
    return {x: {**settings(x.split(":")[1:]), "method": x.split(":")[0]} for x in specs}


def offered_labels(text: str, catalogue: Catalogue) -> list[str]:
    """Labels joined by commas or, if a label holds a comma, by |."""
    if catalogue.find(clean(text)) is not None:
        return [clean(text)]
    return split_labels(text if "|" in text else text.replace(",", "|"))


methods_option = click.option(
    "--methods",
    multiple=True,
    help="Methods, joined by commas. Options follow colons, as in hcg:depth=5:loss=l1.",
)
seed_option = click.option("--seed", type=int, help="Seed of the random numbers (default 0).")
time_limit_option = click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Stop with the best so far."
)
text_options = together(reading_flag("encoding"), reading_flag("decimal"), column_option)
goal_options = together(
    click.option("--revenues", type=FILE, help="A table of product and revenue."),
    click.option("--max-size", type=int, metavar="K", help="Offer at most K products."),
    click.option("--rules", type=FILE, help="A table of rules."),
)
assortment_options = together(goal_options, time_limit_option)
chain_options = together(
    click.option("--store-rules", type=FILE, help="A table of rules with a store column."),
    click.option(
        "--chain-rules",
        type=FILE,
        help="A table of rules on the products that any store offers, with fees and volumes.",
    ),
    click.option(
        "--clusters",
        type=int,
        metavar="K",
        help="Share K ranges among the stores; 1 is one range everywhere (default: one each).",
    ),
)
dask_option = click.option(
    "--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address."
)
parallel_options = together(
    click.option("--workers", type=int, help="Local processes (default: one per core)."),
    dask_option,
)


def read_goal(
    revenues: str | None,
    max_size: int | None,
    rules: str | None,
    flags: Mapping[str, Any],
    revenues_name: str = "revenues",
) -> tuple[dict[str, float] | None, list[Rule]]:
    """The revenues, if a file is given, and the rules."""
    constraints = [] if rules is None else read_side_table("rules", flags, read_rules, rules)
    constraints += [] if max_size is None else [MaxSize(max_size)]
    if revenues is None:
        return None, constraints
    return read_side_table(revenues_name, flags, read_revenues, revenues), constraints


def read_chain_rules(
    store_rules: str | None, chain_rules: str | None, flags: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments ``store_constraints`` and ``chain_constraints``, as far as files are given."""
    arguments: dict[str, Any] = {}
    if store_rules is not None:
        arguments["store_constraints"] = read_side_table(
            "store-rules", flags, read_store_rules, store_rules
        )
    if chain_rules is not None:
        arguments["chain_constraints"] = read_side_table(
            "chain-rules", flags, read_rules, chain_rules
        )
    return arguments


@contextlib.contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """The executor of the scheduler at this address, or None without one."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask", "--dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DFChoiceError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
