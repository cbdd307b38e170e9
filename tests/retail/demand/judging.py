"""A plan of a random log, judged by the log's truth."""

import numpy as np

import dfchoice as dc
from dfchoice.retail.demand.constants import LEARNED
from tests.retail.demand import random_logs


def read(made):
    return dc.read_log(made.sales, attributes=made.products, stock=made.stock)


def judge(seed):
    """Plan the log of this seed. Each store may list as many products as it truly does today.

    Half of the plans are told today's ranges, and the others infer them. Either way the plan's
    assortments are compared with the ranges that were really listed.
    """
    made = random_logs.chain(seed)
    log, labels = read(made), made.products["product"].to_numpy()
    is_sold = np.isin(labels, log.products)
    last_weeks = made.sales.groupby("store").week.max()
    stores = last_weeks.index[last_weeks > last_weeks.max() - 4]
    today = {store: labels[made.today[int(store[1:])] & is_sold].tolist() for store in stores}
    sizes = {store: len(listed) for store, listed in today.items()}
    plan = dc.plan(log, current=today if seed // 4 % 2 else None, sizes=sizes)

    before = made.profit(today)
    best = {s: labels[made.best(int(s[1:]), made.today[int(s[1:])].sum())] for s in stores}
    from_its_start = made.profit(plan.assortments) / made.profit(plan.current) - 1
    noise = [effect for name, effect in plan.attributes.items() if name.startswith("noise")]
    pairs = [(plan.attributes[name], other) for name in made.strong for other in noise]
    # Where the plan says of both that the log tells little, chance decides their order.
    claimed = [pair for pair in pairs if max(x.evidence for x in pair) >= LEARNED]
    return {
        "seed": seed,
        "customers": made.traits.customers,
        "traffic": made.traits.traffic,
        "possible": made.profit(best) / before - 1,
        "earned": made.profit({s: plan.assortments[s] for s in stores}) / before - 1,
        "overpromise": plan.gain - from_its_start,
        "held": plan.interval[0] - 1e-9 <= from_its_start <= plan.interval[1] + 1e-9,
        "lead": min((x.insistence - y.insistence for x, y in claimed), default=np.nan),
        "any lead": min((x.insistence - y.insistence for x, y in pairs), default=np.nan),
        "surely behind": any(x.interval[1] < y.interval[0] for x, y in pairs),
        "settled": "did not settle" not in plan.alarm,
        **_delistings(made, plan),
    }


def _delistings(made, plan):
    """The error of the transfers by units, and how often the lost shares' intervals hold."""
    labels = made.products["product"].to_numpy()
    singles = np.eye(len(labels), dtype=bool)
    units, moved = 0, 0
    for store, listed in plan.current.items():
        offered = np.isin(labels, listed)
        before, *after = made.units(int(store[1:]), np.vstack([offered, offered & ~singles]))
        units, moved = units + before, moved + (after - before) * ~singles
    errors, held = [], []
    for k in np.flatnonzero(units):
        facts, true = plan.products[labels[k]], moved[k] / units[k]
        said = np.array([facts.transfers.get(label, 0) for label in labels])
        even = units * ~singles[k] / (units.sum() - units[k]) * true.sum()
        errors.append([total_variation(said, true), total_variation(even, true)])
        held.append(
            facts.incremental_interval[0] <= 1 - true.sum() <= facts.incremental_interval[1]
        )
    own, proportional = np.average(errors, axis=0, weights=units[units > 0])
    return {"transfers": own, "proportional": proportional, "lost held": np.mean(held)}


def total_variation(said, true):
    """Between two splits of one product's units. The part that leaves counts as one more option."""
    return (np.abs(said - true).sum() + abs(said.sum() - true.sum())) / 2
