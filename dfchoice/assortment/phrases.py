"""Rules in words."""

from dfchoice.assortment import rules
from dfchoice.core.labels import amount_text, counted, listing


def describe_rule(rule: rules.Rule, of_chain: bool = False) -> str:
    """The rule as a phrase that can stand in a list. In a chain, a fixed cost is a listing fee."""
    match rule:
        case rules.MaxSize():
            return f"at most {counted(rule.size, 'product')}"
        case rules.MinSize():
            return f"at least {counted(rule.size, 'product')}"
        case rules.ExactSize():
            return f"exactly {counted(rule.size, 'product')}"
        case rules.MustOffer():
            return f"must offer {listing(rule.products)}"
        case rules.MustNotOffer():
            return f"must not offer {listing(rule.products)}"
        case rules.NeverTogether():
            return f"at most one of {listing(rule.products)}"
        case rules.GroupLimit():
            return f"{_bounds(rule)} of {listing(rule.products)}"
        case rules.Linear():
            return f"a weighted sum of {_bounds(rule)} over {listing(rule.coefficients)}"
        case rules.Capacity():
            return f"a capacity of {rule.limit:g}, shared by {listing(rule.sizes)}"
        case rules.Requires():
            return f"{rule.product!r} only together with {listing(rule.required)}"
        case rules.MaxChanges():
            return f"at most {counted(rule.changes, 'change')} to {listing(rule.current)}"
        case rules.MinUnits():
            return f"at least {amount_text(rule.units)} units of {listing(rule.products)}"
        case rules.FixedCost(costs=dict() as costs) if of_chain:
            return f"a listing fee for {listing(costs)}"
        case rules.FixedCost() if of_chain:
            return f"a listing fee of {rule.costs:g} for each product"
        case rules.FixedCost(costs=dict() as costs):
            return f"a fixed cost per customer for {listing(costs)}"
        case rules.FixedCost():
            return f"a fixed cost of {rule.costs:g} per customer for each product"
        case rules.MinPurchaseProbability():
            return f"at least {100 * rule.probability:g}% of customers buy"
    return repr(rule)


def _bounds(rule: rules.GroupLimit | rules.Linear) -> str:
    sides = ("at least", rule.at_least), ("at most", rule.at_most)
    return " and ".join(f"{words} {limit:g}" for words, limit in sides if limit is not None)
