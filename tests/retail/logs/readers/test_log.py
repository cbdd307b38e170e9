import datetime
import io

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc

LOG = """store,date,sku,description,quantity,price,cost,display
north,2024-01-01,a,Apple,3,$2.00,1.10,no
north,2024-01-03,a,Apple,1,1.00,1.10,yes
north,2024-01-03,b,,2,4.00,3,
north,2024-01-04,a,Apple,-1,9.00,1.10,no
north,2024-01-15,b,Bread,4,,3,1
south,2024-01-02,b,Bread,5,4.50,3,0
"""
nan = np.nan


def read(text=LOG, **options):
    return dc.read_log(io.StringIO(text), **options)


def equal(found, expected):
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-7)


def test_every_axis_and_measure_against_a_count_by_hand():
    log = read()
    assert (log.stores, log.products) == (("north", "south"), ("a", "b"))
    assert log.periods == tuple(datetime.date(2024, 1, day) for day in (1, 8, 15))
    assert log.names == {"a": "Apple", "b": "Bread"}
    equal(log.units, [[[3, 2], [0, 0], [0, 4]], [[0, 5], [0, 0], [0, 0]]])
    # Three at 2.00 and one at 1.00. The return's price plays no part.
    equal(log.prices[:, 0], [[1.75, 4], [nan, 4.5]])
    equal(log.prices[0, 2], [nan, nan])
    equal(log.costs[0, 0], [1.1, 3])
    equal(log.promotions["display"][0], [[0.25, 0], [nan, nan], [nan, 1]])
    assert "In 1 case a product sold without a usable price" in str(log)
    with pytest.raises(ValueError, match="read-only"):
        log.units[0] = 0


def test_a_lines_value_is_divided_by_its_quantity():
    text = "week,product,quantity,sales value\n1,a,2,5\n1,a,3,5\n1,b,0.5,4\n1,b,0,7\n"
    equal(read(text).prices, [[[2, 8]]])
    assert read(text).notes == ("A price is the column 'sales value' over the quantity.",)
    both = "week,product,quantity,price,takings\n1,a,2,9,5\n"
    equal(read(both).prices, [[[9]]])
    equal(read(both, value="takings").prices, [[[2.5]]])


def test_a_line_without_a_sale_still_shows_the_assortment_price():
    equal(read("week,product,quantity,price\n1,a,0,3\n2,a,1,2\n2,a,0,7\n").prices, [[[3], [2]]])


@pytest.mark.parametrize(
    ("cells", "options", "periods"),
    [
        (["3", "6", "4"], {}, (3, 4, 5, 6)),
        (["1", "3"], {}, (1, 2, 3)),
        (["10", "70", "20", "30", "50", "60"], {}, (10, 20, 30, 40, 50, 60, 70)),
        (["1", "9"], {"every": 4}, (1, 5, 9)),
        (["1", "2", "5000"], {}, (1, 2, 5000)),
        (["W10", "W2"], {}, ("W2", "W10")),
        (["2024-01-07", "2024-01-14", "2024-01-28"], {}, [(1, 7), (1, 14), (1, 21), (1, 28)]),
        (
            ["2024-01-31", "2024-02-01", "2024-04-30"],
            {"every": "month"},
            [(m, 1) for m in (1, 2, 3, 4)],
        ),
    ],
)
def test_empty_periods_are_kept_where_their_spacing_is_known(cells, options, periods):
    if isinstance(periods, list):
        periods = tuple(datetime.date(2024, *day) for day in periods)
    log = read("period,product\n" + "".join(f"{cell},a\n" for cell in cells), **options)
    assert log.periods == periods
    assert log.units.sum() == len(cells)


def test_the_options_of_read_sales_apply():
    assert read(where={"store": "south"}).units.tolist() == [[[5]]]
    assert read(end="2024-01-08").units.sum() == 10
    assert read(returns="ignore").units[0, 0, 0] == 4
    assert read(per="line").units[0, 0].tolist() == [1, 1]
    assert read(min_purchases=5).is_open.tolist() == [[True, False, False], [True, False, False]]
    without_south = read(LOG.replace("b,Bread,5", "b,Bread,0"))
    assert without_south.stores == ("north",)
    assert without_south.notes[0] == "Left out, for want of sales: the stores 'south'."
    top = read(top=1)
    assert top.products == ("b",)
    assert top.notes[0].startswith("3 units of other products are left out")
    assert read(group="store").products == ("north", "south")


