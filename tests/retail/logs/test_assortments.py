import io

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.retail.demand.simulated import simulate


def weekly(**series):
    """A log of one store from each product's weekly quantities. 0 has no line."""
    rows = [(w, p, q) for p, values in series.items() for w, q in enumerate(values, 1) if q]
    return pd.DataFrame(rows, columns=["week", "product", "quantity"])


def test_a_slow_sellers_empty_week_is_no_delisting_but_a_best_sellers_is():
    slow = [1, 0, 2, 0, 0, 1, 1, 0, 1, 2] * 2
    log = dc.read_log(
        weekly(best=[50] * 9 + [0] + [50] * 30, other=[40] * 40, slow=slow + [0] * 20)
    )
    best, _, rare = log.offered[0].T
    assert np.flatnonzero(~best).tolist() == [9]
    assert rare[:20].all()
    assert not rare[23:].any()


def true_assortments(chain, log):
    listed = set(chain.stock.itertuples(index=False, name=None))
    return np.array(
        [[[(s, w, p) in listed for p in log.products] for w in log.periods] for s in log.stores]
    )


def test_inferred_assortments_beat_offered_if_sold_and_know_their_own_error():
    chain = simulate(traffic=20, stores=30)
    log = dc.read_log(chain.sales)
    truth, chances = true_assortments(chain, log), log.offer_chances
    mistakes = (log.offered != truth).sum()
    assert mistakes < 0.6 * ((log.units > 0) != truth).sum()
    assert np.minimum(chances, 1 - chances).sum() == pytest.approx(mistakes, rel=0.25)


def test_lines_of_quantity_zero_are_learned_to_mean_offered():
    chain = simulate(traffic=10)
    log = dc.read_log(chain.table)
    assert (log.offered == true_assortments(chain, log))[log.is_open].all()


def test_weighed_goods_give_the_same_assortments_in_any_unit():
    chain = simulate(traffic=30)
    kilograms = np.random.default_rng(0).gamma(4 * chain.sales.quantity, 0.08).round(3)
    logs = [dc.read_log(chain.sales.assign(quantity=(kilograms * k).round(3))) for k in (1, 1000)]
    np.testing.assert_allclose(logs[0].offer_chances, logs[1].offer_chances)
    truth = true_assortments(chain, logs[0])
    assert (logs[0].offered != truth).sum() < 0.9 * ((logs[0].units > 0) != truth).sum()


def test_closed_weeks_late_stores_and_launches_are_told_apart():
    sales = simulate(gaps=0).sales
    late = (sales.store == "s1") & (sales.week < 21)
    unborn = (sales["product"] == "p5") & (sales.week < 11)
    log = dc.read_log(sales[~late & ~unborn & (sales.week != 30)])
    expected = np.ones((16, 40), dtype=bool)
    expected[1, :20] = expected[:, 29] = False
    assert (log.is_open == expected).all()
    assert (log.offered[..., :4] == expected[..., None]).all()
    assert (log.offered[..., 4] == expected & (np.arange(40) >= 10)).all()


def test_a_stock_table_decides_where_it_speaks():
    sales = weekly(a=[30, 30, 30, 30], b=[30, 0, 0, 30], c=[1, 1, 0, 0])
    stock = "week,product,on hand\n2,a,5\n2,b,5\n2,c,5\n4,a,1\n4,b,1\n4,c,0\n9,a,1\n"
    log = dc.read_log(sales, stock=io.StringIO(stock))
    assert log.periods == (1, 2, 3, 4)
    assert log.offer_chances[0, [1, 3]].tolist() == [[1, 1, 1], [1, 1, 0]]
    assert log.offered[0, :, 1].tolist() == [True, True, False, True]
    assert "says nothing on 2 open store-periods" in str(log)


@pytest.mark.parametrize("name", ["shelves.csv", "shelves.xlsx", "shelves.parquet"])
@pytest.mark.parametrize("dated", [False, True])
def test_exported_assortments_read_back_as_a_stock_table(tmp_path, name, dated):
    sales = simulate(traffic=20, stores=3, weeks=12).sales.replace({"p1": "=p1"})
    if dated:
        sales["date"] = pd.Timestamp("2024-01-03") + pd.to_timedelta(7 * sales.pop("week"), "D")
    log = dc.read_log(sales)
    log.write_shelves(tmp_path / name)
    again = dc.read_log(sales, stock=tmp_path / name)
    assert (again.offer_chances == log.offered).all()
    assert "The assortments are those of the stock table." in str(again)
    if name.endswith("csv"):
        written = pd.read_csv(tmp_path / name)
        assert set(written["product"]) == {"'=p1", "p2", "p3", "p4", "p5"}
        np.testing.assert_allclose(written.chance, log.offer_chances.ravel(), atol=5e-4)
