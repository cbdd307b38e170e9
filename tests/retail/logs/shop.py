"""A bakery chain's log with nothing wrong in it, to which the tests add one trait each."""

import functools
import io
import warnings

import numpy as np
import pandas as pd

import dfchoice as dc

PRICES = {"rye 800g": 3.0, "baguette": 1.5, "roll": 0.5, "pretzel": 1.0, "brioche": 2.5}
PULLS = np.array([3.0, 4.0, 5.0, 2.0, 1.0])
MONDAY = pd.Timestamp("2023-03-06")


@functools.cache
def _weekly(seed, stores, weeks):
    random = np.random.default_rng(seed)
    rows = []
    for store in range(stores):
        for week in range(weeks):
            is_offered = (random.random(5) > 0.1) | (week == weeks - 1)
            cuts = np.where(random.random(5) < 0.15, 0.8, 1.0)
            pulls = PULLS * is_offered * cuts**-2
            sold = random.poisson((500 + 50 * store) * pulls / (10 + pulls.sum()))
            day = (MONDAY + pd.Timedelta(weeks=week)).date().isoformat()
            rows += [
                (f"s{store}", day, name, units, round(price * cut, 2), 0.4 * price)
                for (name, price), units, cut in zip(PRICES.items(), sold, cuts, strict=True)
                if units
            ]
    return pd.DataFrame(rows, columns=["store", "date", "product", "quantity", "price", "cost"])


def weekly(seed=0, stores=5, weeks=24):
    """One line for each store, week and product. Logit customers, of whom 40% buy nothing."""
    return _weekly(seed, stores, weeks).copy()


def receipts(seed=0, stores=2, weeks=6):
    """The same trade on receipts of up to three lines. Some products are scanned twice."""
    random = np.random.default_rng(seed)
    lines = weekly(seed, stores, weeks)
    lines = lines.loc[lines.index.repeat(lines.quantity // 2)].reset_index(drop=True)
    lines["quantity"] = random.choice([1, 1, 1, 2, 3], len(lines))
    days = pd.to_datetime(lines.date) + pd.to_timedelta(random.integers(7, size=len(lines)), "D")
    lines["date"] = days.dt.strftime("%Y-%m-%d")
    lines = lines.sample(frac=1, random_state=seed).sort_values(["date", "store"], kind="stable")
    starts = (lines.store != lines.store.shift()) | (random.random(len(lines)) < 0.5)
    return lines.assign(receipt=70_000 + starts.cumsum()).reset_index(drop=True)


def csv(lines):
    return io.StringIO(lines.to_csv(index=False))


def read(lines, **options):
    """The log, whose account holds the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dc.DFChoiceWarning)
        return dc.read_log(csv(lines) if isinstance(lines, pd.DataFrame) else lines, **options)


def warning(lines, words, **options):
    """The one warning that has these words."""
    (text,) = (text for text in read(lines, **options).account.warnings if words in text)
    return text


def assert_same(log, expected):
    """It warns of nothing, and holds the same units, prices and costs."""
    assert log.account.warnings == ()
    assert (log.stores, log.periods) == (expected.stores, expected.periods)
    assert log.products == expected.products
    np.testing.assert_allclose(log.units, expected.units)
    np.testing.assert_allclose(log.prices, expected.prices, atol=0.005)
    np.testing.assert_allclose(log.costs, expected.costs, atol=0.005)
