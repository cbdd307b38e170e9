"""Each trait of an export is named, and the first hint leads back to the clean log."""

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.io.reading import hints, table
from tests.retail.logs import shop
from tests.retail.logs.shop import assert_same, read, receipts, warning, weekly

CLEAN = weekly()
REGULAR = CLEAN["product"].map(shop.PRICES)
VAT = np.where(CLEAN["product"] == "brioche", 19, 7)


def plus(*others):
    return pd.concat([CLEAN, *others], ignore_index=True)


def gross(**columns):
    return CLEAN.assign(price=(CLEAN.price * (1 + VAT / 100)).round(4), **columns)


def discount_lines(**columns):
    values = CLEAN.assign(amount=REGULAR * CLEAN.quantity, **dict.fromkeys(columns, "Item"))
    cuts = CLEAN.assign(amount=(CLEAN.price - REGULAR) * CLEAN.quantity, **columns)
    both = pd.concat([values, cuts[cuts.amount < 0]]).sort_index(kind="stable")
    return both.drop(columns="price").round(2)


def in_cases(word, scaled=("price", "cost")):
    rolls = CLEAN[(CLEAN["product"] == "roll") & (CLEAN.quantity > 50)]
    cases = rolls.assign(quantity=2, UoM=word, **{name: 20 * rolls[name] for name in scaled})
    singles = CLEAN.assign(UoM="EA")
    singles.loc[rolls.index, "quantity"] -= 40
    return pd.concat([singles, cases]).sort_index(kind="stable")


def summed(lines, **labels):
    sums = lines.assign(**labels).groupby(["store", "date", "product"], as_index=False)
    return sums.agg({"quantity": "sum", "price": "mean", "cost": "mean"})


def abroad(factor, **columns):
    lines = weekly(1, stores=1).assign(store="x", **columns)
    return lines.assign(price=factor * lines.price, cost=factor * lines.cost)


def relaunched(name, starts):
    is_new = (CLEAN["product"] == "rye 800g") & (CLEAN.date >= CLEAN.store.map(starts))
    return CLEAN.assign(product=CLEAN["product"].where(~is_new, name))


AT_ONCE = dict.fromkeys(CLEAN.store, "2023-05-15")
IN_WAVES = dict(
    zip(CLEAN.store.unique(), ["2023-04", "2023-05", "2023-06", "2023-07", "2099"], strict=True)
)
BULK = pd.DataFrame([("s1", "2023-05-10", "brioche", 1500, 2.5, 1.0)], columns=CLEAN.columns)
CUT = 1 - CLEAN.price / REGULAR

TRAITS = {
    "a rate of tax": (gross(**{"VAT %": VAT}), "includes tax"),
    "a rate of tax as a fraction": (gross(tax=VAT / 100), "includes tax"),
    "a rate of tax with its sign": (gross(MwSt=[f"{rate} %" for rate in VAT]), "includes tax"),
    "an amount of tax": (gross(tax=(CLEAN.price * CLEAN.quantity * VAT / 100).round(2)), "tax"),
    "a line's discount": (
        CLEAN.assign(price=REGULAR, Discounts=-(CUT * REGULAR * CLEAN.quantity).round(2)),
        "price cuts would be missed",
    ),
    "a unit's discount": (CLEAN.assign(price=REGULAR, disc=(CUT * REGULAR).round(2)), "each unit"),
    "a rate of discount": (CLEAN.assign(price=REGULAR, discount=(100 * CUT).round()), "as a rate"),
    "lines of discounts": (discount_lines(**{"row type": "Coupon"}), "discounts on other lines"),
    "negative amounts": (discount_lines(), "negative in"),
    "a price of the line": (CLEAN.assign(price=CLEAN.price * CLEAN.quantity), "grows with"),
    "an amount of one unit": (CLEAN.rename(columns={"price": "amount"}), "does not grow"),
    "a net amount beside a gross one": (
        CLEAN.assign(amount=REGULAR * CLEAN.quantity, net_amount=CLEAN.price * CLEAN.quantity).drop(
            columns="price"
        ),
        "fits too",
    ),
    "cases": (in_cases("CS/20"), "unit of measure"),
    "cases at the price of one unit": (in_cases("20-pack", ()), "unit of measure"),
    "cases at the cost of one unit": (in_cases("box of 20", ["price"]), "unit of measure"),
    "a named currency": (
        pd.concat([CLEAN.assign(ccy="EUR"), abroad(1.1, ccy="CHF")]),
        "several currencies",
    ),
    "an unnamed currency": (plus(abroad(25)), "another currency"),
    "a gift card and bags": (
        plus(
            *(
                weekly(k).query("product == 'roll'").assign(product=x)
                for k, x in [(1, "E-Gift Card"), (2, "Bag fee"), (3, "NONE")]
            )
        ),
        "merchandise",
    ),
    "a huge order": (plus(BULK), f"row {len(CLEAN) + 2}"),
    "regions": (
        plus(
            summed(CLEAN[CLEAN.store < "s2"], store="Coast"),
            summed(CLEAN[CLEAN.store > "s1"], store="Hills"),
        ),
        "total of the others",
    ),
    "a subtotal of products": (
        plus(summed(CLEAN[CLEAN["product"].isin(["roll", "pretzel"])], product="small goods")),
        "total of the others",
    ),
    "a web shop's own product": (
        plus(weekly(1, stores=1).assign(store="Webshop").replace({"roll": "tray of rolls"})),
        "alone sells 'tray of rolls'",
    ),
    "a warehouse": (
        plus(weekly(1, stores=1).assign(store="900", quantity=lambda x: 12 * x.quantity)),
        "times as much",
    ),
}


