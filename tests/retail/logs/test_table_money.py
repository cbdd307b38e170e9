"""The prices and costs of a product table: offers, tax, histories and rows that disagree."""

import pandas as pd
import pytest

import dfchoice as dc
from tests.io.reading import hints
from tests.retail.logs.grocer import (
    COSTS,
    PRICES,
    SKUS,
    last,
    lines,
    products,
    quietly,
    read,
    warning,
)

OLD = [round(0.8 * cost, 2) for cost in COSTS]
GROSS = [round(1.25 * price, 4) for price in PRICES]
ON_OFFER = [k % 3 == 1 for k in range(12)]
CUT = [round(0.7 * x, 2) if cut else x for x, cut in zip(PRICES, ON_OFFER, strict=True)]


def only_on_offer(amounts):
    return [x if cut else None for x, cut in zip(amounts, ON_OFFER, strict=True)]


def history(*periods, names=("Valid From", "Valid To"), role="cost"):
    parts = [
        products(**{role: amounts}, **dict(zip(names, dates, strict=True)))
        for amounts, *dates in periods
    ]
    return pd.concat(parts).sort_values("product", kind="stable")


@pytest.mark.parametrize(
    ("names", "old", "new"),
    [
        (("Valid From", "Valid To"), ("2020-01-01", "2023-12-31"), ("2024-01-01", "")),
        (("gültig ab", "gültig bis"), ("01.01.2020", "31.12.2023"), ("01.01.2024", "31.12.9999")),
        (("start_date", "end_date"), ("1/1/2020", "12/31/2023"), ("1/15/2024", "open")),
        (("start", "end"), ("01/01/2020", "31/01/2024"), ("01/02/2024", "")),
        (("effective",), ("2020-01-01",), ("2024-01-01",)),
        (("changed",), ("2020-01-01 08:00:00",), ("2024-04-30 09:30:00",)),
        (("expires",), ("2023-12-31",), ("",)),
        (("from", "to"), (43831, 45291), (45292, 2958465)),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_cost_is_the_one_in_force_when_the_log_ends(names, old, new, order):
    log = quietly(history(*[(OLD, *old), (COSTS, *new)][::order], names=names))
    assert log.costs[0, 0].tolist() == last(log.costs) == COSTS
    assert list(log.attributes) == ["maker"]


def test_a_price_is_that_of_each_period_and_an_offer_goes_before_the_regular_price():
    table = history((CUT, "2024-03-18", "2024-03-31"), (PRICES, "2023-01-01", ""), role="price")
    prices = quietly(table).prices[0].tolist()
    assert prices == [PRICES] * 2 + [CUT] * 2 + [PRICES] * 6


def test_a_log_without_dates_takes_the_latest_row():
    log = lines().assign(date=lambda x: x.date.rank(method="dense").astype(int))
    table = history((OLD, "2020-01-01", "2023-12-31"), (COSTS, "2024-01-01", ""))
    assert last(quietly(table, log.rename(columns={"date": "week"})).costs) == COSTS


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        ([(OLD, "2020-01-01", "2021-12-31"), (COSTS, "2022-01-01", "2023-12-31")], "has expired"),
        ([(COSTS, "2022-01-01", "2023-12-31")], "has expired"),
        ([(COSTS, "2020-01-01", "2024-12-31"), (OLD, "2025-01-01", "")], "changes after"),
    ],
)
def test_a_cost_that_is_out_of_date_is_pointed_out(periods, cause):
    assert cause in warning(history(*periods))
    assert last(read(history(*periods)).costs) == COSTS


def test_dates_that_can_be_read_in_two_ways_are_asked_about():
    table = history((OLD, "01/02/2020"), (COSTS, "03/01/2024"), names=("valid from",))
    assert last(quietly(table, **hints(warning(table))[0]).costs) == COSTS


