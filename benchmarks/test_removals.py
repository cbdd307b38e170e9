"""Where a leading product's buyers go, in logs like those of vending machines."""

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from benchmarks.baselines import nested_logit
from benchmarks.test_demand import on_two_cores
from tests.retail.demand import judging, random_logs

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


N_LOGS = 8  # of each case
CASES = {
    "a nested logit": {"customers": "nests"},
    "one tight kind": {"customers": "tight kind"},
    "one tight kind, and brands": {"customers": "tight kind", "spreads": (8, 1.2)},
}
# The least lead over the nested logit. In the first case that is the true model.
LEADS = {"a nested logit": -0.25, "one tight kind": 0.0, "one tight kind, and brands": 0.05}


def judge_removals(seed, fixed):
    """Remove the two leading products of each kind in turn, from today's ranges.

    A nested logit of the purchases knows nothing of lost sales. So all methods are compared on the
    shares of the purchases: on how the removed product's share is divided among the others.
    """
    made = random_logs.chain(seed, random_logs.vending_traits(seed, **fixed))
    log = judging.read(made)
    table = made.products.set_index("product")
    places = table.index.get_indexer(log.products)
    kinds = table.kind.to_numpy()[places]
    model, nested = dc.fit(log).model, nested_logit(log, kinds)
    sold = pd.Series(log.units.sum(axis=(0, 1)))
    leaders = sold.groupby(kinds).nlargest(2).index.get_level_values(1).to_numpy()

    gains = dict.fromkeys(("truth", "plan", "nested", "proportional"), 0)
    for position, store in enumerate(log.stores):
        number = int(store[1:])
        listed = made.today[number, places]
        ranges = np.vstack([listed, listed & (leaders[:, None] != np.arange(len(places)))])
        whole = np.zeros((len(ranges), len(table)), bool)
        whole[:, places] = ranges
        true = made.units(number, whole)[:, places]
        pulls = {
            "truth": true,
            "plan": model.at(store).predict(ranges)[:, 1:],
            "nested": nested(position, ranges),
            "proportional": true[0] * ranges,
        }
        for name, pull in pulls.items():
            shares = pull / pull.sum(axis=1, keepdims=True)
            gains[name] += log.units[position].sum() * (shares[1:] - shares[0]) * ranges[1:]
    splits = {name: x / x.sum(axis=1, keepdims=True) for name, x in gains.items()}
    errors = {name: np.abs(x - splits["truth"]).sum(axis=1) / 2 for name, x in splits.items()}
    is_tight = kinds[leaders] == "kind A"
    excess = (splits["truth"] - splits["proportional"])[is_tight][:, kinds == "kind A"].sum(axis=1)
    return {"excess": excess.mean()} | {
        name + suffix: errors[name][chosen].mean()
        for name in ("plan", "nested", "proportional")
        for suffix, chosen in (("", slice(None)), (" tight", is_tight))
    }


@pytest.mark.parametrize("case", CASES)
def test_removals(case, first_seed, once, report):
    jobs = [(seed, CASES[case]) for seed in range(first_seed, first_seed + N_LOGS)]
    logs = pd.DataFrame(once(lambda: on_two_cores(judge_removals, jobs))[0])
    mean = logs.mean()
    removed = {
        name: 1 - mean[name] / mean[name.replace(method, "proportional")]
        for method in ("plan", "nested")
        for name in (method, f"{method} tight")
    }
    report(
        f"the tight kind gains {logs.excess.min():.0%} to {logs.excess.max():.0%} beyond a "
        f"proportional split, whose error is {mean.proportional:.3f}; of that error, removed: "
        + ", ".join(f"{name} {share:.0%}" for name, share in removed.items())
        + f"; the plan at worst {(1 - logs.plan / logs.proportional).min():.0%}, and ahead of the "
        f"nested logit in {(logs.plan < logs.nested).sum()} of {len(logs)}"
    )
    assert removed["plan"] >= 0.45 and removed["plan tight"] >= 0.75
    assert removed["plan"] >= removed["nested"] + LEADS[case]
