"""What a plan is given. Bad input is refused before the fit starts."""

import datetime

import pandas as pd
import pytest

import dfchoice as dc
from dfchoice.retail.logs.readers.stores import read_current, read_sizes
from dfchoice.retail.planning.inputs.validation import validated_inputs
from tests.retail.demand import simulated

LINES = simulated.simulate(simulated.logit(3), stores=3, weeks=10, gaps=0).sales
APART = {"s0": ["p1"], "s1": ["p2"], "s2": ["p3"]}


@pytest.fixture(autouse=True)
def no_fit(monkeypatch):
    monkeypatch.setattr(
        "dfchoice.retail.planning.planner.fit_in_detail", lambda *_, **__: pytest.fail("fitted")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"margins": {"p1": 1, "p2": 1}}, "margins have no value for 'p3'"),
        ({"margins": [1, 2]}, "has shape"),
        ({"margins": [0, -1, 0]}, "no product has a margin above 0"),
        ({"margins": [0, 1, 0], "current": ["p1"]}, "has a margin of 0"),
        ({"margins": [1, 1, 1], "costs": [1, 1, 1]}, "not both"),
        ({"costs": {"p1": -1}}, "at least 0"),
        ({"costs": {"other": 1}}, "name none of the products"),
        ({"current": {"s9": ["p1"]}}, "unknown store 's9'"),
        ({"current": {"s1": ["p9"]}}, "store 's1': unknown product 'p9'"),
        ({"current": {"s1": "p1"}}, "must be a list"),
        ({"current": {"s1": []}}, "has no product"),
        ({"sizes": {"s9": 2}}, "unknown store 's9'"),
        ({"sizes": {"s1": 1.5}}, "size limit of store 's1' must be a whole number"),
        ({"constraints": [dc.MustOffer("p9")]}, "unknown product 'p9'"),
        ({"constraints": [12]}, "must be rules"),
        (
            {"constraints": [dc.MaxSize(1), dc.MinSize(1), dc.MustOffer(["p1", "p2"])]},
            "contradict each other: at most 1 product; must offer 'p1', 'p2'$",
        ),
        ({"constraints": [dc.MinSize(2)], "sizes": {"s2": 1}}, "rules of store 's2' contradict"),
        ({"constraints": [dc.MaxSize(1)], "max_changes": 1}, "contradict"),
        ({"current": APART, "max_changes": 0, "clusters": 2}, "with 2 ranges"),
        ({"clusters": 0}, "clusters must be a whole number of at least 1"),
        ({"currency": 1}, "currency must be a text"),
        ({"progress": True}, "progress must be a function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(dc.InputError, match=message):
        dc.plan(dc.read_log(LINES), **arguments)


def test_a_missing_cost_or_price_is_refused():
    gap = LINES["product"] != "p2"
    with pytest.raises(dc.InputError, match="no cost for 'p2'"):
        dc.plan(dc.read_log(LINES.assign(cost=LINES.cost.where(gap))))
    with pytest.raises(dc.InputError, match="no cost for 'p2', 'p3'"):
        dc.plan(dc.read_log(LINES.drop(columns="cost")), costs={"p1": 1})
    with pytest.raises(dc.InputError, match="no price for 'p2'"):
        dc.plan(dc.read_log(LINES.assign(price=LINES.price.where(gap))))
    with pytest.raises(dc.InputError, match="no prices to take the costs from"):
        dc.plan(dc.read_log(LINES.drop(columns="price")), costs=[1, 1, 1])
    with pytest.raises(dc.InputError, match="must be a SalesLog"):
        dc.plan(LINES)


def test_todays_assortments_come_from_a_table_and_the_log_fills_its_gaps(write):
    table = write("Store;Product;Offered\ns0;p1;yes\ns0;p2;no\ns1;p3;4\n")
    for current in (table, pd.read_csv(table, sep=";"), {"s0": {"p1"}, "s1": ("p3",)}):
        inputs = validated_inputs(dc.read_log(LINES), current=current)
        assert inputs.today.assortments.tolist() == [[1, 0, 0], [0, 0, 1], [1, 1, 1]]
        assert "'s2' had none" in inputs.today.origin
    inputs = validated_inputs(dc.read_log(LINES), current=write("product\np2\n"))
    assert inputs.today.assortments.tolist() == [[0, 1, 0]] * 3


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_current, "store,week,product\na,1,x\na,2,y\n", "has several"),
        (read_current, "store,product\n,x\n", "row 2: store '' is empty"),
        (read_current, "store,product\n", "no row names a product"),
        (read_sizes, "store,size\na,2.5\n", "row 2: the size 2.5 is not a whole number"),
        (read_sizes, "store,size\na,2\na,3\n", "row 3: store 'a' has a second, different size"),
        (read_sizes, "store,metres\na,2\n", "the 'size' column is missing"),
    ],
)
def test_bad_tables_are_refused(write, reader, content, message):
    with pytest.raises(dc.InputError, match=message):
        reader(write(content))


def days(steps):
    return [datetime.date(2024, 1, 1) + datetime.timedelta(step) for step in steps]


@pytest.mark.parametrize(
    ("column", "times", "every", "name", "per_year"),
    [
        ("date", days(range(60)), None, "week", 52),
        ("date", days(x for x in range(71) if x % 7 != 6), "day", "day", 313),
        ("date", [datetime.date(2024, month, 1) for month in range(1, 13)], None, "month", 12),
        ("date", days(range(0, 280, 28)), None, "period", 13),
        ("week", [202450, 202451, 202452, 202501, 202502], None, "week", 52),
        ("week", range(1, 30), 4, "period", 13),
        ("month", range(1, 9), None, "month", 12),
        ("period", range(1, 9), None, "period", None),
    ],
)
def test_a_periods_length_is_that_of_the_sales(column, times, every, name, per_year):
    log = dc.read_log(pd.DataFrame({column: list(times), "product": "a"}), every=every)
    assert (log.period_name, log.periods_per_year) == (name, pytest.approx(per_year, abs=1))
