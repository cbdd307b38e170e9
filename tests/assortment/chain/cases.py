"""Random chains with every kind of rule, and two references that share no code with the search."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

import dfchoice as dc
from tests.models.markets import random_attribute_model, random_demand

KINDS = ("mnl", "latent-class", "halo", "ranking", "forest", "attribute", "demand")


def random_model(kind, n, rng):
    if kind == "mnl":
        return dc.MNL(range(1, n + 1), rng.normal(-1, 1.2, n))
    if kind == "attribute":
        return random_attribute_model(n, rng)
    if kind == "demand":
        base = random_model(rng.choice(["forest", "attribute", "latent-class"]), n, rng)
        return random_demand(base, rng).at("north")
    return dc.ground_truth(kind, n, n_trees=12, seed=int(rng.integers(10**6)))


def random_rule(kind, n, rng):
    """A rule on products 1 to n."""
    some = (1 + rng.permutation(n)[: rng.integers(2, max(n // 2, 2) + 1)]).tolist()
    amounts = dict(enumerate(rng.integers(1, 6, n).tolist(), 1))
    signed = dict(enumerate(rng.integers(-3, 4, n).tolist(), 1))
    return {
        "max": lambda: dc.MaxSize(int(rng.integers(n // 3, n))),
        "min": lambda: dc.MinSize(int(rng.integers(1, n // 2 + 2))),
        "exact": lambda: dc.ExactSize(int(rng.integers(n // 3, 2 * n // 3 + 1))),
        "must": lambda: dc.MustOffer(some[0]),
        "never": lambda: dc.MustNotOffer(some[0]),
        "apart": lambda: dc.NeverTogether(some),
        "requires": lambda: dc.Requires(some[0], some[1]),
        "group": lambda: dc.GroupLimit(some, at_least=1, at_most=len(some) - 1),
        "capacity": lambda: dc.Capacity(amounts, sum(amounts.values()) * rng.uniform(0.3, 0.7)),
        "linear": lambda: dc.Linear(signed, at_least=-2, at_most=3),
        "changes": lambda: dc.MaxChanges(some, int(rng.integers(1, n))),
    }[kind]()


LINEAR = "max min exact must never apart requires group capacity linear changes".split()  # noqa: SIM905
OF_CHAIN = (*LINEAR, "fee", "allowance", "units", "buyers")


def obeys(rule, x):
    """For the rows of x, by the rule's own words."""

    def total(amounts):
        amounts = amounts if isinstance(amounts, dict) else dict.fromkeys(amounts, 1)
        return sum(amount * x[:, label - 1] for label, amount in amounts.items())

    def within(values):
        low = -math.inf if rule.at_least is None else rule.at_least
        return (values >= low) & (values <= (math.inf if rule.at_most is None else rule.at_most))

    size = x.sum(axis=1)
    return {
        dc.MaxSize: lambda: size <= rule.size,
        dc.MinSize: lambda: size >= rule.size,
        dc.ExactSize: lambda: size == rule.size,
        dc.MustOffer: lambda: total(rule.products) == len(rule.products),
        dc.MustNotOffer: lambda: total(rule.products) == 0,
        dc.NeverTogether: lambda: total(rule.products) <= 1,
        dc.Requires: lambda: ~x[:, rule.product - 1] | (total(rule.required) == len(rule.required)),
        dc.GroupLimit: lambda: within(total(rule.products)),
        dc.Linear: lambda: within(total(rule.coefficients)),
        dc.Capacity: lambda: total(rule.sizes) <= rule.limit,
        dc.MaxChanges: lambda: size + len(rule.current) - 2 * total(rule.current) <= rule.changes,
    }.get(type(rule), lambda: size >= 0)()


def costs_of(rules, n):
    vector = np.zeros(n)
    for rule in rules:
        if isinstance(rule, dc.FixedCost):
            by_label = isinstance(rule.costs, dict)
            vector += [rule.costs.get(k, 0) for k in range(1, n + 1)] if by_label else rule.costs
    return vector