def test_promotion_columns_are_found_named_or_switched_off():
    assert list(read().promotions) == ["display"]
    assert list(read(promotions=[]).promotions) == []
    assert list(read(LOG.replace("display", "End Cap"), promotions="end_cap").promotions) == [
        "end_cap"
    ]
    with pytest.raises(dc.InputError, match="no column is named 'leaflet'"):
        read(promotions=["leaflet"])
    with pytest.raises(dc.InputError, match=r"row 3: promotion display 'BOGO'.*or none"):
        read(LOG.replace("yes", "BOGO"))


def test_a_frame_keeps_its_integer_labels_and_visits_add_up_over_days():
    days = ["2024-01-01", "2024-01-01", "2024-01-02"]
    frame = pd.DataFrame({"store": 7, "date": days, "product": [1, 2, 1], "visits": [10, 10, 5]})
    log = dc.read_log(frame)
    assert (log.stores, log.products, log.visits.tolist()) == ((7,), (1, 2), [[15]])


def test_mistyped_prices_are_set_aside_with_a_warning():
    lines = [f"{week},a,1,2.5" for week in range(1, 9)] + ["3,a,50,2.5", "3,a,1,250", "9,a,1,.025"]
    with pytest.warns(
        dc.DFChoiceWarning, match=r"In 2 cases .* 250 for 'a' .* period 3, where 2\.5"
    ):
        log = read("\n".join(["week,product,quantity,price", *lines]))
    equal(log.prices.ravel(), [2.5, 2.5, nan, *[2.5] * 5, nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("week,product,price\n1,a,0\n1,b,n/a\n", "holds no price above zero"),
        ("week,product,quantity,price,cost\n1,a,9,2,12\n", "cost of one unit, not of a whole line"),
        ("week,product\n1,Tea\n1,tea\n", "count as two products"),
        ("store,week,product\nNorth,1,a\nnorth,1,a\n", "count as two stores"),
    ],
)
def test_what_looks_wrong_gets_a_warning(text, message):
    with pytest.warns(dc.DFChoiceWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LOG.replace("4.50", "4.5o"), {}, "row 7: price '4.5o' is not a number"),
        (LOG, {"start": "2025-01-01"}, "no line is left between start and end"),
        (LOG, {"min_purchases": 99}, "no store and period reaches min_purchases"),
        ("week,product,quantity\n1,a,2\n1,a,-2\n", {}, "no store and period has a sale"),
        (LOG, {"promotions": [1]}, "must be the names of columns"),
        (LOG, {"prize": "price"}, "unknown option 'prize'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(text, options, message):
    with pytest.raises(dc.InputError, match=message):
        read(text, **options)


def test_a_log_too_large_to_hold_is_refused():
    frame = pd.DataFrame({name: range(400) for name in ("store", "week", "product")})
    with pytest.raises(
        dc.InputError, match="400 stores x 400 periods x 400 products pass the limit"
    ):
        dc.read_log(frame)


def test_a_long_log_equals_a_group_by():
    rng, size = np.random.default_rng(0), 300_000
    columns = {"store": 40, "week": 30, "product": 9, "quantity": 3}
    frame = pd.DataFrame({name: rng.integers(1, top + 1, size) for name, top in columns.items()})
    frame["price"] = rng.integers(100, 200, size) / 100
    sums = (
        frame.assign(value=frame.price * frame.quantity).groupby(["store", "week", "product"]).sum()
    )
    log = dc.read_log(frame)
    equal(log.units.ravel(), sums.quantity)
    equal(log.prices.ravel(), sums.value / sums.quantity)


def test_read_sales_warns_that_one_share_loses_nobody():
    with pytest.warns(dc.DFChoiceWarning, match="a smaller assortment loses nobody.*read_log"):
        dc.read_sales(io.StringIO(LOG), no_purchase_share=0.5)
