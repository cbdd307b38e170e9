"""Where a leading product's buyers go, in logs like those of vending machines."""

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from benchmarks.baselines import nested_logit
from tests.demand import judging, random_logs

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def judge_removals(seed):
    """Remove the two leading products of each kind in turn. The log never showed that on purpose.

    A nested logit of the purchases knows nothing of lost sales. So all methods are compared on the
    shares of the purchases: on how the removed product's share is divided among the others.
    """
    made = random_logs.chain(seed, random_logs.vending_traits(seed))
    log = judging.read(made)
    table = made.products.set_index("product")
    places = table.index.get_indexer(log.products)
    kinds = table.kind.to_numpy()[places]
    model, nested = dc.fit(log).model, nested_logit(log, kinds)
    sold = pd.Series(log.units.sum(axis=(0, 1)))
    leaders = sold.groupby(kinds).nlargest(2).index.get_level_values(1).to_numpy()

    gains = dict.fromkeys(("truth", "plan", "nested", "proportional"), 0)
    moved = dict.fromkeys(("truth", "plan"), 0)
    for position, store in enumerate(log.stores):
        number = int(store[1:])
        listed = made.today[number, places]
        ranges = np.vstack([listed, listed & (leaders[:, None] != np.arange(len(places)))])
        whole = np.zeros((len(ranges), len(table)), bool)
        whole[:, places] = ranges
        true = made.units(number, whole)[:, places]
        pulls = {
            "truth": true,
            "plan": model.at(store).customers * model.at(store).predict(ranges)[:, 1:],
            "nested": nested(position, ranges),
            "proportional": true[0] * ranges,
        }
        for name in moved:
            moved[name] += pulls[name][1:] - pulls[name][0]
        for name, pull in pulls.items():
            shares = pull / pull.sum(axis=1, keepdims=True)
            gains[name] += log.units[position].sum() * (shares[1:] - shares[0]) * ranges[1:]
    splits = {name: x / x.sum(axis=1, keepdims=True) for name, x in gains.items()}
    errors = {name: np.abs(x - splits["truth"]).sum(axis=1) / 2 for name, x in splits.items()}
    is_tight = kinds[leaders] == "kind A"
    excess = (splits["truth"] - splits["proportional"])[is_tight][:, kinds == "kind A"].sum(axis=1)
    own = np.arange(len(leaders)), leaders
    true, said = (np.maximum(x / -x[own][:, None], 0) for x in moved.values())
    of_units = np.array([*map(judging.total_variation, said, true)])
    return {
        "units": of_units.mean(),
        "units tight": of_units[is_tight].mean(),
        "seed": seed,
        "customers": made.traits.customers,
        "excess": excess.mean(),
    } | {
        name + suffix: errors[name][chosen].mean()
        for name in ("plan", "nested", "proportional")
        for suffix, chosen in (("", slice(None)), (" tight", is_tight))
    }
