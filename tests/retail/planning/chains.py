"""Simulated chains for the tests of plans, with the plans that several tests share."""

import functools
import warnings

import numpy as np

import dfchoice as dc
from dfchoice.core.arrays import all_subsets
from tests.retail.demand import brands, simulated

NASTY = ['</script><img src=x onerror="alert(1)">', "=1+1", "#N/A", "007", "\x1b[31mred & blue"]


def quiet_plan(lines, *arguments, reading=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dc.DFChoiceWarning)
        return dc.plan(dc.read_log(lines, **reading or {}), *arguments, **options)


@functools.cache
def chain():
    return simulated.simulate(simulated.segments(5, 3), stores=20, weeks=40, traffic=800)


@functools.cache
def plan():
    return quiet_plan(chain().sales, None, [dc.MaxSize(4)], currency="$")


@functools.cache
def nasty_plan():
    """Names and stores that must stay text, with a fixed cost and a warning that needs a trial."""
    lines = simulated.simulate(stores=4, weeks=16, traffic=150).sales
    lines["name"] = lines["product"].map(dict(zip(simulated.labels(5), NASTY, strict=True)))
    lines["store"] = lines.store.map(dict(zip(["s0", "s1", "s2", "s3"], NASTY, strict=False)))
    return quiet_plan(lines, None, [dc.MaxSize(3), dc.FixedCost(0.01)], currency="<b>")


@functools.cache
def small_chain():
    return simulated.simulate(simulated.segments(5, 3), stores=6, weeks=20, traffic=800)


def chain_rules():
    """Shelves of three lengths, fees, a cap that today's list breaks, and a floor."""
    widths = dict(zip(simulated.labels(5), [1, 2, 3, 1, 2], strict=True))
    sales = small_chain().sales
    floor = dc.MinUnits("p3", float(sales.quantity[sales["product"] == "p3"].sum() // 20))
    return {
        "store_constraints": {f"s{k}": [dc.Capacity(widths, 5 + k % 3)] for k in range(6)},
        "chain_constraints": [dc.FixedCost(20), dc.MaxSize(4), floor],
    }


@functools.cache
def tied_plan(clusters=None):
    return quiet_plan(small_chain().sales, **chain_rules(), clusters=clusters)


def masks(truth, shelves):
    return {
        store: np.array([[label in labels for label in truth.base.products]])
        for store, labels in shelves.items()
    }


def true_profit(truth, shelves):
    """Of {store: labels}."""
    return sum(truth.profits(int(store[1:]), x)[0] for store, x in masks(truth, shelves).items())


def true_units(truth, shelves, ratios=1.0):
    return sum(
        truth.sizes[int(store[1:])] * truth.chances(int(store[1:]), mask, ratios)[0]
        for store, mask in masks(truth, shelves).items()
    )


def best_profit(truth, most):
    shelves = all_subsets(len(truth.prices))
    shelves = shelves[shelves.sum(axis=1) <= most]
    return sum(truth.profits(store, shelves).max() for store in range(len(truth.sizes)))


def without(shelves, *dropped):
    return {store: [x for x in labels if x not in dropped] for store, labels in shelves.items()}


def model_profit(made, store, labels, margins):
    """What the saved model expects, by the library's older code."""
    model = made.model.at(store)
    shares = model.probabilities(labels)
    return model.customers * sum(shares[label] * margins[label] for label in labels)


@functools.cache
def branded():
    """A category of real size, with three products that never sold."""
    return brands.chain(100, products=40, unsold=3, stores=20, shoppers=1500)


@functools.cache
def branded_log():
    made = branded()
    return dc.read_log(made.sales, attributes=made.products, new_products=["p41", "p42", "p43"])


@functools.cache
def branded_plan():
    labels = branded().products["product"]
    today = {f"s{store}": list(labels[shelf]) for store, shelf in enumerate(branded().today)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dc.DFChoiceWarning)
        return dc.plan(branded_log(), None, [dc.MaxSize(24)], today, currency="$")
