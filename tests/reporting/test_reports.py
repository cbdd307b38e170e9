import io
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import dfchoice as dc
from dfchoice import Leaf, Split

NASTY = ['<script>alert("x")</script>', "$\\frac{$ & \\N", "\x1b[31mred\n"]


@pytest.fixture(scope="module")
def fitted():
    drawn = dc.draw_choices(dc.ground_truth("forest", 3), dc.draw_assortments(3, 7), 5000)
    data = dc.ChoiceData(NASTY, drawn.offered, drawn.counts)
    return data, dc.fit(data, "exact")


def test_a_tree_as_text():
    tree = Split("a", Split("b", Leaf("b"), Leaf("a")), Leaf(None))
    assert dc.to_text(tree).splitlines() == [
        "a offered?",
        "├─ yes: b offered?",
        "│  ├─ yes: buy b",
        "│  └─ no: buy a",
        "└─ no: buy nothing",
    ]
    assert "b offered" not in dc.to_text(tree, depth=2)


def test_labels_cannot_steer_a_terminal(fitted):
    model = fitted[1].model
    for text in (dc.to_text(model, 99), str(model), str(dc.optimize(model, [1, 1, 9]))):
        assert "\x1b" not in text
        assert "\\x1b[31mred\\n" in text


def test_labels_stay_inside_their_dot_strings(fitted):
    outside = re.sub(r'"(?:[^"\\]|\\.)*"', "", dc.to_dot(fitted[1].model, 99))
    assert "digraph" in outside
    assert not re.search('script|alert|frac|red|"', outside)


def test_the_page_is_self_contained_and_escaped(fitted):
    tags, texts = [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.extend([tag, *dict(attributes)])

        def handle_data(self, text):
            texts.append(text)

    data, result = fitted
    Reader().feed(dc.to_html(result.model, data, [3, 2, 1]))
    assert not {"script", "link", "src", "href"} & set(tags)
    assert {NASTY[0], "Recommended assortment", "How well it fits"} <= set(texts)


def test_every_kind_of_model_has_a_page(any_model):
    assert "contradict" in dc.to_html(any_model, revenues=np.ones(5), constraints=[dc.MinSize(6)])


def test_plots_draw_awkward_labels_without_pyplot(fitted, monkeypatch):
    # Once Pyomo is loaded, it imports pyplot along with matplotlib. So pyplot is barred instead.
    pytest.importorskip("matplotlib")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    data, result = fitted
    study = dc.StudyResult((dc.StudyRow(NASTY[1], 5, 10, "_m$\\x$", 1, 0.9, 0.9, 0, 0),))
    figures = [
        dc.plots.effects(result.model),
        dc.plots.trees(result.model),
        dc.plots.convergence(result),
        dc.plots.predictions(result.model, data),
        dc.plots.study(study),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO())  # a label read as mathematics would raise here
    np.testing.assert_allclose(
        figures[0].axes[0].images[0].get_array(), 100 * dc.product_effects(result.model).matrix
    )
    assert len(figures[2].axes[0].lines) == 2


def test_a_missing_extra_says_how_to_install_it(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(dc.DFChoiceError, match=r"pip install \"\.\[plot\]\""):
        dc.plots.convergence(fitted[1])
