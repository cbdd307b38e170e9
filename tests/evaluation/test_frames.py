"""What a researcher does in a notebook."""

import math
import warnings

import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import forest_data

pytestmark = pytest.mark.filterwarnings("ignore:the answer")
DATA = forest_data(4, 10, 2000)


@pytest.fixture(scope="module")
def results():
    model = dc.RankingModel(["<b>$1", 7, "=c"], [["<b>$1", 7], ["=c"]], [0.5, 0.5])
    revenues = [3, 2, 1]
    study = dc.run_study(["forest"], ["mnl"], n_products=4, n_assortments=8, replications=2)
    fitted = dc.fit(DATA, "exact", depth=3)
    return {
        "fit": (fitted, 1, "objective", fitted.objective),
        "history": (fitted.history, len(fitted.history), "round", 1),
        "pricers": (fitted.pricers, 1, "name", "dp"),
        "fits": ([dc.fit(DATA, "mnl"), fitted], 2, "method", "mnl"),
        "compare": (dc.compare(DATA, ["mnl", "halo"]), 2, "name", "mnl"),
        "validation": (dc.cross_validate(DATA, "halo", {"ridge": [1, 9]}), 2, "name", "ridge=1"),
        "optimize": (dc.optimize(model, revenues, current=[7]), 1, "change_add", "<b>$1|=c"),
        "best": (dc.best_assortments(model, revenues, 3), 3, "revenue", 2.0),
        "gap": (dc.revenue_gap(model, model, revenues), 1, "interval_low", 1.0),
        "effects": (dc.product_effects(model), 4, "option", "(no purchase)"),
        "decoys": (dc.find_decoys(dc.ground_truth("forest", 4), 2), 2, "p_value", None),
        "study": (study, 2, "ratio", study.rows[0].ratio),
        "summary": (study.summary(), 1, "runs", 2),
        "pricer scores": (dc.compare_pricers(DATA), 2, "name", "greedy"),
        "search": (dc.local_search(lambda x, _: (1, x), {"a": [7], 2: []}), 2, "assortment", "7"),
    }


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_every_result_turns_into_a_frame(results, backend):
    import narwhals.stable.v2 as narwhals

    for name, (result, n_rows, column, first) in results.items():
        frame = narwhals.from_native(dc.to_frame(result, backend))
        assert (len(frame), frame[column].to_list()[0]) == (n_rows, first), name
        if type(result) not in (list, tuple):
            assert result.to_frame(backend).shape == frame.shape


def test_results_show_as_tables_and_labels_stay_text(results):
    for result, *_ in results.values():
        if type(result) not in (list, tuple):
            assert result._repr_html_().startswith("<table")
    shown = results["optimize"][0]._repr_html_()
    assert "<th>assortment</th><td>&lt;b&gt;$1|=c</td>" in shown
    scores = results["compare"][0]
    assert f"<td>halo</td><td>{scores[1].kl:.5g}</td>" in scores._repr_html_()
    assert str(scores).splitlines()[1].split()[:2] == ["mnl", f"{scores[0].kl:.5g}"]
    with pytest.raises(dc.InputError, match="got int"):
        dc.to_frame([3])


def test_a_frame_can_be_fitted_and_compared():
    frame = dc.to_frame(DATA)
    assert dc.fit(frame, "mnl").objective == pytest.approx(dc.fit(DATA, "mnl").objective)
    (own,), (framed,) = (dc.compare(x, ["mnl"], test=x) for x in (DATA, frame))
    assert framed.kl == pytest.approx(own.kl)
    with pytest.raises(dc.InputError, match=r"read_choices says.*'choice' column is missing"):
        dc.fit(frame.drop(columns="choice"))


def test_choices_have_a_length_and_can_be_indexed():
    is_large = DATA.offered.sum(axis=1) > 2
    assert len(DATA) == len(list(DATA)) == 10
    for index, rows in (
        (-1, [9]),
        (slice(2, 5), [2, 3, 4]),
        ([4, 1], [4, 1]),
        (is_large, is_large),
    ):
        assert DATA[index] == dc.ChoiceData(DATA.products, DATA.offered[rows], DATA.counts[rows])
    np.testing.assert_array_equal(DATA[[3, 3]].counts, 2 * DATA.counts[[3]])
    with pytest.raises(IndexError):
        DATA[10]
    for wrong, message in (("tea", "positions"), ([], "no choices"), (1.5, "positions")):
        with pytest.raises(dc.InputError, match=message):
            DATA[wrong]


@pytest.mark.parametrize("by", ["assortment", "transaction", "choice"])
def test_cross_validation_splits_as_split_does(by):
    (score,) = dc.cross_validate(DATA, "halo", {"ridge": [5]}, by=by, folds=3).scores
    pairs = dc.split(DATA, 3, by=by)
    errors = [dc.kl_divergence(dc.fit(a, "halo", ridge=5).model, b) for a, b in pairs]
    assert score.kl == pytest.approx(np.mean(errors))


def test_a_comparison_explains_a_choice_that_had_no_chance():
    def never_buys(data):
        return dc.FitResult(dc.RankingModel(data.products, [[]], [1]), 0.0)

    data = dc.ChoiceData(["a"], [[1]], [[75, 25]])
    with pytest.warns(dc.DFChoiceWarning, match="'never_buys' gave no chance to 25% .* 1e-09"):
        (score,) = dc.compare(data, [never_buys], test=data)
    expected = 0.75 * math.log(0.75) + 0.25 * math.log(0.25 / 1e-9)
    assert (score.kl, score.missed) == pytest.approx((expected, 0.25))
    with pytest.warns(dc.DFChoiceWarning, match="is infinite"):
        assert dc.compare(data, [never_buys], test=data, floor=0)[0].kl == math.inf
    with warnings.catch_warnings(action="error"):
        dc.compare(data, [never_buys], test=data, floor=1e-3)