@pytest.mark.parametrize("in_the_log", [False, True])
def test_rows_that_disagree_name_the_column_that_tells_them_apart(in_the_log):
    table = pd.concat([products(cost=OLD, channel="trade"), products(cost=COSTS, channel="shop")])
    log = lines(channel=["shop"] * 12) if in_the_log else None
    text = warning(table, log)
    assert "differ in 'cost'" in text
    assert hints(text) == [{"where": {"channel": "trade"}}]
    assert last(quietly(table, log, where={"channel": "shop"}).costs) == COSTS
    assert last(quietly(table, log, exclude={"channel": "trade"}).costs) == COSTS


def test_a_filter_of_the_log_takes_no_product_out_of_the_table():
    log = quietly(
        products(aisle="Sauces & Pesto"), lines(aisle=["sauce"] * 12), where={"aisle": "sauce"}
    )
    assert len(log.attributes["maker"]) == 12


def test_a_filter_of_the_table_says_that_it_leaves_the_log_alone():
    table = products(status=["gone"] + ["live"] * 11)
    assert "sales still count" in warning(table, exclude={"status": "gone"})


@pytest.mark.parametrize(
    "columns",
    [
        {"Sale price": only_on_offer(CUT), "Regular price": PRICES},
        {"Sale price": [0.5 * x for x in PRICES], "Normal price": PRICES},
        {"Variant Price": CUT, "Variant Compare At Price": only_on_offer(PRICES)},
        {"price": CUT, "regular_price": PRICES, "sale_price": only_on_offer(CUT)},
        {"price": PRICES, "sale_price": only_on_offer(CUT)},
        {"special_price": only_on_offer(CUT), "price": PRICES},
        {"Regulärer Preis": PRICES, "Angebotspreis": only_on_offer(CUT)},
        {"Sales Price": PRICES},
    ],
)
def test_an_offer_is_not_the_price(columns):
    log = quietly(products(**columns))
    assert last(log.prices) == PRICES
    assert list(log.attributes) == ["maker"]


@pytest.mark.parametrize(
    "columns",
    [
        {"Sale price": only_on_offer(CUT), "List price": PRICES},
        {"Sale price": CUT, "RRP price": PRICES},
        {"price": OLD, "Regular price": PRICES},
        {"Ladenpreis": PRICES},
    ],
)
def test_a_price_that_may_be_another_column_is_asked_about(columns):
    fix = hints(warning(products(**columns)))[0]
    assert last(quietly(products(**columns), **fix).prices) == PRICES


def test_a_bad_cell_does_not_make_the_offer_the_price():
    table = products(**{"Sale price": only_on_offer(CUT), "Regular price": ["ask", *PRICES[1:]]})
    with pytest.raises(dc.InputError, match="row 2: price 'ask'"):
        read(table)


def test_an_option_of_the_log_may_name_a_column_of_the_table():
    table = products(VK=PRICES, EK=COSTS)
    log = quietly(table, price="VK", cost="EK")
    assert (last(log.prices), last(log.costs)) == (PRICES, COSTS)
    with pytest.raises(dc.InputError, match="no column is named 'VP'"):
        read(table, price="VP")


@pytest.mark.parametrize(
    "columns",
    [
        {"price": GROSS, "VAT %": 25},
        {"price": GROSS, "tax_rate": 0.25},
        {"price": GROSS, "MwSt": "25%"},
        {"price": GROSS, "tax amount": [0.25 * x for x in PRICES]},
    ],
)
def test_tax_in_the_tables_prices(columns):
    table = products(**columns)
    take_off, leave = hints(warning(table))
    assert last(quietly(table, **take_off).prices) == PRICES
    assert last(quietly(table, **take_off["attribute_columns"]).prices) == PRICES
    assert last(quietly(table, tax_rate="25%").prices) == PRICES
    assert last(quietly(table, **leave).prices) == last(quietly(table, tax=None).prices) == GROSS


def test_the_tables_rates_are_taken_off_the_logs_prices():
    rates = [0, 25] * 6
    paid = [price * (1 + rate / 100) for price, rate in zip(PRICES, rates, strict=True)]
    table = products(**{"VAT rate": rates})
    fix = hints(warning(table, lines(price=paid)))[0]
    assert last(quietly(table, lines(price=paid), **fix).prices) == PRICES


