"""A flag for each option of the readers. Types and help come from their declarations."""

import typing
from collections.abc import Callable
from typing import Any

import click

from dfchoice.io.flags import flag_name
from dfchoice.io.schema.options import ChoiceAndCaseOptions, choices_of, declared
from dfchoice.retail.logs.options import LogOptions

_OF_CHOICES = {option.name: option for option in declared(ChoiceAndCaseOptions)}
_OF_LOGS = {option.name: option for option in declared(LogOptions)}

# How a value is typed, where that does not follow from its type.
_SETTINGS: dict[str, dict[str, Any]] = {
    "layout": {"type": click.Choice([*choices_of(_OF_CHOICES["layout"]), "sales"])},
    "fill_down": {"multiple": True, "metavar": "COLUMN"},
    "codes": {"multiple": True, "metavar": "CODE=PRODUCT"},
    "where": {"multiple": True, "metavar": "COLUMN=VALUE"},
    "exclude": {"multiple": True, "metavar": "COLUMN=VALUE"},
    "discount_lines": {"multiple": True, "metavar": "COLUMN=VALUE"},
    "unit_sizes": {"multiple": True, "metavar": "UNIT=SIZE"},
    "blank_store": {"metavar": "NAME"},
    "no_purchase": {"metavar": "LABEL"},
    "price": {"metavar": "COLUMN"},
    "features": {"metavar": "A,B"},
    "categorical": {"metavar": "A,B"},
    "customer": {"metavar": "COLUMN"},
    "products": {"metavar": "A,B"},
    "promotions": {"metavar": "A,B"},
    "attributes": {"metavar": "FILE|A,B"},
    "attributes_from_names": {"is_flag": True},
    "new_products": {"metavar": "A,B"},
    "group": {"metavar": "COLUMN"},
    "week_start": {"metavar": "DAY"},
    "stock": {"type": click.Path(dir_okay=False)},
}


def reading_flag(name: str) -> Callable[[Any], Any]:
    """The decorator for one option. A flag that is not given is left to the reader's default."""
    option = (_OF_CHOICES | _OF_LOGS)[name]
    text = option.about.text
    if name not in _OF_CHOICES:
        text = f"Sales: {text[0].lower()}{text[1:]}"
    if option.about.default:
        text += f" Default: {option.about.default}."
    settings: dict[str, Any] = {"default": None}
    kinds = set(typing.get_args(option.type) or [option.type]) - {type(None)}
    if choices := choices_of(option):
        settings["type"] = click.Choice(choices)
    elif kinds in ({int}, {float}):
        settings["type"] = kinds.pop()
    return click.option(flag_name(name), name, help=text, **settings | _SETTINGS.get(name, {}))
