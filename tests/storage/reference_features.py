"""The kind "features", written from schemas/README.md with the standard library alone."""

import math

from tests.storage.reference_reader import _logit, _mean, _skip, _softmax


def _rows(flat, count):
    width = len(flat) // count
    return [flat[k * width : (k + 1) * width] for k in range(count)]


def _dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))


def _entry(table, value, knots, levels, has_blanks, typical):
    if not knots:
        return table[levels.index(value or "") if (value or "") in levels else -1]
    if value is None and has_blanks:
        return table[-1]
    if value is None:
        value = knots[(len(knots) - 1) // 2] if typical is None else typical
    if len(knots) == 1:
        return table[0]
    pieces = [(k, k + 1) for k in range(len(knots) - 1) if knots[k] <= value <= knots[k + 1]]
    low, high = pieces[0] if pieces else (0, len(knots) - 1)
    return table[low] + (value - knots[low]) / (knots[high] - knots[low]) * (
        table[high] - table[low]
    )


def _tree_choices(nodes, offered):
    start = 0
    while start < len(nodes):
        at = start
        while nodes[at] > 0:
            at = at + 1 if offered[nodes[at] - 1] else _skip(nodes, at + 1)
        yield -nodes[at]
        start = _skip(nodes, start)


def by_class(fields, offered, prices, values, lifts):
    """Each class's probabilities, and its log odds for a new customer."""
    size, count = len(offered), len(fields["class_sensitivities"])
    effects, shared, x, z = _rows(fields["effects"], size), [], [], []
    for j in range(size):
        shared.append(lifts[j])
        x.append([])
        first = 0
        for f, per_product in enumerate(fields["per_product"]):
            own = j if per_product else 0
            how = values[f][own], fields["knots"][f], fields["levels"][f], fields["has_blanks"][f]
            how += (fields["typical"][f][own],)
            nodes = len(fields["scores"][f])
            shared[j] += _entry(effects[j][first : first + nodes], *how)
            first += nodes
            scores = [_entry(column, *how) for column in zip(*fields["scores"][f], strict=True)]
            x[j] += scores * per_product
            z += scores * (not per_product and j == 0)
    shares = []
    for k, (constants, tastes, tree_odds) in enumerate(
        zip(*(_rows(fields[x], count) for x in ("constants", "tastes", "tree_odds")), strict=True)
    ):
        u = [constants[j] + shared[j] + _dot(tastes, x[j]) for j in range(size)]
        for j in range(size) if fields["price"] is not None else ():
            how = prices[j], fields["price_knots"], [], False, fields["typical_prices"][j]
            own = fields["product_sensitivities"][j] + _dot(fields["customer_sensitivities"], z)
            factor = math.exp(min(fields["class_sensitivities"][k], 20) + min(own, 20))
            u[j] += factor * _entry(fields["price_curve"], *how)
        if not fields["walks_away"]:
            lowest = 21 - sum(min(boost, 0) for boost in fields["boosts"])
            u = [utility + lowest - min(u) for utility in u]
        for (product, *conditions), boost in zip(fields["paths"], fields["boosts"], strict=True):
            u[product - 1] += boost * all(offered[abs(p) - 1] == (p > 0) for p in conditions)
        picks = _tree_choices(fields["nodes"], offered)
        ways = [_logit(u, offered), *([j == pick for j in range(size + 1)] for pick in picks)]
        shares.append(_mean(_softmax([0, *tree_odds]), ways))
    return shares, [_dot(row, [1, *z]) for row in _rows(fields["membership"], count)]


def _mixed(shares, odds, evidence):
    return _mean(_softmax([a + b for a, b in zip(odds, evidence, strict=True)]), shares)


def predict(fields, offered):
    """At the file's own setting."""
    found = by_class(fields, offered, fields["at_prices"], fields["at_values"], fields["at_lifts"])
    return _mixed(*found, fields["at_evidence"])


def predict_history(fields, cases):
    """One customer's cases, each given those before."""
    evidence, earlier = [0] * len(fields["class_sensitivities"]), []
    for case in cases:
        habits = [
            _dot(
                fields["loyalty"],
                (
                    earlier.count(j) / (len(earlier) or 1),
                    math.log1p(earlier.count(j)),
                    earlier[-1:] == [j],
                ),
            )
            for j in range(len(case["offered"]) + 1)
        ]
        values = [case["features"][name] for name in fields["features"]]
        values = [own if isinstance(own, list) else [own] for own in values]
        lifts = [habit - habits[0] for habit in habits[1:]]
        shares, odds = by_class(fields, case["offered"], case["prices"], values, lifts)
        yield _mixed(shares, odds, evidence)
        if case["choice"] or fields["walks_away"]:
            earlier.append(case["choice"])
            logs = [math.log(1e-30 + own[case["choice"]]) for own in shares]
            evidence = [a + 0.8 * b for a, b in zip(evidence, logs, strict=True)]