def test_a_new_products_price_must_lose_its_tax_too():
    table = pd.concat([products(), pd.DataFrame({"product": ["S-99"], "price": [2.5]})])
    log = lines(price=GROSS, vat=["25%"] * 12)
    text = warning(table, log, tax_rate="vat", new_products=["S-99"])
    assert "taken off the log's prices, but not" in text
    found = quietly(table, log, tax_rate="25%", new_products=["S-99"])
    assert last(found.prices) == [*PRICES, 2]


def test_the_logs_rate_is_not_taken_off_a_net_price():
    table = pd.concat([products(), pd.DataFrame({"product": ["S-99"], "Net price": [2.0]})])
    found = quietly(table, lines(price=GROSS), tax_rate="25%", new_products=["S-99"])
    assert last(found.prices) == [*PRICES, 2]


def test_a_rate_needs_a_price_in_one_of_the_tables():
    with pytest.raises(dc.InputError, match="neither it nor the log has a price"):
        read(products(), tax_rate="25%")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"price": PRICES, "cost": [12 * x for x in COSTS]}, "most costs are above the price"),
        ({"price": PRICES, "currency": ["EUR", "SEK"] * 6}, "several currencies"),
        ({"cost": ["€1.20", "$1.40"] * 6}, "several currencies"),
        ({"Last paid cost": COSTS}, "no cost column was found"),
    ],
)
def test_the_checks_on_a_logs_money_hold_for_a_table(columns, cause):
    assert cause in warning(products(**columns))


def test_money_that_the_log_does_not_need_raises_no_doubt():
    table = products(**{"price": "on request", "Sale price": CUT, "cost": 99})
    log = quietly(table, lines(SKUS, price=PRICES, cost=COSTS))
    assert (last(log.prices), last(log.costs)) == (PRICES, COSTS)


@pytest.mark.parametrize(
    ("price", "cost"),
    [
        ("list_price", "standard_price"),
        ("MSRP", "Buy Price"),
        ("VK", "EK netto"),
        ("Retail", "Wholesale Price"),
    ],
)
def test_unusual_headings_of_money_are_asked_about_each_in_its_role(price, cost):
    table = products(**{cost: COSTS, price: PRICES, "Margin %": [40, 35] * 6})
    log = read(table)
    fixes = [hints(text)[0]["attribute_columns"] for text in log.account.warnings]
    assert (fixes, list(log.attributes)) == ([{"price": price}, {"cost": cost}], ["maker"])


@pytest.mark.parametrize(
    ("price", "cost"),
    [("Current price", "Landed cost"), ("Prix de vente HT", "Prix d'achat HT"), ("prices", "COGS")],
)
def test_plain_headings_of_money_are_taken(price, cost):
    log = quietly(products(**{cost: COSTS, price: PRICES, "Current stock": range(12)}))
    assert (last(log.prices), last(log.costs)) == (PRICES, COSTS)
    assert f"the cost of 12 products, from {cost!r}" in " ".join(log.account.notes)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Unit Price": GROSS, "Retail": PRICES}, "of a litre"),
        ({"Price": COSTS, "RRP": PRICES}, "supplier's list"),
        ({"price": GROSS, "Price ex VAT": PRICES}, "'Price ex VAT' fits too"),
        ({"price": GROSS, "Price includes tax": "yes"}, "includes tax"),
        ({"price": PRICES, "Cost incl. VAT": COSTS}, "no tax is taken off a cost"),
        ({"price": PRICES, "Price Multiple": [1, 2] * 6}, "for how many units"),
        ({"price": PRICES, "cost": [70, *COSTS[1:]]}, "'S-11' is far above its price"),
    ],
)
def test_further_doubts_about_a_tables_money(columns, cause):
    assert cause in warning(products(**columns))


def test_the_advice_picks_the_current_row():
    table = pd.concat([products(cost=OLD, is_current="N"), products(cost=COSTS, is_current="Y")])
    assert last(quietly(table, **hints(warning(table))[0]).costs) == COSTS
