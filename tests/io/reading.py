"""Reading small tables, and following the advice that the readers give."""

import ast
import io
import re
import warnings

import dfchoice as dc
from dfchoice.core.errors import message_of


def table(text):
    """Lines are joined by " / ", so that a table fits on one."""
    return io.StringIO(text.replace(" / ", "\n") + "\n")


def shown(data):
    """As in "a=2 b=1 none=3 ; b=4": each assortment's counts, and no purchase if it has any."""
    rows = []
    for offered, (none, *counts) in zip(data.offered, data.counts, strict=True):
        pairs = zip(data.products, counts, offered, strict=True)
        own = [f"{label}={count:g}" for label, count, is_offered in pairs if is_offered]
        rows.append(" ".join(own + [f"none={none:g}"] * bool(none)))
    return " ; ".join(rows)


def quietly(reader, text, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return reader(table(text), **options)


def complaint(reader, text, **options):
    """The refusal, or else the one warning, which the account must hold too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = reader(table(text), **options)
        except dc.InputError as error:
            return message_of(error)
    (message,) = (message_of(each.message) for each in caught)
    assert isinstance(result, dict) or result.account.warnings == (message,)
    return message


def hints(message):
    """Each hint of a message, as arguments."""
    calls = (ast.parse(f"f({text})", mode="eval").body for text in re.findall("`(.+?)`", message))
    return [{each.arg: ast.literal_eval(each.value) for each in call.keywords} for call in calls]
