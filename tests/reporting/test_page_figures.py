"""Every figure and list of the model's page, against values worked out by hand."""

import re
from html import unescape

import numpy as np
import pytest

import dfchoice as dc
from tests import by_hand


def sections(page):
    parts = re.split("<h2>(.*?)</h2>", page)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def words(html):
    return " ".join(re.sub("<[^>]*>", " ", html).split())


def rows(html):
    return [
        [words(cell) for cell in re.findall("<t[dh][^>]*>(.*?)</t[dh]>", row)]
        for row in re.findall("<tr>(.*?)</tr>", html)
    ]


@pytest.fixture(scope="module")
def page():
    return sections(dc.to_html(by_hand.MODEL, by_hand.DATA, by_hand.REVENUES))


def test_the_recommendation(page):
    section = page["Recommended assortment"]
    assert words(section).startswith(
        "These 3 products earn 8.4 per customer; the full range earns 6.3. No allowed assortment"
    )
    assert rows(section)[1:] == [
        ["b", "80.0%", "10", "8"],
        ["a", "20.0%", "2", "0.4"],
        ["c", "0.0%", "1", "0"],
        ["(no purchase)", "0.0%", "", ""],
    ]
    assert words(section).endswith("Leave out: d")
    assert "Caution" not in section


def test_an_answer_beyond_the_data_is_cautioned():
    data = dc.ChoiceData(["a", "c"], [[1, 1]], [[10, 10, 80]])
    model = dc.fit(data, "mnl").model
    with pytest.warns(dc.DFChoiceWarning):
        best = dc.optimize(model, [10, 1])
    text = words(unescape(dc.to_html(model, revenues=[10, 1])))
    assert best.assortment == ("a",)
    assert best.warnings
    assert all(f"Caution: {note}." in text for note in best.warnings)


def test_the_decoy(page):
    (decoy,) = rows(page["Products that help others"])[1:]
    assert decoy[:2] == ["c", "b"]
    shelf = set(decoy[3].split())
    before, after = by_hand.share("b", shelf), by_hand.share("b", shelf | {"c"})
    assert after - before == pytest.approx(0.5)
    assert decoy[2] == f"{before:.1%} → {after:.1%}"


def test_the_effects_and_their_colours(page):
    section = page["What adding a product does"]
    table = rows(section)[1:]
    assert [row[0] for row in table] == ["1. a", "2. b", "3. c", "4. d", "(no purchase)"]
    shown = np.array([[int(cell.replace("·", "0")) for cell in row[1:]] for row in table])
    options = (*by_hand.PRODUCTS, None)
    expected = [[100 * by_hand.effect(k, j) for k in by_hand.PRODUCTS] for j in options]
    np.testing.assert_allclose(shown, expected, atol=0.501)
    assert re.findall(r"rgba\(43,[^>]*>([^<]*)", section) == ["+167"]  # blue: b gains from c


def test_the_customer_types():
    text = words(sections(dc.to_html(by_hand.MODEL, top=2))["The most common customer types"])
    assert text.startswith("These 2 of 3 types make up 80% of customers.")
    assert re.findall(r"[0-9.]+%", text)[1:] == ["50.0%", "30.0%"]


def test_the_fit(page):
    section = page["How well it fits"]
    assert "Over 2 assortments and 200 choices, the predicted shares put 5.0% " in words(section)
    assert f"(KL divergence {by_hand.KL:.3g})" in section
    table = {name: shares for name, *shares in rows(section)[1:]}
    assert [table[name] for name in "abd"] == [
        ["40.0%", "45.0%"],
        ["40.0%", "40.0%"],
        ["20.0%", "15.0%"],
    ]
    dots = re.findall(r'cx="(\d+)" cy="(\d+)"', section)
    points = {((int(x) - 50) / 3, (310 - int(y)) / 3) for x, y in dots}
    assert points == {(0, 0), (60, 70), (40, 30), (20, 20), (80, 80)}


def test_types_that_stand_for_nobody_are_not_drawn():
    trees = [dc.Split(0, dc.Leaf(0), dc.Leaf(None))] * 4000
    model = dc.DecisionForest([0], trees, np.full(4000, 1 / 4000))
    text = words(sections(dc.to_html(model))["The most common customer types"])
    assert text == (
        "None of the 4,000 customer types stands out: the most common makes up 0.025% of customers."
    )
