"""A grocer's log of twelve sauces, and product tables for it."""

import io
import warnings

import pandas as pd

import dfchoice as dc
from dfchoice.retail.logs.sales_log import attribute_values

MAKERS = [maker for maker in ("Rossi", "Nonna", "Kumar", "Value") for _ in range(3)]
SKUS = [f"S-{number}" for number in range(11, 23)]
GRAMS = [190, 350, 1250] * 4
PRICES = [round(1.5 + 0.25 * k, 2) for k in range(12)]
COSTS = [round(0.6 * price, 2) for price in PRICES]
WEEKS = pd.date_range("2024-03-04", periods=10, freq="7D").strftime("%Y-%m-%d")


def lines(labels=SKUS, **columns):
    """The log, with further columns that each have a value for each product."""
    rows = [
        (store, week, label, 9 + (3 * k + 5 * t) % 7, *(own[k] for own in columns.values()))
        for store in ("East", "West")
        for t, week in enumerate(WEEKS)
        for k, label in enumerate(labels)
    ]
    return pd.DataFrame(rows, columns=["store", "date", "product", "quantity", *columns])


def products(labels=SKUS, **columns):
    return pd.DataFrame({"product": labels, "maker": MAKERS, **columns})


def text_of(table, **settings):
    return io.StringIO(table.to_csv(index=False, **settings))


def read(table, log=None, **options):
    """A frame is read as the CSV file that it would be saved as. The account has the warnings."""
    source = text_of(table) if isinstance(table, pd.DataFrame) else table
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = dc.read_log(lines() if log is None else log, attributes=source, **options)
    assert sorted(str(each.message) for each in caught) == sorted(found.account.warnings)
    return found


def quietly(table, log=None, **options):
    found = read(table, log, **options)
    assert found.account.warnings == ()
    return found


def warning(table, log=None, **options):
    (text,) = read(table, log, **options).account.warnings
    return text


def values(log, name):
    """An attribute as the model compares it, in the order of the rows of `products`."""
    return list(attribute_values(log)[name])


def last(amounts):
    return amounts[0, -1].round(4).tolist()