@dataclass
class Case:
    models: dict
    revenues: dict
    customers: dict
    constraints: list
    store_constraints: dict
    chain_constraints: list
    clusters: int | None

    @property
    def n(self):
        return len(next(iter(self.models.values())).products)

    def solve(self, **options):
        return dc.optimize_chain(**vars(self), **options)

    def outcomes(self, store, x):
        """The earnings (minus infinity if forbidden) and the parts of the floors, for rows of x."""
        rules = [*self.constraints, *self.store_constraints.get(store, ())]
        shares = self.models[store].predict(x)[:, 1:]
        margins = np.array([self.revenues[store][k] for k in range(1, self.n + 1)])
        earned = self.customers[store] * (shares @ margins - x @ costs_of(rules, self.n))
        for rule in rules:
            earned[~obeys(rule, x)] = -np.inf
            if isinstance(rule, dc.MinPurchaseProbability):
                earned[shares.sum(axis=1) < rule.probability * (1 - 1e-9)] = -np.inf
        units, parts = self.customers[store] * shares, []
        for rule in self.chain_constraints:
            if isinstance(rule, dc.MinUnits):
                parts.append(units[:, np.array(rule.products) - 1].sum(axis=1) / rule.units)
            if isinstance(rule, dc.MinPurchaseProbability):
                parts.append(units.sum(axis=1) / rule.probability / sum(self.customers.values()))
        return earned, np.reshape(parts, (-1, len(x))).T

    def of_lists(self, x):
        allowed = np.all([x[:, 0] | True, *(obeys(rule, x) for rule in self.chain_constraints)], 0)
        return np.where(allowed, -(x @ costs_of(self.chain_constraints, self.n)), -np.inf)

    def value(self, assortments):
        """Minus infinity if a rule is broken."""
        x = np.array([np.isin(range(1, self.n + 1), assortments[store]) for store in self.models])
        earned, parts = zip(*map(self.outcomes, self.models, x[:, None]), strict=True)
        if len(np.unique(x, axis=0)) > (self.clusters or len(x)) or (sum(parts) < 1 - 1e-9).any():
            return -math.inf
        return float(sum(earned)[0] + self.of_lists(x.any(axis=0)[None])[0])

    @property
    def everything(self):
        return (np.arange(1 << self.n)[:, None] >> np.arange(self.n) & 1).astype(bool)

    def by_enumeration(self):
        """The best objective over all combinations of assortments."""
        x = self.everything
        picks = np.indices([len(x)] * len(self.models)).reshape(len(self.models), -1)
        tables = [self.outcomes(store, x) for store in self.models]
        values = sum(earned[row] for (earned, _), row in zip(tables, picks, strict=True))
        parts = sum(own[row] for (_, own), row in zip(tables, picks, strict=True))
        values = values + self.of_lists(x)[functools.reduce(np.bitwise_or, picks)]
        n_ranges = 1 + (np.diff(np.sort(picks, axis=0), axis=0) != 0).sum(axis=0)
        allowed = (parts >= 1 - 1e-9).all(axis=1) & (n_ranges <= (self.clusters or len(picks)))
        return float(values[allowed].max(initial=-np.inf))

    def by_highs(self, time_limit=600):
        """The best objective of a plain program with a variable for each store's assortments."""
        x, count = self.everything, len(self.models)
        earned, parts = (np.array(a) for a in zip(*(self.outcomes(s, x) for s in self.models)))  # noqa: B905
        stores, numbers = np.nonzero(np.isfinite(earned))
        of_lists = self.of_lists(x)
        lists = np.flatnonzero(np.isfinite(of_lists))
        if len(set(stores)) < count or not len(lists):
            return -math.inf
        # The variables: store and assortment, the list, and whether an assortment is in use.
        sizes = len(stores), len(lists), len(x)
        own = sparse.csr_array(1.0 * (stores == np.arange(count)[:, None]))
        has, listed = sparse.csr_array(1.0 * x[numbers].T), 1.0 * x[lists].T

        def rows(blocks, low, high):
            height = next(block.shape[0] for block in blocks if block is not None)
            filled = [
                sparse.csr_array((height, size) if block is None else block)
                for block, size in zip(blocks, sizes, strict=True)
            ]
            return optimize.LinearConstraint(sparse.hstack(filled), low, high)

        uses = sparse.csr_array(
            (np.ones(len(stores)), (range(len(stores)), numbers)), (sizes[0], len(x))
        )
        constraints = [
            rows([own, None, None], 1, 1),
            rows([None, np.ones((1, len(lists))), None], 1, 1),
            rows([has, -listed, None], 0, np.inf),
            *(rows([has * own[[s]], -listed, None], -np.inf, 0) for s in range(count)),
        ]
        if parts.shape[2]:
            constraints.append(rows([parts[stores, numbers].T, None, None], 1, np.inf))
        if self.clusters:
            constraints.append(rows([sparse.eye_array(sizes[0]), None, -uses], -np.inf, 0))
            constraints.append(rows([None, None, np.ones((1, len(x)))], 0, self.clusters))
        gains = np.concatenate([earned[stores, numbers], of_lists[lists], np.zeros(len(x))])
        options = {"mip_rel_gap": 1e-8, "time_limit": time_limit}
        found = optimize.milp(
            -gains, constraints=constraints, integrality=1, bounds=(0, 1), options=options
        )
        assert found.status in (0, 2), found.message
        return -found.fun if found.success else -math.inf


