"""The options that set a model's store and prices, and give its costs and price points."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import click

from dfchoice.cli.case_options import FOR_FEATURES, at_features, feature_options
from dfchoice.cli.options import FILE, number_of, price_pairs, together
from dfchoice.cli.side_tables import read_side_table
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Label, PerProduct, listing
from dfchoice.io.side_tables import read_amounts, read_price_points
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.demand import DemandModel
from dfchoice.models.features.model import FeatureModel

_T = TypeVar("_T")
Priced: TypeAlias = DemandModel | FeatureModel
_FOR_PRICES = ("price", "prices", "costs", "price_points", "price_steps")

setting_options = together(
    click.option("--store", help="Demand model: the store (default: the average one)."),
    click.option(
        "--price",
        multiple=True,
        metavar="PRODUCT=PRICE",
        help="Demand or feature model: a price other than the regular one.",
    ),
    click.option(
        "--prices", type=FILE, help="Demand or feature model: a table of product and price."
    ),
    feature_options,
)
costs_option = click.option(
    "--costs", type=FILE, help="Demand or feature model: a table of product and cost."
)
pricing_options = together(
    costs_option,
    click.option(
        "--price-points",
        type=FILE,
        help="Demand or feature model: choose prices too, from a table of product and price.",
    ),
    click.option(
        "--price-steps",
        metavar="-10,0,10",
        help="Demand or feature model: choose prices too, from these changes in percent.",
    ),
)


def at_setting(model: ChoiceModel, flags: Mapping[str, Any]) -> ChoiceModel:
    """The model at the store, the prices and the features that the flags give."""
    for names, kinds, what in (
        (_FOR_PRICES, Priced, "a demand model or a feature model"),
        (("store",), DemandModel, "a demand model"),
        (FOR_FEATURES, FeatureModel, "a feature model"),
    ):
        for name in () if isinstance(model, kinds) else names:
            if flags.get(name) not in (None, ()):
                ways = [
                    *["a till log with `dfchoice fit --demand`"] * ("demand" in what),
                    *["choices with --price, --features or --customer"] * ("feature" in what),
                ]
                raise InputError(
                    f"--{name.replace('_', '-')} needs {what}, and this is a "
                    f"{type(model).__name__}; fit {', or '.join(ways)}"
                )
    if not isinstance(model, Priced):
        return model
    prices: dict[Label, float] = {}
    if flags["prices"] is not None:
        listed = read_side_table("prices", flags, read_amounts, flags["prices"], "price")
        prices |= _of_the_model(model, listed, flags["prices"])
    for label, price in price_pairs(flags["price"]):
        prices[model.products[catalogue_of(model).position(label)]] = price
    if isinstance(model, FeatureModel):
        return at_features(model, prices or None, flags)
    return model.at(flags["store"], prices or None)


def source_of(model: ChoiceModel) -> str:
    """What a message calls the model's training data."""
    return "the data" if isinstance(model, FeatureModel) else "the log"


def costs_of(model: Priced, flags: Mapping[str, Any]) -> dict[Label, float] | None:
    """The log's costs, with those of --costs in their place. None if there are none at all."""
    costs = model.costs if isinstance(model, DemandModel) else {}
    if flags["costs"] is not None:
        listed = read_side_table("costs", flags, read_amounts, flags["costs"], "cost")
        costs |= _of_the_model(model, listed, flags["costs"])
    return costs or None


def default_revenues(model: ChoiceModel, flags: Mapping[str, Any]) -> PerProduct:
    """Margins if the model knows prices and costs, or else its prices, or else 1 for each sale."""
    source = source_of(model)
    if isinstance(model, Priced) and model.prices:
        catalogue = catalogue_of(model)
        costs = costs_of(model, flags)
        if unpriced := [label for label in model.products if label not in model.prices]:
            raise InputError(f"{source} showed no price for {listing(unpriced)}; give --revenues")
        prices = catalogue.vector(model.prices, "prices")
        if costs is not None:
            return prices - catalogue.vector(costs, "the list of costs")
        warn(f"{source} showed no costs and no --costs were given, so this maximizes takings")
        return prices
    if flags["costs"] is not None:
        raise InputError(
            f"{source} showed no prices to take the costs from; give --revenues instead"
        )
    warn("no --revenues were given, so every sale counts as 1")
    return dict.fromkeys(map(str, model.products), 1.0)


def price_points_of(model: Priced, flags: Mapping[str, Any]) -> dict[Label, list[float]]:
    """The points of --price-steps, with those of --price-points in their place."""
    points: dict[Label, list[float]] = {}
    if flags["price_steps"] is not None:
        texts = flags["price_steps"].split(",")
        steps = [number_of(text.strip().removesuffix("%"), "--price-steps") for text in texts]
        for label, price in model.prices.items():
            points[label] = [_stepped(price, step) for step in steps]
    if flags["price_points"] is not None:
        listed = read_side_table("price-points", flags, read_price_points, flags["price_points"])
        points |= _of_the_model(model, listed, flags["price_points"])
    return points


def _stepped(price: float, percent: float) -> float:
    """A changed price in whole cents, or with three digits if it is below 1, as per gram."""
    changed = price * (1 + percent / 100)
    if percent == 0:
        return price
    return round(changed, 2) if price >= 1 else float(f"{changed:.3g}")


def _of_the_model(model: Priced, values: Mapping[str, _T], path: str) -> dict[Label, _T]:
    """The rows about the model's products. Others are pointed out, as they may be misspelt."""
    positions = {label: catalogue_of(model).find(label) for label in values}
    unknown = [label for label, position in positions.items() if position is None]
    if len(unknown) == len(values):
        raise InputError(f"{path} names none of the model's products ({listing(model.products)})")
    if unknown:
        warn(f"{path}: the model lacks {listing(unknown)}, so those rows are not used")
    return {
        model.products[position]: values[label]
        for label, position in positions.items()
        if position is not None
    }
