"""The options that set a feature model's features and history, and reading cases for it."""

from collections.abc import Mapping
from typing import Any

import click

from dfchoice.cli.options import FILE, together
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.errors import InputError
from dfchoice.data.cases import Cases
from dfchoice.io.cases import read_cases
from dfchoice.io.layouts.detect import ROLES
from dfchoice.io.tables.reading import Reading, as_headings, open_for, positions_of
from dfchoice.models.features.model import FeatureModel, population_of

FOR_FEATURES = ("feature", "history", "customer")

feature_options = together(
    click.option(
        "--feature",
        multiple=True,
        metavar="NAME[:PRODUCT]=VALUE",
        help="Feature model: a value other than the typical one, as in income=45 or time:air=60.",
    ),
    click.option("--history", type=FILE, help="Feature model: a table of earlier cases."),
    click.option("--customer", metavar="LABEL", help="Whose cases in --history to take."),
)


def at_features(
    model: FeatureModel, prices: Mapping[Any, float] | None, flags: Mapping[str, Any]
) -> FeatureModel:
    """The model at these prices, and at the features and the history that the flags give."""
    history = None
    if flags.get("history") is not None:
        history = read_cases_for(model, "history", flags["history"], flags)
        if flags["customer"] is not None:
            history = history.of_customer(flags["customer"])
        elif history.customers is not None and len(set(history.customers)) > 1:
            raise InputError(
                f"{flags['history']} holds several customers; pick one with --customer"
            )
    elif flags.get("customer") is not None:
        raise click.UsageError("a model keeps no customers, so --customer needs --history")
    model = model.at(prices, history=history)
    names = sorted(model.features, key=len, reverse=True)
    for text in flags.get("feature", ()):
        key, mark, value = text.partition("=")
        if not mark:
            raise InputError(f"--feature expects NAME=VALUE or NAME:PRODUCT=VALUE; got {text!r}")
        # A name may hold a colon of its own.
        name = next((x for x in names if f"{key}:".startswith(f"{x}:")), key.partition(":")[0])
        product = key[len(name) + 1 :].strip()
        model = model.at(features={name: {product: value.strip()} if product else value.strip()})
    return model


def read_cases_for(model: FeatureModel, table: str, path: str, flags: Mapping[str, Any]) -> Cases:
    """Read a table as the model's training data was read. It may lack the choices."""

    def reader(**given: Any) -> Cases:
        encoding = population_of(model).encoding
        saved = model.metadata.get("reading")
        options: dict[str, Any] = {
            "price": encoding.price and encoding.price.name,
            "features": list(model.features),
            **(saved if isinstance(saved, dict) else {}),
        }
        opened = open_for(path, ROLES, {}, given)
        for role in (*ROLES, "customer"):  # a new table may lack a column that training had
            parts = as_headings(options.get(role) or [], role)
            if not all(positions_of(opened, x) for part in parts for x in part.split("+")):
                del options[role]
        own = options["features"] or []
        headings = dict(own) if isinstance(own, dict) else {name: name for name in model.features}
        options["features"] = {name: given.pop(name, heading) for name, heading in headings.items()}
        options |= given
        named = {role: options.pop(role) for role in ROLES if role in options}
        if unknown := given.keys() - {*ROLES, "price", "customer", "encoding", "decimal"}:
            raise InputError(
                f"unknown role {min(unknown)!r}; they are {', '.join(ROLES)}, price, customer "
                "and the model's features"
            )
        found = Reading(opened, ROLES, named).found
        if not {"choice", "count"} & found.keys():
            named["choice"] = None
        if not {"product", "assortment"} & found.keys():  # a few choices may not name them all
            options["products"] = model.products
        return read_cases(opened, named, options)

    return read_side_table(table, flags, reader)