@pytest.mark.parametrize("name", TRAITS)
def test_the_first_hint_leads_to_the_clean_log(name):
    lines, words = TRAITS[name]
    assert_same(read(lines, **hints(warning(lines, words))[0]), read(CLEAN))


@pytest.mark.parametrize(
    "name", ["a rate of tax", "a line's discount", "cases at the price of one unit"]
)
def test_the_second_hint_ends_the_warning(name):
    lines, words = TRAITS[name]
    assert read(lines, **hints(warning(lines, words))[1]).account.warnings == ()


def launched(name, instead_of=None):
    """A product that comes in late, at a price of its own."""
    new = weekly(1).query("product == 'pretzel' and date >= '2023-05-15'")
    lines = plus(new.assign(product=name, price=1.8))
    return lines[(lines["product"] != instead_of) | (lines.date < "2023-05-15")]


def in_months(lengths):
    weeks = weekly(0, 3, sum(lengths))
    month = dict(zip(sorted(set(weeks.date)), np.repeat(range(len(lengths)), lengths), strict=True))
    return summed(weeks, date=weeks.date.map(month) + 1).rename(columns={"date": "period"})


HONEST = {
    **{f"weekly lines {seed}": weekly(seed) for seed in range(4)},
    **{f"receipts {seed}": receipts(seed) for seed in range(4)},
    "receipts in no order": receipts().sample(frac=1, random_state=0),
    "receipts without numbers": receipts().drop(columns="receipt"),
    "receipts whose numbers start again": receipts().assign(receipt=lambda x: x.receipt % 40),
    "a launch": launched("bagel"),
    "a further size": launched("rye 400g"),
    "a launch and a drop": launched("bagel", instead_of="pretzel"),
    "a 4-4-5 calendar": in_months([4, 4, 5] * 3),
    "a 5-4-4 calendar": in_months([5, 4, 4] * 3),
    "one currency": CLEAN.assign(currency="EUR"),
    "a unit for each product": CLEAN.assign(uom=np.where(REGULAR > 2, "kg", "each")),
    "net prices beside their discounts": CLEAN.assign(discount=(CUT * REGULAR).round(2)),
    "prices without tax": CLEAN.assign(vat=VAT).rename(columns={"price": "net price"}),
    "no tax or discount": CLEAN.assign(tax=0, discount=0.0),
    "goods that sound like none": CLEAN.replace({"roll": "tea bags", "pretzel": "PG Tips"}),
    "a dearer store": plus(abroad(1.4)),
}


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_log_raises_no_alarm(name):
    log = read(HONEST[name])
    assert log.account.warnings == ()
    assert log.is_open.all()


