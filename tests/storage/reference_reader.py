"""A reader written from schemas/README.md, with msgpack and the standard library alone."""

import hashlib
import math
import statistics
import struct

import msgpack


def read(content):
    document = msgpack.unpackb(content)
    assert (document["format"], document["version"]) == ("dfchoice", 1)
    assert document["checksum"] == hashlib.sha256(content[:-32]).digest()
    fields = {}
    for name, field in document["payload"].items():
        if not isinstance(field, dict):
            fields[name] = field
            continue
        code = {"float64": "d", "int32": "i", "int64": "q"}[field["dtype"]]
        fields[name] = struct.unpack(f"<{math.prod(field['shape'])}{code}", field["data"])
    return document["kind"], document["products"], fields


def _skip(nodes, at):
    missing = 1
    while missing:
        missing += 1 if nodes[at] > 0 else -1
        at += 1
    return at


def _logit(utilities, offered):
    weights = [1] + [math.exp(u) * on for u, on in zip(utilities, offered, strict=True)]
    return [weight / sum(weights) for weight in weights]


def _softmax(values):
    weights = [math.exp(value - max(values)) for value in values]
    return [weight / sum(weights) for weight in weights]


def _mean(weights, rows):
    pairs = list(zip(weights, rows, strict=True))
    return [sum(weight * row[j] for weight, row in pairs) for j in range(len(rows[0]))]


def _context_logit(fields, offered):
    options, classes = len(offered) + 1, len(fields["sizes"])
    rank = len(fields["axes"]) // len(offered)
    z = [
        sum(fields["axes"][p * rank + r] for p, on in enumerate(offered) if on) for r in range(rank)
    ]

    def shifted(name, by, width):
        return [
            x + sum(z[r] * fields[by][r * width + j] for r in range(rank))
            for j, x in enumerate(fields[name])
        ]

    common = shifted("utilities", "effects", options)
    rows = [
        _softmax(
            [
                u + fields["tastes"][k * options + j] if j == 0 or offered[j - 1] else -math.inf
                for j, u in enumerate(common)
            ]
        )
        for k in range(classes)
    ]
    return _mean(_softmax(shifted("sizes", "gates", classes)), rows)


def _states(fields, offered):
    reached = [True]
    for parent, answer in zip(fields["parents"][1:], fields["answers"][1:], strict=True):
        reached.append(reached[parent] and offered[answer // 2] == bool(answer % 2))
    shares = [0.0] * len(offered)
    for state, p, flow in zip(fields["states"], fields["bought"], fields["flows"], strict=True):
        shares[p] += flow * (reached[state] and offered[p])
    shares = [share / max(sum(shares), 1) for share in shares]
    return [1 - sum(shares), *shares]


def _closeness(values, x, y):
    known = [value for value in values if value is not None]
    if x is None:
        return statistics.fmean(_closeness(values, y, other) for other in known) if known else 1
    if y is None:
        return _closeness(values, y, x)
    if type(x) is not type(y) or isinstance(x, str):
        return float(x == y)
    if isinstance(x, list):
        return len(set(x) & set(y)) / math.sqrt(len(x) * len(y))
    numbers = [value for value in known if isinstance(value, float)]
    scale = math.log if min(numbers) > 0 else float
    return math.exp(-abs(scale(x) - scale(y)) / (statistics.pstdev(map(scale, numbers)) or 1))


def _attribute(fields, offered):
    everyone, ends, walk = range(len(offered)), fields["pairs"], fields["walk_away"]
    effects = {
        frozenset((ends[2 * k] - 1, ends[2 * k + 1] - 1)): effect
        for k, effect in enumerate(fields["pair_effects"])
    }

    def likeness(i, j):
        exponent = effects.get(frozenset((i, j)), 0) + sum(
            (1 - _closeness(values, values[i], values[j])) * math.log(1 - insistence)
            for values, insistence in zip(fields["values"], fields["insistence"], strict=True)
        )
        return math.exp(min(max(exponent, -30), 30)) * (i != j)

    first = _softmax(fields["utilities"])
    pulls = [[first[j] * likeness(i, j) for j in everyone] for i in everyone]
    typical = sum(first[i] * sum(pulls[i]) for i in everyone)
    bought = [share * on for share, on in zip(first, offered, strict=True)]
    for i in everyone:
        if not offered[i] and any(offered):
            taking = [(1 - walk[i]) * pulls[i][j] * offered[j] for j in everyone]
            total = walk[i] * math.sqrt(sum(pulls[i]) * typical) + sum(taking)
            bought = [bought[j] + first[i] * taking[j] / total for j in everyone]
    buying = 1 - _logit(fields["utilities"], [True] * len(offered))[0]
    return [1 - buying * sum(bought), *(buying * share for share in bought)]


def predict(kind, fields, offered):
    size, start = len(offered), 0
    if kind == "attribute":
        return _attribute(fields, offered)
    if kind == "blend":
        members = map(read, fields["members"])
        return _mean(fields["weights"], [predict(own, part, offered) for own, _, part in members])
    if kind in ("context-logit", "states"):
        return (_states if kind == "states" else _context_logit)(fields, offered)
    if kind == "mnl":
        return _logit(fields["utilities"], offered)
    if kind == "halo":
        absent = [j for j in range(size) if not offered[j]]
        shifts = [sum(fields["effects"][i * size + j] for j in absent) for i in range(size)]
        return _logit(map(sum, zip(fields["utilities"], shifts, strict=True)), offered)
    shares = [0.0] * (size + 1)
    for k, weight in enumerate(fields["weights"]):
        if kind == "latent-class":
            for option, p in enumerate(_logit(fields["utilities"][k * size :][:size], offered)):
                shares[option] += weight * p
        elif kind == "ranking":
            ranking = fields["items"][start : start + fields["lengths"][k]]
            shares[next((p for p in ranking if offered[p - 1]), 0)] += weight
            start += len(ranking)
        else:
            nodes, at = fields["nodes"], start
            while nodes[at] > 0:
                at = at + 1 if offered[nodes[at] - 1] else _skip(nodes, at + 1)
            shares[-nodes[at]] += weight
            start = _skip(nodes, start)
    return shares


def predict_demand(fields, offered, store, prices, promotions):
    """store is a label or None, prices has N entries, and promotions K x N in one flat list."""
    kind, _, base = read(fields["base"])
    if kind == "blend" and len(base["members"]) == 1:
        kind, _, base = read(base["members"][0])
    s, size = None if store is None else fields["stores"].index(store), len(offered)
    tastes = [0] * size if s is None else fields["tastes"][s * size :][:size]
    if kind == "attribute":
        base["utilities"] = list(map(sum, zip(base["utilities"], tastes, strict=True)))
        tastes = [0] * size
    pulls = predict(kind, base, offered)
    for j in range(size):
        slope, shifts = fields["price_effects"][j], tastes[j]
        if s is not None:
            slope += fields["store_price_effects"][s]
        for k in range(len(fields["promotions"])):
            slope += promotions[k * size + j] * fields["promotion_price_effects"][k]
            shifts += promotions[k * size + j] * fields["promotion_effects"][k * size + j]
        if prices[j] is not None:
            shifts += slope * math.log(prices[j] / fields["regular_prices"][j])
        pulls[j + 1] *= math.exp(min(max(shifts, -30), 30))
    if s is None:
        considering = map(math.prod, zip(fields["customers"], fields["shoppers"], strict=True))
        shoppers = sum(considering) / sum(fields["customers"])
    else:
        shoppers = fields["shoppers"][s]
    bought = [shoppers * pull / sum(pulls) for pull in pulls[1:]]
    return [1 - sum(bought), *bought]
