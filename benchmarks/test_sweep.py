"""Plans of random logs (tests/retail/demand/random_logs.py), with the worst cases beside the means.

Give ``--first-seed`` to try logs that nobody has looked at.
"""

import traceback

import numpy as np
import pandas as pd
import pytest

from benchmarks.test_demand import on_two_cores
from tests.retail.demand.judging import judge

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

N_LOGS = 240
TIE = 0.05  # of two insistences. Their 90% intervals are several times as wide.


def judge_or_crash(seed):
    """One crash must not hide the other logs."""
    try:
        return judge(seed) | {"crash": ""}
    except Exception:
        return {"seed": seed, "crash": traceback.format_exc()}


def summary(plans):
    return (
        f"{len(plans)} plans earn {plans.earned.sum() / plans.possible.sum():.1%} of a possible "
        f"{plans.possible.mean():.1%}, at worst {plans.earned.min():+.1%}; promised less earned "
        f"{100 * plans.overpromise.mean():+.1f} points, at worst "
        f"{100 * plans.overpromise.max():+.1f}; intervals hold {plans.held.mean():.0%} of the "
        f"gains and {plans['lost held'].mean():.0%} of the lost shares; error of transfers "
        f"{plans.transfers.mean():.3f}, at worst {plans.transfers.max():.3f}, against "
        f"{plans.proportional.mean():.3f} for a proportional split that is told the lost shares"
    )


def test_random_logs(first_seed, once, report):
    jobs = [(seed,) for seed in range(first_seed, first_seed + N_LOGS)]
    plans = pd.DataFrame(once(lambda: on_two_cores(judge_or_crash, jobs))[0]).set_index("seed")
    assert plans.crash[plans.crash != ""].to_dict() == {}

    report(summary(plans))
    for power, own in plans.groupby(np.log10(plans.traffic).astype(int)):
        report(f"  {10**power:,} to {10 ** (power + 1):,} purchases a period: {summary(own)}")
    for customers, own in plans.groupby("customers"):
        report(f"  {customers}: {summary(own)}")
    for what, worst in (
        ("earned", plans.earned.nsmallest(4)),
        ("promised less earned", plans.overpromise.nlargest(4)),
        ("lead of a strong attribute over a meaningless one", plans.lead.nsmallest(4)),
    ):
        report(f"worst {what}: " + ", ".join(f"{x:+.3f} (seed {k})" for k, x in worst.items()))
    is_harmful = plans.earned < -0.01
    report(
        f"{is_harmful.sum()} over 1% worse than today, {(~plans.settled).sum()} did not settle, "
        f"and {plans['any lead'].count()} have both a strong and a meaningless attribute; in "
        f"{plans.lead.count()} the plan says that the log shows one of them; of all, in "
        f"{(plans['any lead'] < 0).sum()} a meaningless one is ahead, by at most "
        f"{-min(plans['any lead'].min(), 0):.2f}"
    )

    assert plans.lead[plans.lead < -TIE].to_dict() == {}
    assert not plans["surely behind"].any()
    assert plans.overpromise.max() < 0.3
    assert is_harmful.mean() <= 1 / 50
    assert plans.settled.mean() >= 0.99
    assert plans.earned.sum() >= 0.8 * plans.possible.sum()
    assert plans.held.mean() >= 0.85
