"""The same cases in the layouts of xlogit, mlogit, biogeme and Apollo, and what can be wrong."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dfchoice as dc
from dfchoice.io.tables.base import table as tables
from tests.models.feature_models import random_cases

MODES = ["air", "bus", "car"]
WANTED = {"price": "cost", "features": ["time", "seat", "age", "member"], "customer": "person"}


@pytest.fixture(autouse=True)
def strictly_and_in_small_chunks(monkeypatch):
    monkeypatch.setattr(tables, "_CHUNK_ROWS", 17)
    with warnings.catch_warnings():
        warnings.simplefilter("error", dc.DFChoiceWarning)
        yield


@pytest.fixture
def trips():
    rng = np.random.default_rng(0)
    offered = rng.random((40, 3)) < 0.75
    offered[:, 2] = True
    return dc.Cases(
        MODES,
        offered,
        np.eye(4)[1 + (rng.random((40, 3)) * offered).argmax(axis=1)],
        prices=rng.uniform(5, 90, (40, 3)).round(2),
        features={
            "time": rng.integers(20, 300, (40, 3)),
            "seat": rng.choice(["none", "wide", "2"], (40, 3)),
            "age": np.where(np.arange(40) == 7, np.nan, rng.integers(18, 80, 40)),
            "member": rng.random(40) < 0.5,
        },
        customers=[f"h{k}" for k in rng.integers(9, size=40)],
    )


def long_table(cases):
    """All rows, with an availability, as xlogit wants them."""
    return pd.DataFrame(
        {
            "id": (100 - np.arange(40)).repeat(3),
            "person": cases.customers.repeat(3),
            "alt": MODES * 40,
            "avail": cases.offered.ravel().astype(int),
            "choice": cases.counts[:, 1:].ravel().astype(int),
            "cost": np.nan_to_num(cases.prices.ravel()),
            **{name: cases.features[name].ravel() for name in ("time", "seat")},
            "age": cases.features["age"].repeat(3),
            "member": np.where(cases.features["member"] > 0, "Yes", "no").repeat(3),
        }
    )


def wide_table(cases, heading, flags=None, names=MODES, choices=MODES):
    columns = {"person": cases.customers, "age": cases.features["age"]}
    columns["member"] = cases.features["member"] > 0
    columns["choice"] = np.array(choices)[cases.counts[:, 1:].argmax(axis=1)]
    for j, name in enumerate(names):
        for stem in ("cost", "time", "seat"):
            values = cases.prices if stem == "cost" else cases.features[stem]
            columns[heading.format(stem=stem, name=name)] = values[:, j]
        if flags and j < 2:  # the car is always there, and has no such column
            columns[flags.format(name=name)] = cases.offered[:, j].astype(int)
            columns[heading.format(stem="cost", name=name)] = np.nan_to_num(cases.prices[:, j])
    return pd.DataFrame(columns)


def sources(frame, folder):
    frame.to_parquet(folder / "t.parquet")
    frame.to_excel(folder / "t.xlsx", index=False)
    text = frame.to_csv(index=False, na_rep="NA")
    european = frame.to_csv(index=False, sep=";", decimal=",")
    files = io.StringIO(text), io.StringIO(european), folder / "t.parquet", folder / "t.xlsx"
    return frame, pl.from_pandas(frame), pa.Table.from_pandas(frame), *files


CODES = {"codes": {1: "air", 2: "bus", 3: "car"}}
LAYOUTS = {
    "xlogit": (long_table, {}),
    "without the absent": (lambda x: long_table(x).query("avail == 1").drop(columns="avail"), {}),
    "by product": (lambda x: long_table(x).sort_values("alt", kind="stable"), {}),
    "chosen label": (
        lambda x: long_table(x).assign(choice=np.array(MODES)[x.counts[:, 1:].argmax(1)].repeat(3)),
        {},
    ),
    "cases counted for each person": (
        lambda x: long_table(x).assign(id=lambda t: t.groupby("person").cumcount() // 3),
        {},
    ),
    "counts": (lambda x: long_table(x).rename(columns={"choice": "count"}), {}),
    "mlogit": (lambda x: wide_table(x, "{stem}.{name}"), {}),
    "no mark": (lambda x: wide_table(x, "{stem}{name}"), {}),
    "biogeme": (
        lambda x: wide_table(x, "{name}_{stem}", "{name}_AV", ["AIR", "BUS", "CAR"], [1, 2, 3]),
        CODES,
    ),
    "apollo": (lambda x: wide_table(x, "{stem}_{name}", "av_{name}", choices=[1, 2, 3]), CODES),
    "sets": (
        lambda x: wide_table(x, "{stem} {name}").assign(
            assortment=["|".join(np.array(MODES)[row]) for row in x.offered]
        ),
        {},
    ),
    "slots": (
        lambda x: wide_table(x, "{stem}{name}", names="123").assign(
            **{f"option{j + 1}": np.where(x.offered[:, j], MODES[j], "") for j in range(3)}
        ),
        {},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_and_source_gives_the_same_cases(layout, trips, tmp_path):
    make, options = LAYOUTS[layout]
    for source in sources(make(trips), tmp_path):
        cases = dc.read_choices(source, **WANTED, **options)
        assert cases == trips, type(source)
        assert cases.account.columns["price"] == "cost"


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "counts"])
def test_cases_may_lack_their_choices(layout, trips):
    make, _ = LAYOUTS[layout]
    extra = {"products": MODES} if layout in ("no mark", "biogeme") else {}
    extra |= (
        {"layout": "slots", "products": ["option1", "option2", "option3"]}
        if layout == "slots"
        else {}
    )
    cases = dc.read_choices(make(trips).drop(columns="choice"), **WANTED, **extra, choice=None)
    assert not cases.counts.any()
    np.testing.assert_array_equal(cases.prices, trips.prices)


def test_numbered_products_and_irregular_headings(trips):
    frame = wide_table(trips, "{stem}{name}", names="123", choices=["alt1", "alt2", "alt3"])
    cases = dc.read_choices(frame, **WANTED)
    assert cases.products == ("alt1", "alt2", "alt3")
    np.testing.assert_array_equal(cases.prices, trips.prices)
    frame = wide_table(trips, "{stem}{name}", names="123").rename(columns={"cost2": "Fare"})
    prices = {"air": "cost1", "bus": "Fare", "car": "cost3"}
    cases = dc.read_choices(
        frame, price=prices, features={"years": "age", "wait": {"air": "time1"}}
    )
    np.testing.assert_array_equal(cases.prices, trips.prices)
    np.testing.assert_array_equal(cases.features["years"], trips.features["age"])
    assert np.isnan(cases.features["wait"][:, 1:]).all()


def test_the_warning_of_unused_columns_gives_arguments_that_work(trips):
    for frame in (long_table(trips), wide_table(trips, "{stem}_{name}", "av_{name}")):
        with pytest.warns(dc.DFChoiceWarning) as caught:
            pooled = dc.read_choices(frame.assign(av_car=1))
        (arguments,) = caught[-1].message.hints
        assert sorted(arguments["features"]) == ["age", "member", "seat", "time"]
        assert arguments | {"features": None} == WANTED | {"features": None}
        assert dc.read_choices(frame, **arguments).pooled().counts.sum() == pooled.counts.sum()


def test_a_feature_takes_no_role(trips):
    frame = long_table(trips).rename(columns={"time": "frequency", "age": "n"})
    cases = dc.read_choices(frame, features=["frequency", "n"])
    assert cases.counts.sum() == 40


def test_an_outside_option_has_no_features():
    text = "case,alt,choice,price,age\n1,a,0,2,30\n1,none,1,,\n2,a,1,3,40\n2,none,0,0,\n3,a,0,1,50"
    cases = dc.read_choices(io.StringIO(text), price="price", features="age", no_purchase="none")
    assert cases.counts.tolist() == [[1, 0], [0, 1], [1, 0]]
    assert (cases.features["age"].tolist(), cases.ids.tolist()) == ([30, 40, 50], ["1", "2", "3"])


def changed(frame, column, row, value):
    return frame.astype({column: object}).assign(
        **{column: lambda t: t[column].mask(t.index == row, value)}
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (("cost", 50, "free"), {}, "row 51: column 'cost': 'free' is not a number"),
        (("time", 50, "1 h"), {}, "row 51: 'time' holds numbers, but here it is '1 h'"),
        (("person", 4, "other"), {}, "case '99' has two customers"),
        (None, {"features": ["speed"]}, "no column is named 'speed'"),
        (None, {"features": ["person"]}, "keeps no identities"),
        (None, {"features": ["choice"]}, "is the choice"),
        (None, {"features": ["cost"]}, "is the price"),
        (None, {"price": 3}, "price must be a heading"),
        (None, {"price": {"air": "cost"}}, "needs a single heading"),
    ],
)
def test_bad_cells_and_arguments_are_named(trips, change, options, message):
    frame = long_table(trips)
    with pytest.raises(dc.InputError, match=message):
        dc.read_choices(changed(frame, *change) if change else frame, **WANTED | options)


def test_guesses_are_told(trips):
    frame = wide_table(trips, "{stem}_{name}", "av_{name}", choices=[1, 2, 3])
    for doubtful, message in (
        (changed(frame, "choice", 3, 0), "the choice '0' counts as no purchase"),
        (changed(frame, "person", 3, None), "'person' is blank in 1 case"),
        (frame.assign(freq=np.arange(40) % 3), "'freq' is taken for the number of times"),
    ):
        with pytest.warns(dc.DFChoiceWarning, match=message):
            dc.read_choices(doubtful, **WANTED, **CODES)


def test_codes_are_text_on_request_or_by_their_type(trips, tmp_path):
    frame = long_table(trips).assign(time=np.arange(120) % 3 + 1)
    expected = dc.read_choices(frame, **WANTED, categorical=["time"])
    assert expected.features["time"][:, 2].tolist() == ["3"] * 40
    for kind in ("category", str):
        typed = frame.astype({"time": str}).astype({"time": kind})
        typed.to_parquet(tmp_path / "t.parquet")
        for source in (typed, pl.from_pandas(typed), tmp_path / "t.parquet"):
            assert dc.read_choices(source, **WANTED) == expected
    assert dc.read_choices(long_table(trips).astype({"time": str}), **WANTED) == trips


@pytest.mark.parametrize("levels", [["None", "gold"], ["-", "1", "2+"], ["yes", "no", "maybe"]])
def test_a_case_is_predicted_alike_whatever_other_rows_its_table_has(levels, trips):
    frame = long_table(trips).assign(seat=np.random.default_rng(0).choice(levels, 120))
    frame.loc[:2, "seat"] = levels[0], levels[-2], levels[0]
    texts = (io.StringIO(rows.to_csv(index=False)) for rows in (frame, frame[:3]))
    cases, alone = (dc.read_choices(text, features=["seat"]) for text in texts)
    with warnings.catch_warnings(action="ignore"):
        model = dc.fit(cases, "mnl").model
    np.testing.assert_allclose(model.predict(alone)[0], model.predict(cases)[0])


def test_cells_that_may_be_meant_otherwise_are_pointed_out(trips):
    frame = long_table(trips).assign(avail=1)
    for change, message in (
        ({"time": frame.time.fillna(1).astype(str) + " min"}, "If it is an amount"),
        ({"seat": ["Low", "low", "high"] * 40}, "'Low' and 'low' look alike"),
        ({"age": [30, None, None] * 40}, "only in the first row of each case"),
        ({"choice": None}, "If the choices are not known"),
    ):
        with pytest.warns(dc.DFChoiceWarning, match=message):
            dc.read_choices(frame.assign(**change), **WANTED)
    wide = wide_table(trips, "{stem}.{name}").drop(columns=["cost.car", "time.car", "seat.car"])
    with pytest.raises(dc.InputError, match="a product without columns") as caught:
        dc.read_choices(wide, **WANTED)
    cases = dc.read_choices(wide, **WANTED, **caught.value.hints[0])
    assert "No column gives 'time' for 'car', so it is blank." in cases.account.notes


def test_a_row_of_totals_is_no_case(trips):
    frame = wide_table(trips, "{stem}.{name}")
    text = frame.to_csv(index=False) + "Total,,,," + ",".join(["900"] * 9) + "\n"
    cases = dc.read_choices(io.StringIO(text), **WANTED)
    assert cases == trips and sum(cases.account.dropped.values()) == 1


@pytest.mark.parametrize("walks_away", [True, False])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_written_cases_read_back(suffix, walks_away, tmp_path):
    cases = random_cases(0, walks_away=walks_away)
    dc.write_choices(cases, tmp_path / f"cases.{suffix}")
    options = {"price": "price", "features": list(cases.features), "customer": "customer"}
    assert dc.read_choices(dc.to_frame(cases), **options) == cases
    again = dc.read_choices(tmp_path / f"cases.{suffix}", **options)
    assert dc.to_frame(again).astype(str).equals(dc.to_frame(cases).astype(str))
