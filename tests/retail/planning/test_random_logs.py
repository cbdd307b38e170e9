"""A few quick logs of the sweep in benchmarks/test_sweep.py, and logs with one tight kind."""

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.retail.demand.panel import build_panel
from dfchoice.retail.logs.sales_log import purchase_size_of
from tests.retail.demand import judging, random_logs

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


# In the last two, customers insist so much that a product gets all the buyers of a missing twin.
@pytest.mark.parametrize("seed", [*range(40, 48), 2081, 2161])
def test_a_plan_settles_does_no_harm_and_finds_what_matters(seed):
    found = judging.judge(seed)
    assert found["settled"]
    assert found["earned"] > -0.01
    assert not found["lead"] < 0 and not found["surely behind"]
    assert found["overpromise"] < 0.15


@pytest.mark.parametrize("customers", ["tight kind", "nests"])
def test_one_tight_kind_keeps_its_buyers_and_is_named(customers):
    size = {"products": 24, "stores": 20, "periods": 50, "traffic": 800, "meaningless": 1}
    ranges = {"range_share": 0.6, "rotation": 0.05, "following": 3, "short_lived": 0.5}
    traits = random_logs.random_traits(1, customers=customers, spreads=(4, 0.3), **size, **ranges)
    made = random_logs.chain(1, traits)
    result = dc.fit(judging.read(made))
    (text,) = (x for x in result.findings if "insist more than" in x)
    assert "'kind A' of 'kind'" in text and text.count("'kind'") == 1

    labels, kinds = made.products["product"].to_numpy(), made.products.kind.to_numpy()
    listed, local = made.today[0], result.model.at("s0")
    for kind in np.unique(kinds[listed]):
        leader = (made.units(0, listed)[0] * (kinds == kind)).argmax()
        ranges = np.array([listed, listed & (labels != labels[leader])])
        shares = [local.probabilities(labels[row]) for row in ranges]
        said = np.array([[each.get(label, 0) for label in labels] for each in shares])
        kept = [
            1 + np.diff(units[:, kinds == kind].sum(axis=1))[0] / units[0, leader]
            for units in (said, made.units(0, ranges))
        ]
        assert kept[0] == pytest.approx(kept[1], abs=0.15), kind


def test_passing_fashions_do_not_carry_the_attributes_away():
    """The drift is large but passing, so its prior is narrowed between two rounds."""
    traits = {"products": 30, "stores": 12, "periods": 48, "traffic": 4000, "meaningless": 3}
    traits |= {"customers": "likings", "spreads": (2, 2), "stock_outs": 0.03, "rotation": 0}
    made, rng = (
        random_logs.chain(0, random_logs.random_traits(0, **traits)),
        np.random.default_rng(0),
    )
    waves = rng.lognormal(0, 0.4, (8, 31))
    sales = made.sales
    factors = waves[(sales.week - 1) // 6, sales["product"].str[1:].astype(int)]
    made.sales = sales.assign(quantity=np.ceil(sales.quantity * factors))
    result = dc.fit(judging.read(made))
    assert result.status == "converged"
    assert set(list(result.attributes)[:2]) == {"kind", "brand"}
    assert max(x.insistence for name, x in result.attributes.items() if "noise" in name) < 0.35


@pytest.mark.parametrize("clumping", [1.0, 1.5, 2.0])
def test_several_pieces_to_a_purchase_are_not_taken_for_gaps(clumping):
    traits = {"products": 24, "stores": 20, "traffic": 25, "range_share": 0.9, "rotation": 0}
    traits |= {"periods": 50, "stock_outs": 0.02, "has_stock_table": False, "short_lived": 0}
    made = random_logs.chain(4, random_logs.random_traits(4, clumping=clumping, **traits))
    log = judging.read(made)
    assert purchase_size_of(log) == pytest.approx(clumping, rel=0.2)
    assert log.offered.mean() == pytest.approx(made.today.mean(), abs=0.12)


def test_the_sample_of_a_large_chain_counts_open_periods_alone():
    made = random_logs.chain(0, random_logs.random_traits(0, stores=30, short_lived=1, traffic=500))
    log = judging.read(made)
    panel = build_panel(log, np.ones(len(log.products)))
    open_cells = int(panel.is_open.sum()) * len(log.products)
    assert open_cells < 0.6 * panel.purchases.size
    assert panel.sample(open_cells, 0) is panel
    assert len(panel.sample(open_cells // 2, 0).purchases) < 25