def test_one_rate_of_tax_holds_for_all_lines():
    lines = CLEAN.assign(price=1.2 * CLEAN.price).rename(columns={"price": "price inc. VAT"})
    fix = hints(warning(lines, "includes tax", price="price inc. VAT"))[0]
    assert_same(read(lines, price="price inc. VAT", **fix), read(CLEAN))


def test_a_case_of_unknown_size_is_asked_for():
    lines = in_cases("Tray")
    with pytest.raises(dc.InputError, match=r"row \d+: unit 'Tray' has no known size.*unit_sizes"):
        read(lines, unit="UoM")
    assert_same(read(lines, unit="UoM", unit_sizes={"tray": 20}), read(CLEAN))


def test_cases_without_a_column_keep_their_prices_and_are_named():
    lines = in_cases("").drop(columns="UoM")
    assert "cases are sold beside single units" in warning(lines, "'roll'")
    assert not np.isnan(read(lines).prices[read(lines).units > 0]).any()


def test_currencies_are_seen_in_the_amounts():
    lines = CLEAN.assign(price=np.where(CLEAN.store == "s3", "£", "€") + CLEAN.price.astype(str))
    assert "'£', '€'" in warning(lines, "several currencies")


def test_a_store_in_another_currency_keeps_its_prices():
    log = read(plus(abroad(25)))
    assert np.nanmax(log.prices[-1, :, log.products.index("roll")]) == pytest.approx(12.5)
    assert not np.isnan(log.prices[log.units > 0]).any()


@pytest.mark.parametrize(
    ("name", "starts"), [("rye 750g", AT_ONCE), ("rye 750g", IN_WAVES), ("40017", AT_ONCE)]
)
def test_a_relaunch_becomes_one_product(name, starts):
    lines = relaunched(name, starts)
    one, two = hints(warning(lines, "seems to replace"))
    assert_same(read(lines, **one), read(CLEAN.replace({"rye 800g": name})))
    assert read(lines, **two).account.warnings == ()


def test_codes_hold_in_the_stock_table_and_follow_each_other():
    log = "week,item,qty / 1,a,5 / 2,b,6 / 3,c,7 / 4,x,1"
    stock = table("week,item / 4,a")
    joined = read(table(log), codes={"a": "b", "b": "c", "z": "x"}, stock=stock)
    assert (joined.products, joined.units[0, :, 0].tolist()) == (("c", "x"), [5, 6, 7, 0])
    assert joined.offered[0, 3, 0]
    assert "no line has the code 'z'" in joined.account.warnings[0]


@pytest.mark.parametrize("clusters", [None, 1])
def test_a_plan_offers_just_one_code_of_a_relaunch(clusters):
    with pytest.warns(dc.DFChoiceWarning):
        plan = dc.plan(read(relaunched("rye 750g", IN_WAVES)), clusters=clusters)
    assert all(len({"rye 750g", "rye 800g"} & {*x}) == 1 for x in plan.assortments.values())


def test_a_plan_adds_nothing_that_only_the_web_shop_sells():
    with pytest.warns(dc.DFChoiceWarning):
        plan = dc.plan(read(TRAITS["a web shop's own product"][0]))
    assert plan.products["tray of rolls"].stores_planned <= 1


def test_a_plan_says_if_one_shop_is_all_the_evidence():
    lines = plus(weekly(1, stores=1).query("product == 'rye 800g'").assign(product="spelt"))
    with pytest.warns(dc.DFChoiceWarning) as caught:
        dc.plan(read(lines), constraints=[dc.MustOffer(["spelt"])])
    assert any("Only one store has ever sold 'spelt'" in str(each.message) for each in caught)


def test_lines_without_a_store_can_be_one_store():
    lines = CLEAN.replace({"s4": ""})
    with pytest.raises(dc.InputError) as error:
        read(lines)
    assert "blank_store" in hints(str(error.value))[-1]
    assert_same(read(lines, blank_store="s4"), read(CLEAN))


