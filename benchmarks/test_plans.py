"""Plans: what they earn on simulated chains, whether their intervals hold, and their time."""

import functools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from benchmarks.baselines import top_earners
from benchmarks.test_demand import fit_demand, on_two_cores
from benchmarks.tools import isolated, timed

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

# Each kind of chain: the options of chains.py, the seeds, and the size limits. 8 is any size.
CHAINS = {
    "200 customers": ({}, range(16), (8, 5)),
    "assortments never change": ({}, range(4), (8,)),
    "40 customers": ({"traffic": 40}, range(4), (8,)),
    "one store": ({"stores": 1}, range(4), (8,)),
}
# The least mean and worst share of the best profit, the least share of intervals that hold, and
# the largest share of plans that are over 1% worse than today.
CLAIMS = {
    "200 customers": (0.985, 0.90, 0.88, 0.02),
    "assortments never change": (0.89, 0.55, 0.78, 0.15),
    "40 customers": (0.975, 0.90, 0.86, 0.05),
    "one store": (0.89, 0.60, 0.78, 0.05),
}


def load_chains(script, kind):
    """The script's names. It has no option for fixed assortments, so one line is set."""
    source = script.read_text(encoding="utf-8")
    if kind == "assortments never change":
        assert source.count("listed & ~out") == 1
        source = source.replace("listed & ~out", "np.ones(N, bool)")
    names = {"__name__": __name__}
    exec(compile(source, script, "exec"), names)
    return names


def judge_plan(script, kind, family, seed, limit):
    """The plan's figures beside the truth, which starts from the assortments that really were."""
    chains = load_chains(script, kind)
    chain = chains["chain"](family, seed, **CHAINS[kind][0])
    plan = dc.plan(dc.read_log(chain.sales), chain.margins, [dc.MaxSize(limit)])
    last_week = chain.stock[chain.stock.week == chain.stock.week.max()]
    today = {store: set(last_week[last_week.store == store]["product"]) for store in plan.stores}

    def earned(assortments):
        return sum(chain.profits[int(s[1:]), chains["row_of"](x)] for s, x in assortments.items())

    def is_held(interval, assortments):
        return interval[0] <= earned(assortments) / earned(today) - 1 <= interval[1]

    drops = []
    for label, facts in plan.products.items():
        if facts.stores_today:
            interval = plan.what_if(drop=[label]).interval
            rest = {store: assortment - {label} for store, assortment in today.items()}
            drops.append((is_held(interval, rest), interval[1] - interval[0]))
    sizes = {store: min(len(assortment), limit) for store, assortment in today.items()}
    best = chain.profits[:, chains["SHELVES"].sum(axis=1) <= limit].max(axis=1).sum()
    return {
        "family": family,
        "share": earned(plan.assortments) / best,
        "earners": earned(top_earners(chain.sales, chain.margins, sizes)) / best,
        "gain": earned(plan.assortments) / earned(today) - 1,
        "changes": plan.assortments != plan.current,
        "held": is_held(plan.interval, plan.assortments),
        "trial": plan.trial is not None,
        "drops": drops,
    }


def coverage(plans):
    held, widths = np.array([drop for drops in plans.drops for drop in drops]).T
    return f"{held.mean():.1%} of {len(held)} (median width {100 * np.median(widths):.1f} points)"


@pytest.mark.parametrize("kind", CHAINS)
def test_plans_for_simulated_chains(kind, tills, once, report):
    _, seeds, limits = CHAINS[kind]
    script = tills / "chains.py"
    families = load_chains(script, kind)["FAMILIES"]
    jobs = [(script, kind, f, seed, limit) for limit in limits for f in families for seed in seeds]
    results = pd.DataFrame(once(lambda: on_two_cores(judge_plan, jobs))[0])
    results["limit"] = [job[-1] for job in jobs]
    for limit, plans in results.groupby("limit"):
        report(
            f"at most {limit}: mean {plans.share.mean():.2%} of the best profit, worst "
            f"{plans.share.min():.1%}, top earners {plans.earners.mean():.1%}; "
            f"{(plans.gain < -0.01).sum()} of {len(plans)} over 1% worse off; "
            f"{(~plans.changes).sum()} unchanged; {plans.trial.sum()} with a trial; the gain's "
            f"interval held in {plans.held[plans.changes].sum()} of {plans.changes.sum()}"
        )
    plans = results[results.limit == 8]
    report(f"delistings within the interval: {coverage(plans)}")
    for family, own in plans.groupby("family"):
        report(f"  {family}: {coverage(own)}; {own.share.mean():.1%} of the best profit")
    mean, worst, held, harmful = CLAIMS[kind]
    assert results.groupby("limit").share.mean().min() >= mean and results.share.min() >= worst
    assert (results.gain < -0.01).mean() <= harmful
    assert np.mean([is_held for drops in plans.drops for is_held, _ in drops]) >= held


def command_seconds(*arguments):
    line = [sys.executable, "-m", "dfchoice", *map(str, arguments)]
    return timed(lambda: subprocess.run(line, check=True, capture_output=True))[1]


def test_the_time_of_the_commands(tills, tmp_path, once, report):
    path, out = tills / "cereal.csv.gz", tmp_path / "out"
    seconds = once(lambda: command_seconds("plan", path, "--max-size", 12, "-o", out))[0]
    _, fit, _ = isolated(functools.partial(fit_demand, path))
    report(f"cereal: {seconds:.0f} s, {seconds / fit:.1f} times one default fit of the log")
    asked = min(command_seconds("what-if", out, "--drop", "GM CHEERIOS 12 OZ") for _ in range(3))
    started = min(command_seconds("predict", "--help") for _ in range(3))
    plan = dc.load_plan(out)
    _, call = timed(lambda: plan.what_if(drop=["GM CHEERIOS 12 OZ"]))
    report(
        f"what-if: {asked:.2f} s as a command, {asked / started:.1f} times a command's start; "
        f"{1000 * call:.0f} ms in Python"
    )
    report(f"demo: {command_seconds('demo', tmp_path / 'demo'):.0f} s")
