"""Instances with extreme numbers, and a brute force in exact arithmetic that shares no code."""

import itertools
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyscipopt

import dfchoice as dc
from tests.oracles import all_assortments

KINDS = ("forest", "ranking", "mnl", "latent-class")


class Instance(NamedTuple):
    model: dc.ChoiceModel
    revenues: np.ndarray
    rules: list
    allowed: dict  # each allowed assortment's objective


def model_of(kind, n, rng):
    """Weights down to 1e-12, and utilities of up to 30 in size."""
    labels, count = range(1, n + 1), 12 if kind in ("forest", "ranking") else 3
    weights = 10.0 ** (-rng.choice([0, 4, 12]) * rng.random(count) ** 2)
    weights /= weights.sum()
    if kind in ("forest", "ranking"):
        drawn = dc.ground_truth(kind, n, n_trees=count, seed=int(rng.integers(10**6)))
        parts = drawn.trees if kind == "forest" else drawn.rankings
        return type(drawn)(labels, parts, weights[: len(parts)] / weights[: len(parts)].sum())
    if kind == "markov":
        from dfchoice_markov import MarkovChain

        chances = rng.random((n + 1, n + 1)) * 10.0 ** (-9 * (rng.random((n + 1, n + 1)) < 0.4))
        chances[:, 0] = np.maximum(chances[:, 0], 1e-3)
        chances /= chances.sum(axis=1, keepdims=True)
        return MarkovChain(labels, chances[0], chances[1:])
    utilities = rng.uniform(-1, 1, (count, n)) * rng.choice([3, 15, 30])
    if kind == "mnl":
        return dc.MNL(labels, utilities[0])
    return dc.LatentClassMNL(labels, utilities, weights)


def amounts_of(n, rng):
    """Numbers of either sign, up to nine orders of magnitude apart."""
    spread = rng.choice([0, 3, 9])
    sizes = 10.0 ** (
        spread * rng.random(n) if rng.random() < 0.5 else spread * (rng.random(n) < 0.2)
    )
    return rng.choice([1e-6, 1, 1]) * sizes * rng.uniform(1, 2, n) * rng.choice([-1, 1, 1, 1], n)


def decimal_rule(n, rng):
    """A rule on decimal sizes that some assortment just fits, and a test in exact arithmetic."""
    digits = rng.integers(1, rng.choice([2, 4, 30]), n) * rng.choice(
        [1, 1, 1, rng.choice([1, -1])], n
    )
    powers = np.where(rng.random(n) < 0.2, rng.choice([-1, 8]), -1)
    sizes = {p: Decimal(int(digits[p - 1])).scaleb(int(powers[p - 1])) for p in range(1, n + 1)}
    limit = sum(size for size in sizes.values() if rng.random() < 0.4)
    sides = [("at_most",), ("at_most",), ("at_least",), ("at_least", "at_most")][rng.integers(4)]
    rule = dc.Linear({p: float(x) for p, x in sizes.items()}, **dict.fromkeys(sides, float(limit)))

    def test(shelf):
        total = sum(sizes[p] for p in shelf)
        return ("at_most" not in sides or total <= limit) and (
            "at_least" not in sides or total >= limit
        )

    return rule, test


def instance(kind, seed, n=7):
    rng = np.random.default_rng([seed, len(kind)])
    model, revenues = model_of(kind, n, rng), amounts_of(n, rng)
    size, wanted = int(rng.integers(1, n)), int(rng.integers(1, n + 1))
    menu = [
        decimal_rule(n, rng),
        decimal_rule(n, rng),
        (dc.MaxSize(size), lambda shelf: len(shelf) <= size),
        (dc.MinSize(2), lambda shelf: len(shelf) >= 2),
        (dc.MustOffer(wanted), lambda shelf: wanted in shelf),
    ]
    pairs = [menu[k] for k in rng.permutation(len(menu))[: rng.integers(3)]]
    offered = all_assortments(n)
    shares = model.predict(offered)[:, 1:]
    costs = np.abs(amounts_of(n, rng)) * 0.05 * (rng.random() < 0.25)
    floor = rng.choice([0, 0, 0, 0.5, 1e-8]) * shares.sum(axis=1).max()
    rules = [rule for rule, _ in pairs]
    rules += [dc.FixedCost(dict(enumerate(costs, 1)))] * bool(costs.any())
    rules += [dc.MinPurchaseProbability(floor)] * bool(floor)
    allowed = {}
    for row, own in zip(offered, shares, strict=True):
        shelf = tuple(itertools.compress(range(1, n + 1), row))
        if own.sum() >= floor * (1 - 1e-9) and all(test(shelf) for _, test in pairs):
            allowed[shelf] = own @ revenues - costs @ row
    return Instance(model, revenues, rules, allowed)


def check_result(result, case):
    """A result may claim less than a proof, if it says why. It may never claim what is false."""
    if not case.allowed:
        assert result.assortment is None
        return
    best = max(case.allowed.values())
    tolerance = 1.1e-6 * abs(best)
    assert result.status != "infeasible"
    assert result.bound >= best - tolerance
    if result.assortment is not None:
        assert abs(result.objective - case.allowed[result.assortment]) <= tolerance + 1e-9 * abs(
            result.objective
        )
    if result.status == "optimal":
        assert result.objective >= best - tolerance
    elif result.method != "tabu":
        assert "SCIP" in result.warnings[0]


def check_embedding(kind, seed, n=6):
    """In a caller's model with SCIP's defaults, to SCIP's own precision."""
    rng = np.random.default_rng([seed, len(kind), 1])
    model, revenues = model_of(kind, n, rng), rng.uniform(-2, 9, n)
    size, is_exact = int(rng.integers(1, n + 1)), rng.random() < 0.3
    scip = pyscipopt.Model()
    scip.hideOutput()
    offer = {label: scip.addVar(vtype="B") for label in model.products}
    total = pyscipopt.quicksum(offer.values())
    scip.addCons(total == size if is_exact else total <= size)
    scip.setObjective(dc.add_to_scip(scip, model, offer, revenues).revenue, "maximize")
    scip.optimize()
    offered = all_assortments(n)
    offered = offered[offered.sum(axis=1) == size if is_exact else offered.sum(axis=1) <= size]
    best = (model.predict(offered)[:, 1:] @ revenues).max()
    assert scip.getStatus() == "optimal"
    chosen = [label for label, x in offer.items() if scip.getVal(x) > 0.5]
    earned = model.predict([chosen])[0, 1:] @ revenues
    assert abs(earned - best) < 1e-3
    assert abs(scip.getObjVal() - best) < 1e-2
