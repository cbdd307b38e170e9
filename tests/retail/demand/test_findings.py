"""The figures in a fit's sentences, against the truth that the log was drawn from."""

import re

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.retail.demand.diagnostics.findings import on_held_out
from dfchoice.retail.demand.diagnostics.held_out import HeldOut
from tests.retail.demand.simulated import simulate

FULL = np.ones((1, 5), dtype=bool)


@pytest.fixture(scope="module")
def chain():
    return simulate(stores=24)


@pytest.fixture(scope="module")
def result(chain):
    return dc.fit(dc.read_log(chain.sales), "mnl")


def percentages(result, topic):
    (text,) = (finding for finding in result.findings if finding.startswith(topic))
    return [float(x) for x in re.findall(r"([-+]?[0-9.]+)%(?! interval)", text)]


def test_lost_sales(chain, result):
    share, low, high = percentages(result, "Lost sales")
    assert share == pytest.approx(100 * chain.lost_share(), abs=5)
    assert (low, high) == pytest.approx(100 * np.array(result.walk_away_interval), abs=0.5)


def test_prices(chain, result):
    shares = chain.base.predict(FULL)[0]
    loss = -chain.slope * np.average(1 - shares[1:], weights=shares[1:])
    _, middle, low, high, leaving = percentages(result, "Prices")
    assert middle == pytest.approx(loss, abs=0.15)
    assert middle - 0.3 < low <= middle <= high < middle + 0.3
    assert leaving == pytest.approx(100 * shares[0], abs=8)


def test_promotions(chain, result):
    shares, pull = chain.base.predict(FULL)[0, 1:], np.exp(chain.promotion)
    truth = (shares * pull / (1 + shares * (pull - 1))).sum() / shares.sum() - 1
    assert percentages(result, "Promotions") == pytest.approx([100 * truth], abs=8)


def test_stores(chain, result):
    shares = chain.base.predict(FULL)[0, 1:]
    pulls = shares * np.exp(chain.tastes)
    deviation = np.log(pulls / pulls.sum(axis=1, keepdims=True)).std(axis=0) @ shares / shares.sum()
    assert percentages(result, "Stores") == pytest.approx([100 * np.expm1(deviation)], abs=3)


def test_the_check():
    errors = {"kl": 0.03, "price_logit_kl": 0.09, "store_logit_kl": 0.04, "periods": 7}
    errors |= {"total_error": 0.12, "flat_total_error": 0.2, "base_helps": True}
    held_out = HeldOut(**dict.fromkeys(HeldOut._fields) | errors)
    text = " ".join(
        x.text for x in on_held_out(dc.ground_truth("forest", 3), held_out, True, False)
    )
    assert re.findall(r"[0-9][0-9.]*", text) == [
        "7",
        "100",
        "3.00",
        "9.00",
        "4.00",
        "12",
        "20",
        "25",
    ]


def test_the_count_of_inferred_gaps(chain):
    text = str(dc.read_log(chain.sales)).splitlines()[-1]
    cases, missing, present, _ = (
        int(x.replace(",", "")) for x in re.findall(r"[0-9][0-9,]*", text)
    )
    assert cases == missing + present == 24 * 40 * 5 - len(chain.sales)
    assert missing == pytest.approx(24 * 40 * 5 - len(chain.table), abs=5)