def random_case(seed, n, n_stores, kinds=KINDS, of_chain=None):
    """By default the chain has up to three rules of any kind, and half of the chains clusters."""
    rng = np.random.default_rng([seed, n, n_stores])
    stores, labels = [f"s{k}" for k in range(n_stores)], range(1, n + 1)
    models = {store: random_model(rng.choice(kinds), n, rng) for store in stores}
    customers = dict(zip(stores, rng.lognormal(4, 0.7, n_stores).tolist(), strict=True))
    margins = rng.uniform(-1, 10, n) * rng.uniform(0.8, 1.2, (n_stores, n))
    total = sum(customers.values())

    def store_rule():
        if (draw := rng.random()) < 0.1:
            return dc.MinPurchaseProbability(rng.uniform(0.1, 0.5))
        if draw < 0.2:
            return dc.FixedCost(rng.uniform(0, 2 / n))
        return random_rule(rng.choice([*LINEAR, *["capacity", "max"] * 6]), n, rng)

    def chain_rule(kind):
        if kind in ("fee", "allowance"):
            fees = rng.uniform(-1 * (kind == "allowance"), 3, n) * total / n
            return dc.FixedCost(dict(zip(labels, fees.tolist(), strict=True)))
        if kind == "units":
            some = (1 + rng.permutation(n)[: max(n // 3, 1)]).tolist()
            return dc.MinUnits(some, total * rng.uniform(0.1, 0.4))
        if kind == "buyers":
            return dc.MinPurchaseProbability(rng.uniform(0.4, 0.75))
        return random_rule(kind, n, rng)

    drawn = rng.choice([*OF_CHAIN, *["fee", "units", "max"] * 3], rng.integers(4))
    return Case(
        models,
        {
            s: dict(zip(labels, row.tolist(), strict=True))
            for s, row in zip(stores, margins, strict=True)
        },
        customers,
        [store_rule()] * int(rng.random() < 0.4),
        {store: [store_rule()] for store in stores if rng.random() < 0.6},
        [chain_rule(kind) for kind in [*drawn[: 3 - len(of_chain or ())], *(of_chain or ())]],
        int(rng.integers(1, max(n_stores // 2, 2) + 1)) if rng.random() < 0.5 else None,
    )
