"""dfchoice optimize-chain"""

import math
import os
from typing import Any

import click

from dfchoice.assortment.chain.inputs import StoreModels
from dfchoice.assortment.chain.optimize import optimize_chain
from dfchoice.assortment.chain.result import ChainResult
from dfchoice.cli import options
from dfchoice.cli.output import (
    check_target,
    json_option,
    live,
    print_json,
    print_table,
    warn_of_suffix,
)
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.errors import InputError, warn
from dfchoice.core.files import write_atomically
from dfchoice.core.labels import Label, listing, printable
from dfchoice.core.run import Progress
from dfchoice.io.export import csv_text
from dfchoice.io.side_tables import read_chain_revenues, read_customers
from dfchoice.models.demand import DemandModel
from dfchoice.storage.file import load


@click.command("optimize-chain")
@click.argument("models", nargs=-1, required=True, metavar="MODEL | STORE=MODEL...")
@click.option(
    "--revenues", type=options.FILE, help="A table of product and revenue, and perhaps store."
)
@click.option("--customers", type=options.FILE, help="A table of store and customers per period.")
@click.option("--max-size", type=int, metavar="K", help="Offer at most K products in a store.")
@click.option("--rules", type=options.FILE, help="A table of rules for every store.")
@options.chain_options
@click.option("-o", "--output", type=options.FILE, help="Write a table of store and product.")
@click.option(
    "--time-limit",
    type=float,
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="Stop with the best so far.",
)
@click.option("--workers", type=int, help="Local processes for the stores' bounds (default: none).")
@options.dask_option
@options.seed_option
@options.text_options
@json_option
def command(models: tuple[str, ...], output: str | None, as_json: bool, **flags: Any) -> None:
    """Find all stores' assortments, with a bound on the best.

    Give one demand model for all of its stores, or a model for each store, as in
    north=north.msgpack. A demand model needs no --revenues and no --customers. The exit status is 1
    if no assortments are found.
    """
    paths = _paths(models)
    if output is not None:
        tables = "revenues", "customers", "rules", "store_rules", "chain_rules"
        check_target(output, *paths.values(), *map(flags.get, tables))
        warn_of_suffix(output, "csv")
    _, rules = options.read_goal(None, flags["max_size"], flags["rules"], flags)
    arguments = options.read_chain_rules(flags["store_rules"], flags["chain_rules"], flags)
    for name, reader in ("revenues", read_chain_revenues), ("customers", read_customers):
        if flags[name] is not None:
            arguments[name] = read_side_table(name, flags, reader, flags[name])
    arguments |= options.given({name: flags[name] for name in ("clusters", "seed", "workers")})

    loaded = _loaded(paths)
    with options.dask_executor(flags["dask"]) as executor, live("searching") as update:
        result = optimize_chain(
            loaded,
            constraints=rules,
            time_limit=flags["time_limit"],
            progress=lambda step: update(description=_words(step)),
            executor=executor,
            **arguments,
        )
    if output is not None and result.assortments is not None:
        first = loaded if isinstance(loaded, DemandModel) else next(iter(loaded.values()))
        _write(result.assortments, first.products[0], output)
    elif output is not None and os.path.exists(output):
        warn(f"{output} is left as an earlier run wrote it")
    if as_json:
        print_json(result)
    else:
        _show(result)
    if result.assortments is None:
        raise click.exceptions.Exit(1)


def _paths(texts: tuple[str, ...]) -> dict[str | None, str]:
    """Each store's file. A file for all stores has the key None."""
    if len(texts) == 1 and ("=" not in texts[0] or os.path.exists(texts[0])):
        return {None: texts[0]}
    paths: dict[str | None, str] = {}
    for text in texts:
        store, mark, path = text.partition("=")
        if not mark:
            raise InputError(f"with several models, write each as STORE=MODEL; got {text!r}")
        if store in paths:
            raise InputError(f"store {store!r} has two models")
        paths[store] = path
    return paths


def _loaded(paths: dict[str | None, str]) -> StoreModels:
    models = {path: load(path) for path in dict.fromkeys(paths.values())}
    if None in paths:
        if not isinstance(model := models[paths[None]], DemandModel):
            raise InputError(
                f"{paths[None]} holds a {type(model).__name__}, which knows no stores; write "
                "STORE=MODEL for each store, or fit the till log with `dfchoice fit --demand`"
            )
        return model
    # A demand model that knows the store is put at that store.
    return {
        store: model.at(store)
        if isinstance(model := models[path], DemandModel) and str(store) in map(str, model.stores)
        else model
        for store, path in paths.items()
    }


def _words(step: Progress) -> str:
    if not math.isfinite(step.objective):
        return step.stage
    return f"{step.stage}: {step.objective:.6g}" + (
        "" if step.bound is None else f" of at most {step.bound:.6g}"
    )


def _write(assortments: dict[Label, tuple[Label, ...]], product: Label, path: str) -> None:
    rows: list[tuple[object, ...]] = [("store", "product")]
    rows += [(store, label) for store, labels in assortments.items() for label in labels]
    if empty := [store for store, labels in assortments.items() if not labels]:
        # A reader leaves a store without a row as it is today, so such a store needs a row too.
        rows = [(*row, 1 if number else "offered") for number, row in enumerate(rows)]
        rows += [(store, product, 0) for store in empty]
        warn(f"nothing is offered in {listing(empty)}, so {path} has the column 'offered'")
    write_atomically(path, csv_text(rows).encode("utf-8-sig"))


def _show(result: ChainResult) -> None:
    click.echo(str(result))
    stores: dict[tuple[Label, ...], list[Label]] = {}
    for store, labels in (result.assortments or {}).items():
        stores.setdefault(labels, []).append(store)
    if stores:
        click.echo()
        rows = (
            (", ".join(map(printable, own)), len(labels), ", ".join(map(printable, labels)))
            for labels, own in stores.items()
        )
        print_table(("stores", "size", "assortment"), rows)
