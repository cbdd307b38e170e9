import datetime
import io

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc

LOG = """store,date,product,brand,quantity
north,2024-01-01,a,x,3
north,2024-01-03,b,x,2
north,2024-01-07,a,x,-1
north,2024-01-07,c,y,1
north,2024-01-15,a,x,4
south,2024-01-02,b,x,5
south,2024-01-02,c,y,-2
"""


def read(text=LOG, **options):
    return summary(dc.read_sales(io.StringIO(text), **options))


def summary(data):
    """Assortment -> counts, no purchase first."""
    return {
        "".join(np.array(data.products, str)[offered]): counts[np.append(True, offered)].tolist()
        for offered, counts in zip(data.offered, data.counts, strict=True)
    }


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"a": [0, 4], "abc": [0, 2, 2, 1], "b": [0, 5]}),
        ({"returns": "ignore", "every": "month"}, {"abc": [0, 7, 2, 1], "b": [0, 5]}),
        ({"top": 2}, {"a": [0, 4], "ab": [1, 2, 2], "b": [0, 5]}),
        ({"group": "brand"}, {"x": [0, 9], "xy": [0, 4, 1]}),
        ({"where": {"brand": "x", "store": ["north"]}}, {"a": [0, 4], "ab": [0, 2, 2]}),
        ({"no_purchase_share": 0.5, "min_purchases": 5}, {"abc": [5, 2, 2, 1], "b": [5, 5]}),
        ({"per": "line", "end": "2024-01-07"}, {"abc": [0, 0, 1, 1], "b": [0, 1]}),
        ({"start": datetime.date(2024, 1, 8)}, {"a": [0, 4]}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:one no-purchase share")
def test_options_against_counts_by_hand(options, expected):
    assert read(**options) == expected


@pytest.mark.parametrize(
    "style",
    [
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%Y%m%d",
        "%d-%b-%y",
        "%A, %B %d, %Y",
        "%Y/%m/%d 09:30",
        "%Y-%m-%dT23:59:00Z",
    ],
)
def test_dates_in_any_spelling(style):
    frame = pd.read_csv(io.StringIO(LOG), parse_dates=["date"])
    assert summary(dc.read_sales(frame)) == read()
    assert read(frame.to_csv(index=False, date_format=style)) == read()


def test_an_ambiguous_date_needs_an_option():
    text = "date,product\n01/02/2024,a\n02/02/2024,b\n"
    with pytest.raises(dc.InputError, match=r"row 2: date '01/02/2024' is ambiguous"):
        read(text)
    assert (list(read(text, day_first=True)), list(read(text, day_first=False))) == (
        ["ab"],
        ["a", "b"],
    )


def test_numbered_periods_can_be_grouped():
    text = "shop,wk,sku\n1,1,a\n1,2,b\n1,3,a\n"
    assert read(text, period="wk", every=2) == {"a": [0, 1], "ab": [0, 1, 1]}


def test_visits_give_the_no_purchases():
    text = "date,product,quantity,visits\n2024-01-01,a,2,10\n2024-01-01,b,1,10\n2024-01-02,a,1,5\n"
    assert read(text) == {"ab": [11, 3, 1]}
    with pytest.raises(dc.InputError, match="row 3: visits 9 differ"):
        read(text.replace("b,1,10", "b,1,9"))
    with pytest.raises(dc.InputError, match="15 visits but 23 purchases"):
        read(text.replace("b,1,", "b,20,"))


def test_a_stock_table_keeps_what_did_not_sell():
    log = "store,week,product,brand\n1,1,a,x\n1,2,b,y\n"
    stock = "store,week,product,in stock\n1,1,a,4\n1,1,b,yes\n1,1,c,0\n1,2,b,1\n"
    assert read(log, stock=io.StringIO(stock)) == {"ab": [0, 1, 0], "b": [0, 1]}
    assert read(log, stock=io.StringIO(stock), group="brand") == {"xy": [0, 1, 0], "y": [0, 1]}
    with pytest.warns(dc.DFChoiceWarning, match="does not list"):
        assert "b" in read(log, stock=io.StringIO(stock.replace("2,b,1", "2,b,0")))


def test_the_temporal_split_picks_products_from_the_past():
    with pytest.warns(dc.DFChoiceWarning, match="no row records a purchase"):
        train, test = dc.split_sales(io.StringIO(LOG), "2024-01-08", top=1)
    assert (summary(train), summary(test)) == ({"b": [3, 7]}, {"": [4]})


def test_a_long_log_equals_a_group_by(tmp_path):
    rng, size = np.random.default_rng(0), 250_000
    columns = {"store": 300, "week": 50, "product": 9, "quantity": 3}
    frame = pd.DataFrame({name: rng.integers(1, top + 1, size) for name, top in columns.items()})
    counts = frame.pivot_table(
        "quantity", ["store", "week"], "product", "sum", fill_value=0
    ).to_numpy()
    expected = summary(dc.ChoiceData.from_arrays(counts > 0, np.pad(counts, ((0, 0), (1, 0)))))
    frame.to_csv(tmp_path / "log.csv", index=False)
    frame.to_parquet(tmp_path / "log.parquet")
    for source in (frame, tmp_path / "log.csv", tmp_path / "log.parquet"):
        assert summary(dc.read_sales(source)) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-01-03", "2024-02-30", "row 3: date '2024-02-30'"),
        ("b,x,2", "b,x,two", "row 3: quantity 'two'"),
        ("date", "when", "'date' or a 'period' column"),
    ],
)
def test_an_error_names_row_and_value(old, new, message):
    with pytest.raises(dc.InputError, match=message):
        read(LOG.replace(old, new))
