"""Decoys and the intervals of effects, against known truths."""

import numpy as np
import pytest

import dfchoice as dc
from tests.evaluation.test_decoys import random_case

RATIONAL = ("mnl", "independent", "ranking", "latent-class")
SEEDS = range(1000, 1200)


def measure(kind, seed):
    """What an HCG fit lists with and without the test, and what its intervals hold."""
    truth, data = random_case(kind, seed)
    model = dc.fit(data, "hcg", min_gain=0.01).model
    bare = dc.DecisionForest(model.products, model.trees, model.weights)
    real = {(x.decoy, x.target) for x in dc.find_decoys(truth, 1000)}
    listed, unchecked = (
        {(x.decoy, x.target) for x in dc.find_decoys(m, 1000)} for m in (model, bare)
    )
    true, found = dc.product_effects(truth).matrix, dc.product_effects(model, data=data)
    is_telling = (found.low < found.high) & (found.high - found.low < 1)
    held = ((found.low <= true) & (true <= found.high))[is_telling]
    return bool(listed - real), bool(unchecked - real), bool(listed & real), held


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize("kind", [*RATIONAL, "halo", "forest"])
def test_claims(kind, once, report):
    rows, _ = once(lambda: [measure(kind, seed) for seed in SEEDS])
    false, baseline, true = np.mean([row[:3] for row in rows], axis=0)
    held = [row[3].mean() for row in rows if len(row[3]) > 5]
    report(
        f"a false decoy in {false:.1%} of the fits ({baseline:.0%} unchecked), a true one in "
        f"{true:.0%}; telling intervals hold {np.mean(held):.1%}, at worst {min(held):.0%}"
    )
    assert false <= 0.05 and np.mean(held) >= 0.85
    assert kind in RATIONAL or true >= 0.25