@pytest.mark.parametrize(("total", "digits"), [(100, 1), (1, 3), (100, 0)])
def test_nothing_is_learned_from_the_totals_of_shares(total, digits):
    sums = CLEAN.groupby(["store", "date"]).quantity.transform("sum")
    lines = CLEAN.assign(quantity=(total * CLEAN.quantity / sums).round(digits))
    assert "say nothing of lost sales" in warning(lines, "shares and not units")
    with pytest.warns(dc.DFChoiceWarning):
        plan = dc.plan(read(lines))
    # In truth a product's buyers leave at a rate of 0.4 or more, and all five earn their place.
    assert all(len(shelf) >= 4 for shelf in plan.assortments.values())
    low, high = plan.products["brioche"].incremental_interval
    assert low < 0.3 < 0.6 < high


SOLD = receipts()
TWICE = SOLD[SOLD.date.between("2023-03-20", "2023-03-29")]
OVERLAPS = {
    "appended": pd.concat([SOLD, TWICE]),
    "sorted": pd.concat([SOLD, TWICE]).sort_index(kind="stable"),
    "three times": pd.concat([SOLD, TWICE, TWICE]),
    "one store's days": pd.concat([SOLD, TWICE[TWICE.store == "s1"]]),
    "a few receipts": pd.concat([SOLD, SOLD[SOLD.receipt % 100 == 7]]),
    "all of it": pd.concat([SOLD, SOLD]).sort_index(kind="stable"),
    "without numbers": pd.concat([SOLD, TWICE]).drop(columns="receipt"),
}


@pytest.mark.parametrize("name", OVERLAPS)
def test_copies_go_and_honest_repeats_stay(name):
    lines = OVERLAPS[name]
    text = warning(lines, "may count twice")
    assert f"In all, {len(lines) - len(SOLD):,} lines" in text
    assert_same(read(lines, **hints(text)[0]), read(SOLD))


def test_an_honest_log_of_receipts_has_nothing_to_drop():
    assert SOLD.duplicated().sum() > 100
    assert_same(read(SOLD, drop_repeats=True), read(SOLD))


def test_an_overlap_is_seen_in_a_sample_of_a_long_log(monkeypatch):
    monkeypatch.setattr("dfchoice.retail.logs.sales.repeats._MOST_LINES", 1000)
    monkeypatch.setattr("dfchoice.retail.logs.checks.lines._SHORT_LOG", 1000)
    assert "about" in warning(OVERLAPS["appended"], "may count twice")
    assert read(SOLD).account.warnings == ()


def test_incomplete_weeks_are_left_out_and_named():
    is_late = (SOLD.store == "s1") & (SOLD.date < "2023-03-17")
    lines = SOLD[SOLD.date.between("2023-03-10", "2023-04-11") & ~is_late]
    log = read(lines)
    assert log.is_open.tolist() == [[0, 1, 1, 1, 1, 0], [0, 0, 1, 1, 1, 0]]
    assert log.account.total == lines.quantity.sum()
    assert log.account.warnings == ()
    assert sum("left out as incomplete" in note for note in log.account.notes) == 3


def test_an_incomplete_month_is_left_out_but_weekly_dates_are_no_sign_of_one():
    assert read(CLEAN[CLEAN.date < "2023-08-10"], every="month").is_open[0].tolist()[-2:] == [1, 0]
    assert read(CLEAN[CLEAN.date < "2023-08"], every="month").is_open.all()


def test_a_short_numbered_period_is_pointed_out():
    lines = CLEAN.assign(week=pd.factorize(CLEAN.date, sort=True)[0] + 1).drop(columns="date")
    short = lines.assign(quantity=np.where(lines.week == 24, lines.quantity // 2, lines.quantity))
    drop, keep = hints(warning(short, "the last period, 24"))
    assert_same(read(short, **drop), read(lines[lines.week < 24]))
    assert read(short, **keep).account.warnings == ()


def test_the_account_gives_the_returns_that_were_taken_off():
    log = read(table("week,item,qty / 1,a,10 / 1,a,-2 / 2,a,6 / 2,b,1 / 2,b,-9"))
    assert log.account.total == 14
    assert "Of returns of 11, 3 were taken off" in str(log.account)


def test_a_huge_total_is_written_out():
    assert "15,523,402,590 units" in str(read(table("week,item,qty / 1,a,15523402590")).account)
