"""Decoys and the intervals of effects, against known truths."""

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.estimation.evidence import supported_rises
from dfchoice.estimation.fit import fit_quietly
from tests.oracles import all_assortments

pytestmark = pytest.mark.filterwarnings("error::dfchoice.DFChoiceWarning")


def random_case(kind, seed):
    """A truth, and data of 3 to 12 products with 2 to 100,000 choices in an assortment."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 13))
    m = int(min(2**n - 1, rng.choice([6, 12, 20, 50, 200])))
    if kind == "mnl":
        truth = dc.MNL(range(n), rng.normal(0, 1.5, n))
    elif kind == "independent":  # no product changes another's share, which is the hardest null
        truth = dc.RankingModel(range(n), [[p] for p in range(n)], rng.dirichlet(np.ones(n)))
    else:
        truth = dc.ground_truth(kind, n, seed=seed)
    count = int(m * 10 ** rng.uniform(0.3, 5))
    return truth, dc.draw_choices(truth, dc.draw_assortments(n, m, seed=seed), count, seed=seed)


@pytest.mark.parametrize("kind", ["mnl", "independent", "ranking", "latent-class"])
def test_rational_customers_give_evidence_of_a_rise_in_at_most_one_case_of_twenty(kind):
    claims = [bool(supported_rises(random_case(kind, seed)[1], 0.05)) for seed in range(100)]
    assert sum(claims) <= 5


def test_a_forest_fitted_to_mnl_data_has_many_rises_but_lists_none():
    data = dc.draw_choices(
        dc.MNL(range(6), np.linspace(-1, 1, 6)), dc.draw_assortments(6, 20), 1000
    )
    model = dc.fit(data, "hcg").model
    bare = dc.DecisionForest(model.products, model.trees, model.weights)
    assert len(dc.find_decoys(bare, 99)) > 20
    assert dc.find_decoys(model) == dc.find_decoys(bare, data=data) == []
    assert "No product was found" in dc.to_html(model)


@pytest.mark.parametrize("method", ["auto", "hcg", "halo"])
def test_the_medium_popcorn_is_found_also_after_saving(method):
    data, _ = dc.example()
    model = dc.fit(data, method).model
    (found,) = dc.find_decoys(dc.loads(dc.dumps(model)))
    assert (found.decoy, found.target) == (("Medium popcorn",), "Large popcorn")
    assert 0 < found.low < found.after - found.before < found.high
    assert dc.find_decoys(model, data=data) == [found]
    assert f"+{100 * found.low:.1f} to +{100 * found.high:.1f} points" in dc.to_html(model)


def test_a_decoy_is_found_where_no_two_assortments_are_a_pair():
    n = 25
    helped = dc.Split(3, dc.Split(7, dc.Leaf(7), dc.Leaf(None)), dc.Leaf(None))
    forest = dc.DecisionForest(range(n), [helped], [1.0])
    truth = dc.Blend([dc.MNL(range(n), np.zeros(n)), forest], [0.95, 0.05])
    data = dc.draw_choices(truth, dc.draw_assortments(n, 200), 60_000)
    assert not dc.find_decoys(data)
    (found,) = dc.find_decoys(dc.fit(data, "halo", ridge=1).model)
    assert (found.decoy, found.target) == ((3,), 7)
    before, after = truth.predict([found.assortment, (*found.assortment, 3)])[:, 8]
    assert found.low < after - before < found.high


@pytest.mark.parametrize("kind", ["mnl", "halo", "forest"])
def test_the_intervals_of_effects_hold_the_truth(kind):
    held = []
    for seed in range(30):
        truth, data = random_case(kind, seed)
        found = dc.product_effects(truth, data=data)
        own = np.eye(*found.matrix.shape, k=-1, dtype=bool)
        held.append(((found.low <= found.matrix) & (found.matrix <= found.high))[~own].mean())
    assert np.mean(held) >= 0.95 and min(held) >= 0.65


def test_the_intervals_of_effects_shrink_with_the_data():
    truth, offered = dc.MNL(range(6), np.linspace(-1, 1, 6)), dc.draw_assortments(6, 50)
    found = [
        dc.product_effects(truth, data=dc.draw_choices(truth, offered, n)) for n in (1000, 10**7)
    ]
    few, many = (np.median(each.high - each.low) for each in found)
    assert few > 0.2 and many < 0.02


def test_the_data_may_order_its_products_otherwise_and_the_table_is_long():
    data, _ = dc.example()
    model = dc.fit(data, "hcg").model
    counts = np.column_stack([data.counts[:, 0], data.counts[:, :0:-1]])
    turned = dc.ChoiceData(data.products[::-1], data.offered[:, ::-1], counts)
    found = dc.product_effects(model, data=turned)
    np.testing.assert_allclose(found.low, dc.product_effects(model, data=data).low)
    np.testing.assert_array_equal(found.matrix, dc.product_effects(model).matrix)
    frame = dc.to_frame(found)
    assert list(frame.columns) == ["option", "adding", "change", "low", "high"]
    gains = frame[(frame.low > 0)]
    assert gains[["option", "adding"]].values.tolist() == [["Large popcorn", "Medium popcorn"]]


@pytest.mark.parametrize("record", ["none", 5, [{"product": 99}], [{}]])
def test_a_fitted_model_without_a_sound_record_says_that_its_decoys_are_unchecked(record):
    data, _ = dc.example()
    shares = dc.ChoiceData(data.products, data.offered, data.shares)
    model = dc.fit(shares, "hcg").model
    if record != "none":
        model = model.with_metadata({"training": {"rises": record}})
    with pytest.warns(dc.DFChoiceWarning, match="not checked against data"):
        assert len(dc.find_decoys(model)) > 1
    assert "not checked against data" in dc.to_html(model, shares)
    assert "not checked against data" not in dc.to_html(model, data)


def test_what_cannot_be_tested_is_refused():
    data, _ = dc.example()
    model = dc.fit(data, "mnl").model
    shares = dc.ChoiceData(data.products, data.offered, data.shares)
    for call, words in [
        (lambda: dc.find_decoys(model, data=shares), "whole counts"),
        (lambda: dc.product_effects(model, data=shares), "whole counts"),
        (lambda: dc.find_decoys(model, significance=0.01), "needs data="),
        (lambda: dc.find_decoys(model, data=dc.example("economist")[0]), "unknown product"),
        (lambda: dc.find_decoys(data, data=data), "goes with a model"),
    ]:
        with pytest.raises(dc.InputError, match=words):
            call()


@pytest.mark.parametrize("level", [0, 2, 25])  # at 25 nobody walks away
def test_the_intervals_of_effects_do_not_depend_on_the_model(level):
    truth = dc.MNL(list("abcde"), level + np.linspace(0, 1, 5))
    data = dc.draw_choices(truth, all_assortments(5)[1:], 310_000)
    true, fitted = (
        dc.product_effects(x, data=data) for x in (truth, fit_quietly(data, "hcg").model)
    )
    np.testing.assert_array_equal([true.low, true.high], [fitted.low, fitted.high])
    assert ((true.low <= true.matrix) & (true.matrix <= true.high))[1:].mean() >= 0.9
    assert (true.high - true.low)[1:].max() < 0.2


def test_a_blend_of_fitted_models_is_unchecked():
    data, _ = dc.example()
    blend = dc.Blend([dc.fit(data, method).model for method in ("hcg", "mnl")], [0.5, 0.5])
    with pytest.warns(dc.DFChoiceWarning, match="not checked against data"):
        dc.find_decoys(blend)
